"""The engine, which runs a function over a batch in chunks and on many cores. It knows no model."""
