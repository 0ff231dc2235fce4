"""Summaries of a life table, conditional on reaching its first age.

A forecast has millions of tables. So their sums are gathered in one pass over the ages, which
stores only l(x).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmort.ages import Ages
from jaxmort.demography.life_table import (
    INFANT_RULES,
    along_age,
    closing_rate,
    early_fractions,
    within_one_group,
)

# The mode is sought from this age in years on, to pass over the peak of infancy or of a war.
ADULT_MODE_FROM = 40


class _Sums(NamedTuple):
    """The running sums up to an age. Life expectancy needs only the first two."""

    alive: Array
    lived: Array
    # This is the integral of l(x) squared.
    squares: ArrayLike = 0.0
    # For e-dagger, these are the dead who would still be alive had they been saved once, and the
    # years that they live.
    saved: ArrayLike = 0.0
    lost: ArrayLike = 0.0
    # These are the most deaths in a year of adult age so far, and the position of that age group.
    most: ArrayLike = -1.0
    peak: ArrayLike = 0.0


class Survival(NamedTuple):
    """The survivors l(x), the rate of the open age group, and the sums over the closed groups."""

    lx: Array
    last_rate: Array
    sums: _Sums


def survival(
    rates: Float[Array, "age ..."],
    ages: Ages,
    male_share: ArrayLike = 0.5,
    infant_rule: str = INFANT_RULES[0],
    expectancy_only: bool = False,
) -> Survival:
    """Follow a cohort through the ages, by the rules of `life_table`."""
    rates = jnp.asarray(rates, dtype=float)
    early = early_fractions(rates, ages, male_share, infant_rule)
    count = 2 if expectancy_only else len(_Sums._fields)

    def step(stacked: Array, group: Any) -> tuple[Array, Array]:
        sums, (rate, width, position) = _Sums(*stacked), group
        fraction = jnp.full_like(rate, 0.5)
        for at, own in enumerate(early):
            fraction = jnp.where(position == at, own, fraction)
        q, fraction = within_one_group(rate * width, fraction)
        dying, lived = sums.alive * q, width * (1 - q + fraction * q)
        # Within a group, survival is the parabola that has the table's a(x).
        skew = fraction - 0.5
        mean_square = 1 - q * (1 - 2 * skew) + q**2 * (1 / 3 - skew + 1.2 * skew**2)
        saved = sums.saved + (1 - fraction) * dying
        density = jnp.where(position >= _first_adult(ages), dying / width, -1)
        after = _Sums(
            alive=sums.alive * (1 - q),
            lived=sums.lived + sums.alive * lived,
            squares=sums.squares + width * sums.alive**2 * mean_square,
            saved=saved * (1 - q) + fraction * dying,
            lost=sums.lost + saved * lived,
            most=jnp.maximum(density, sums.most),
            peak=jnp.where(density > sums.most, position, sums.peak),
        )
        # One array makes one loop over the batch, where a tuple would make one for each sum.
        return jnp.stack(after[:count]), sums.alive

    nothing = jnp.zeros_like(rates[0])
    start = jnp.stack([nothing + value for value in _Sums(nothing + 1, nothing)[:count]])
    closed = rates[:-1], ages.widths[:-1], np.arange(len(ages) - 1.0)
    end, lx = jax.lax.scan(step, start, closed)
    return Survival(jnp.concatenate([lx, end[:1]]), closing_rate(rates, ages), _Sums(*end))


def life_expectancy(table: Survival, ages: Ages) -> Array:
    """Return the remaining life expectancy at the first age."""
    return table.sums.lived + table.sums.alive / table.last_rate


def gini(table: Survival, ages: Ages) -> Array:
    """Return the Gini coefficient of the length of life, `1 - integral(l**2) / e`, from 0 to 1.

    The formula is that of Shkolnikov, Andreev and Begun (2003).
    """
    squares = table.sums.squares + table.sums.alive**2 / (2 * table.last_rate)
    return 1 - squares / life_expectancy(table, ages)


def e_dagger(table: Survival, ages: Ages) -> Array:
    """Return the mean remaining life expectancy at death (Vaupel and Canudas-Romo 2003)."""
    return (table.sums.alive + table.sums.saved) / table.last_rate + table.sums.lost


def modal_age(table: Survival, ages: Ages) -> Array:
    """Return the modal age at death, from age 40 on.

    It is the vertex of the parabola through the highest d(x) and its neighbours, and is NaN if
    deaths still rise at the last closed age group.
    """
    first, last = _first_adult(ages), len(ages) - 2
    expectancy = life_expectancy(table, ages)
    if last - first < 2:
        return jnp.full_like(expectancy, jnp.nan)
    peak = jnp.asarray(table.sums.peak, int)
    around = jnp.clip(peak, first + 1, last - 1) + along_age(np.arange(-1, 2), table.lx)
    x, widths = (jnp.asarray(each[:-1])[around] for each in (ages.midpoints, ages.widths))
    y = (_at(table.lx, around) - _at(table.lx, around + 1)) / widths
    rise, fall = (y[1] - y[0]) / (x[1] - x[0]), (y[1] - y[2]) / (x[2] - x[1])
    share = rise / jnp.where(rise + fall > 0, rise + fall, 1)
    vertex = (x[0] + x[1]) / 2 + share * (x[2] - x[0]) / 2
    mode = jnp.where(peak == first, ages.starts[first], vertex)
    return jnp.where((peak == last) | jnp.isnan(expectancy), jnp.nan, mode)


def age_at_survival(table: Survival, ages: Ages, surviving: float) -> Array:
    """Return the age that the share `surviving` reaches.

    Survival is linear within closed age groups, and exponential in the last group.
    """
    last = len(ages) - 1

    def bisect(group: Array, stride: Any) -> tuple[Array, None]:
        later = jnp.minimum(group + stride, last)
        return jnp.where(_at(table.lx, later) > surviving, later, group), None

    strides = 2 ** np.arange(last.bit_length())[::-1]
    group = jax.lax.scan(bisect, jnp.zeros(table.lx[:1].shape, int), strides)[0]
    alive, left = _at(table.lx, group), _at(table.lx, jnp.minimum(group + 1, last))
    share = (alive - surviving) / jnp.where(group < last, alive - left, 1)
    within = jnp.append(ages.widths[:-1], 0)[group] * share
    beyond = jnp.log(jnp.maximum(table.sums.alive / surviving, 1)) / table.last_rate
    return (jnp.asarray(ages.starts)[group] + within)[0] + beyond


def median_age(table: Survival, ages: Ages) -> Array:
    return age_at_survival(table, ages, 0.5)


def interquartile_range(table: Survival, ages: Ages) -> Array:
    return age_at_survival(table, ages, 0.25) - age_at_survival(table, ages, 0.75)


def _first_adult(ages: Ages) -> int:
    return int(np.searchsorted(ages.starts, ADULT_MODE_FROM))


def _at(lx: Array, groups: Array) -> Array:
    return jnp.take_along_axis(lx, groups, axis=0, mode="promise_in_bounds")


MEASURES: dict[str, Callable[[Survival, Ages], Array]] = {
    "life_expectancy": life_expectancy,
    "gini": gini,
    "e_dagger": e_dagger,
    "modal_age": modal_age,
    "median_age": median_age,
    "interquartile_range": interquartile_range,
}
