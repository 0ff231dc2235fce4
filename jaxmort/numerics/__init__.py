"""Likelihoods, solvers, splines and life tables: pure functions of arrays."""
