"""From data to labelled results: fit, bootstrap and life tables, for any model."""
