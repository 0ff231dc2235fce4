"""Run a traced JAX program with NumPy, so that a small job need not wait for the compiler.

XLA takes several seconds over a program that NumPy gets through in a few tenths. `translate` turns
the program into a `Routine`: a list of NumPy calls, with JAX's semantics.
"""
