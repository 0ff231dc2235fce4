"""What users hold, and the calls that make it: arrays as labelled tables."""
