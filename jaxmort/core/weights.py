"""How much each cell counts in a likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmort.numerics.arrays import array_module


@dataclass(frozen=True)
class Weights:
    """Cell weights of 1, except in the `clip` oldest and youngest cohorts and in given years."""

    clip: int = 0
    by_year: tuple[tuple[int, Any], ...] = ()

    def of(self, observed: Any, years: Any) -> Any:
        """Return the (age, year) weights, also for the cells that are not `observed`."""
        xp = array_module(observed, years, *(weight for _, weight in self.by_year))
        weights = xp.ones(observed.shape)
        for year, weight in self.by_year:
            weights = xp.where(years == year, weight, weights)
        if not self.clip:
            return weights
        age_count, year_count = observed.shape
        cohort = np.arange(year_count) + np.arange(age_count)[::-1, None]
        seen = observed & (weights > 0)
        first, last = xp.where(seen, cohort, cohort.max()).min(), xp.where(seen, cohort, 0).max()
        return weights * ((cohort >= first + self.clip) & (cohort <= last - self.clip))
