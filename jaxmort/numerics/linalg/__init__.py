"""Linear systems with structure."""
