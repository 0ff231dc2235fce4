"""P-splines: bases, penalties and the choice of smoothing."""
