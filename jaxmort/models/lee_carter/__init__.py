"""The Lee-Carter model and its kin."""
