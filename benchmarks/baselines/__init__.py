"""Plain NumPy and SciPy versions of the papers' algorithms, to measure against."""
