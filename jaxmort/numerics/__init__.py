"""Solvers, linear algebra and splines: pure functions of arrays."""
