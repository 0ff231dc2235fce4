"""Solvers, which all return a `Solution` and, if differentiable, use implicit derivatives there."""
