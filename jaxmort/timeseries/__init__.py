"""Time-series models that fit and simulate under `jit` and `vmap`."""
