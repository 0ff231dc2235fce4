"""The STAD family: distributions of deaths as warps of a standard (Basellini 2020)."""
