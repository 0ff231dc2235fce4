"""Pool the series of a group into the data that their common parameters are fitted to."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmort.numerics.arrays import array_module

# The number of rounds in which the pooled rates and each series' level are estimated in turn. It is
# fixed so that the pooling can be traced.
_SWEEPS = 10


@dataclass(frozen=True)
class Pooling:
    """The rule for pooling: sum the deaths and exposures, or, if `geometric`, average log rates.

    Arrays are (series, age, year), with NaN in missing cells. The pooled deaths are a function of
    a sum over the series, so that resampled deaths can be pooled one series at a time.
    """

    geometric: bool = False

    def part(self, deaths: Any, original: Any, exposures: Any) -> Any:
        """Return what `deaths` add to the sum. They may be a resampling of the `original` ones."""
        xp, (seen, original, exposures) = (
            array_module(deaths, exposures),
            _cells(original, exposures),
        )
        deaths = xp.where(seen, deaths, 0)
        if not self.geometric:
            return deaths
        # Half a death at the age's overall rate keeps the logarithm finite.
        overall = (original.sum(-1, keepdims=True) + 0.5) / (exposures.sum(-1, keepdims=True) + 1)
        return seen * xp.log((deaths + 0.5) / (exposures + 0.5 / overall))

    def deaths(self, total: Any, original: Any, exposures: Any) -> Any:
        """Return the pooled deaths, given the `total` of every series' `part`."""
        xp, (seen, _, exposures) = array_module(total, exposures), _cells(original, exposures)
        if self.geometric:
            total = xp.exp(total / xp.maximum(seen.sum(axis=0), 1)) * exposures.sum(axis=0)
        return xp.where(xp.isnan(original).all(axis=0), np.nan, total)

    def pooled(self, deaths: Any, exposures: Any) -> tuple[Any, Any]:
        """Return the pooled (age, year) deaths and exposures.

        Where some series are absent, the exposures are adjusted for the level of the others, so
        that the pooled rates do not jump when a series begins or ends.
        """
        xp, (_, dead, exposed) = array_module(deaths, exposures), _cells(deaths, exposures)
        levels = xp.ones((*dead.shape[:2], 1))
        for _ in range(_SWEEPS):
            rates = dead.sum(axis=0) / ((levels * exposed).sum(axis=0) + 1e-9)
            expected = (rates * exposed).sum(axis=2, keepdims=True)
            levels = (dead.sum(axis=2, keepdims=True) + 1) / (expected + 1)
        present = ~xp.isnan(deaths + exposures)
        anywhere = present.any(axis=2, keepdims=True)
        sizes = exposed.sum(2, keepdims=True) / xp.maximum(present.sum(2, keepdims=True), 1) + 1e-9

        def level_of(members: Any) -> Any:
            weights = members * (1.0 if self.geometric else sizes) + 1e-100
            values = xp.log(levels) if self.geometric else levels
            mean = (weights * values).sum(axis=0) / weights.sum(axis=0)
            return xp.exp(mean) if self.geometric else mean

        total = self.deaths(self.part(deaths, deaths, exposures).sum(axis=0), deaths, exposures)
        matched = exposed.sum(axis=0) * level_of(present) / level_of(anywhere)
        return total, xp.where(present.any(axis=0), matched, np.nan)


def _cells(deaths: Any, exposures: Any) -> tuple[Any, Any, Any]:
    xp = array_module(deaths, exposures)
    seen = (exposures > 0) & ~xp.isnan(deaths)
    return seen, xp.where(seen, deaths, 0), xp.where(seen, exposures, 0)
