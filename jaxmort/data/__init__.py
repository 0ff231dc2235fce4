"""Deaths and exposures: the container, its validation and the readers. No JAX here."""
