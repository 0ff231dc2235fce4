"""Life tables and their measures, as pure functions of rates."""
