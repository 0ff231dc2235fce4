"""Summaries of a life table, conditional on reaching its first age."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.demography.life_table import LifeTable, along_age
from jaxmort.numerics.arrays import column_sums

# The mode sought is the one of old age, not the peak of infancy or of a war.
ADULT_MODE_FROM = 40


def life_expectancy(table: LifeTable, ages: Ages) -> Array:
    """Remaining years of life at the first age."""
    return table.ex[0]


def gini(table: LifeTable, ages: Ages) -> Array:
    """`1 - integral(l**2) / e`, from 0 to 1 (Shkolnikov, Andreev and Begun 2003).

    Survival within an interval is the parabola that has the table's a(x).
    """
    widths = along_age(ages.widths[:-1], table.lx)
    q, skew = table.qx[:-1], table.ax[:-1] / widths - 0.5
    mean_square = 1 - q * (1 - 2 * skew) + q**2 * (1 / 3 - skew + 1.2 * skew**2)
    closed = column_sums(widths * table.lx[:-1] ** 2 * mean_square)
    return 1 - (closed + table.lx[-1] ** 2 * table.ex[-1] / 2) / table.ex[0]


def e_dagger(table: LifeTable, ages: Ages) -> Array:
    """Mean remaining life expectancy at death (Vaupel and Canudas-Romo 2003)."""
    fraction = table.ax[:-1] / along_age(ages.widths[:-1], table.lx)
    at_death = table.ex[:-1] + fraction * (table.ex[1:] - table.ex[:-1])
    return column_sums(table.dx[:-1] * at_death) + table.dx[-1] * table.ex[-1]


def modal_age(table: LifeTable, ages: Ages) -> Array:
    """The vertex of the parabola through the highest d(x) from age 40 on and its neighbours.

    NaN if deaths still rise at the last closed age group.
    """
    start = int(np.searchsorted(ages.starts, ADULT_MODE_FROM))
    middles = ages.midpoints[start:-1]
    if middles.size < 3:
        return jnp.full_like(table.ex[0], jnp.nan)
    density = table.dx[start:-1] / along_age(ages.widths[start:-1], table.dx)
    peak = jnp.argmax(density, axis=0)
    around = jnp.clip(peak, 1, middles.size - 2) + along_age(np.arange(-1, 2), density)
    x, y = jnp.asarray(middles)[around], jnp.take_along_axis(density, around, axis=0)
    rise, fall = (y[1] - y[0]) / (x[1] - x[0]), (y[1] - y[2]) / (x[2] - x[1])
    share = rise / jnp.where(rise + fall > 0, rise + fall, 1)
    vertex = (x[0] + x[1]) / 2 + share * (x[2] - x[0]) / 2
    mode = jnp.where(peak == 0, ages.starts[start], vertex)
    return jnp.where((peak == middles.size - 1) | jnp.isnan(table.ex[0]), jnp.nan, mode)


def age_at_survival(table: LifeTable, ages: Ages, surviving: float) -> Array:
    """The age that a given share reaches: linear within groups, exponential in the last."""
    group = jnp.maximum(column_sums(table.lx > surviving).astype(int) - 1, 0)
    alive, q = (jnp.take_along_axis(each, group[None], axis=0)[0] for each in (table.lx, table.qx))
    within = jnp.append(ages.widths[:-1], 0)[group] * (1 - surviving / alive) / q
    beyond = jnp.log(jnp.maximum(table.lx[-1] / surviving, 1)) * table.ex[-1]
    return jnp.asarray(ages.starts)[group] + within + beyond


def median_age(table: LifeTable, ages: Ages) -> Array:
    return age_at_survival(table, ages, 0.5)


def interquartile_range(table: LifeTable, ages: Ages) -> Array:
    return age_at_survival(table, ages, 0.25) - age_at_survival(table, ages, 0.75)


MEASURES: dict[str, Callable[[LifeTable, Ages], Array]] = {
    "life_expectancy": life_expectancy,
    "gini": gini,
    "e_dagger": e_dagger,
    "modal_age": modal_age,
    "median_age": median_age,
    "interquartile_range": interquartile_range,
}
