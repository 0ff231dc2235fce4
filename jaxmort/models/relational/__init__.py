"""Models that borrow the shape of a standard schedule."""
