"""Batched fits, the bootstrap, the delta method and calibration, for any model."""
