"""Runs a function over a batch: chunks, cores and progress. It knows no model."""
