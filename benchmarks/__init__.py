"""Speed, memory and validation figures. Each module's `tables` fills its places in docs/."""
