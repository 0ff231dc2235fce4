"""A forecast that combines models and shares trends among populations."""
