"""The container of deaths and exposures, its checks and the readers. None of it uses JAX."""
