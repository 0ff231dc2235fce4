"""Conversions between (age, year) cells and their diagonals, the cohorts (oldest first).

Reshaping a padded array shears it. Unlike indexing, that has a derivative as fast as itself.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float


def along_diagonals(by_cohort: Float[Array, " cohort"], ages: int) -> Float[Array, "age year"]:
    """Give each (age, year) cell the value of its cohort."""
    count = by_cohort.size
    rows = jnp.pad(jnp.tile(by_cohort, ages), (0, ages)).reshape(ages, count + 1)
    return rows[::-1, : count - ages + 1]


def by_age_and_cohort(cells: Float[Array, "... age year"]) -> Float[Array, "... age cohort"]:
    """Rearrange cells by age and cohort, with zeros where a cohort is not observed."""
    return _sheared(cells[..., ::-1, :])[..., ::-1, :]


def by_year_and_cohort(cells: Float[Array, "... age year"]) -> Float[Array, "... year cohort"]:
    """Rearrange cells by year and cohort, with zeros where a cohort is not observed."""
    return _sheared(cells[..., ::-1, :].mT)


def diagonal_sums(cells: Float[Array, "age year"]) -> Float[Array, " cohort"]:
    """Sum the cells of each cohort."""
    return by_age_and_cohort(cells).sum(axis=0)


def _sheared(array: Array) -> Array:
    """Shift each row one place further to the right than the row above, padding with zeros."""
    *batch, rows, columns = array.shape
    wide = jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, rows)])
    return wide.reshape(*batch, -1)[..., :-rows].reshape(*batch, rows, rows + columns - 1)
