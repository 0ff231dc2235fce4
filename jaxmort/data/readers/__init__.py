"""From files to `MortalityData`."""
