"""A nation of regions, and each one's gap in life expectancy, which wanders within bounds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.pooling import Pooling
from jaxmort.data.series import Series
from jaxmort.data.totals import summed
from jaxmort.errors import JaxmortError
from jaxmort.models.ensemble.course import chance_variance
from jaxmort.numerics.arrays import array_module

# A departure of the gap from its present value falls to 1/e in this many years, which bounds the
# gap.
_MEMORY = 50.0
# The standard deviation of a year's shock to the gap, in years of life expectancy, before a
# region's own past is known. It was chosen on the nations of the UK.
_USUAL_SHOCK = 0.15
# A history of this many years counts as much as that value, since slow changes show only slowly.
_TELLING_YEARS = 50


def nation_by_sex(regions: Sequence[Series]) -> dict[str, Series]:
    """Pool the regions of each sex. A cell that some lack has the others, at the nation's level."""
    by_sex: dict[str, list[Series]] = {}
    for series in regions:
        by_sex.setdefault(series.sex, []).append(series)
    if len({len(parts) for parts in by_sex.values()}) > 1:
        raise JaxmortError("Regions must all have the same sexes. Select those.")
    nations = {}
    for sex, parts in by_sex.items():
        nation, xp = (
            summed(parts, "the nation", sex),
            array_module(*(each.deaths for each in parts)),
        )
        deaths, exposures = Pooling().pooled(
            xp.stack([each.deaths for each in parts]), xp.stack([each.exposures for each in parts])
        )
        nations[sex] = replace(nation, deaths=deaths, exposures=exposures)
    return nations


class Gap(NamedTuple):
    """An Ornstein-Uhlenbeck process about the gap at the jump-off."""

    value: Array
    # These are the variances of the error in that value, and of a year's shock.
    error_variance: Array
    shock_variance: Array
    # This is the length of a step in years.
    step: Array

    @classmethod
    def learnt(cls, gaps: Array, used: Array, step: Array) -> "Gap":
        """Tell a region's lasting changes from chance, and filter its gap up to the last year."""
        positions = np.arange(used.size)
        gaps = jnp.where(used, gaps, 0)
        chance = chance_variance(gaps, used) + 1e-6
        apart = step * (positions - positions[:, None])
        pairs = used[:, None] & used & (apart > 0)
        # This is the variance of a change over so many years, for shocks of variance 1.
        growth = -_MEMORY * jnp.expm1(-jnp.maximum(apart, 1) / _MEMORY)
        squares = jnp.maximum((pairs * ((gaps - gaps[:, None]) ** 2 - 2 * chance)).sum(), 0)
        own, years = squares / jnp.maximum((pairs * growth).sum(), 1), step * used.sum()
        shock = (years * own + _TELLING_YEARS * _USUAL_SHOCK**2) / (years + _TELLING_YEARS)

        def update(belief: tuple[Array, Array], year: tuple[Array, Array]) -> tuple[tuple, None]:
            (value, variance), (gap, is_seen) = belief, year
            before = variance + step * shock
            gain = before / (before + chance)
            after = value + gain * (gap - value), (1 - gain) * before
            return tuple(
                jnp.where(is_seen, *pair) for pair in zip(after, belief, strict=True)
            ), None

        (value, variance), _ = jax.lax.scan(update, (jnp.zeros(()), jnp.array(1e4)), (gaps, used))
        return cls(value, variance, shock, step)

    def paths(self, shocks: Array) -> Array:
        """Return (step, path) gaps from standard normal shocks of that shape."""
        kept = jnp.exp(-self.step / _MEMORY)
        variance = self.shock_variance * _MEMORY * (1 - kept**2) / 2
        sizes = jnp.sqrt(variance + self.error_variance * (np.arange(len(shocks)) == 0))

        def advance(before: Array, push: Array) -> tuple[Array, Array]:
            return (kept * before + push,) * 2

        return self.value + jax.lax.scan(advance, 0 * shocks[0], sizes[:, None] * shocks)[1]
