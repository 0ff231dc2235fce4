"""Simulated futures of any fitted model."""
