"""Mortality models: Equinox modules that map deaths and exposures to an estimate."""
