"""The generalised age-period-cohort model and its presets."""
