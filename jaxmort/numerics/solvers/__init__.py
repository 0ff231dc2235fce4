"""Each solver returns a `Solution`, and is differentiated at it."""
