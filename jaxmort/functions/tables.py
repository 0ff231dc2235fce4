"""Life tables, their measures and present values, from arrays of rates."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.ages import Ages
from jaxmort.core.surface import as_ages
from jaxmort.demography import actuarial
from jaxmort.demography import life_table as _tables
from jaxmort.demography.measures import MEASURES
from jaxmort.demography.whole_table import Reading, ends_too_early
from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError, keywords_checked, require_choice
from jaxmort.numerics.settings import with_usual_settings


@documented
@with_usual_settings
def life_table(
    rates: ArrayLike,
    ages: ArrayLike | Ages,
    sex: str = "total",
    infant_rule: str = "andreev-kingkade",
) -> _tables.LifeTable:
    """Compute the life table of some rates. The last of an array of ages is an open group.

    Returns:
        The arrays `mx, qx, ax, lx, dx, Lx, Tx, ex`, with a radix of 1.

    Examples:
        >>> table = jm.functions.life_table(rates, ages)
    """
    reading = _reading(rates, ages, sex, infant_rule)
    return reading.life_table(jnp.asarray(rates, dtype=float), _tables.MALE_SHARE[sex])


def _reading(rates: ArrayLike, ages: ArrayLike | Ages, sex: str, infant_rule: str) -> Reading:
    require_choice("sex", sex, _tables.MALE_SHARE)
    require_choice("infant_rule", infant_rule, _tables.INFANT_RULES)
    shape, grid = jnp.asarray(rates).shape, as_ages(ages)
    grid = grid if isinstance(ages, Ages) else replace(grid, open=True)
    if shape[:1] != (len(grid),):
        raise JaxmortError(f"The rates have shape {shape}, but there are {len(grid)} ages.")
    (reading := Reading(grid, None, infant_rule)).check()
    return reading


@keywords_checked
@with_usual_settings
def annuity(
    rates: ArrayLike, ages: ArrayLike | Ages, interest: ArrayLike, due: bool = True
) -> Array:
    """Compute the present value at the first age of 1 a year for life, paid in advance if `due`.

    It is the sum of `l(x + k) / (1 + interest)**k`, with the table closed as in `Fit.annuity`. The
    last of an array of ages is an open group.

    Args:
        interest: The yearly rate.

    Returns:
        A value for each column of the rates.

    Examples:
        >>> value = jm.functions.annuity(rates, ages, 0.02)
    """
    grid = ages if isinstance(ages, Ages) else replace(as_ages(ages), open=True)
    if not grid.single_years or ends_too_early(grid):
        raise JaxmortError(
            f"A life annuity needs single years of age that reach 84 or end in an open group, and "
            f"the ages are {grid}. For a shorter term, use present_value."
        )
    _reading(rates, grid, "total", "andreev-kingkade")
    rates = jnp.asarray(rates, dtype=float)
    dying = actuarial.chances_for_life(rates.reshape(len(grid), -1), grid)
    dying, discount = dying.reshape(-1, *rates.shape[1:]), 1 / (1 + jnp.asarray(interest))
    years = _tables.along_age(np.arange(len(dying)), dying)
    payments = _tables.survivors(1 - dying) * discount**years
    beyond = discount * (1 - dying[-1])
    return payments.sum(axis=0) + payments[-1] * beyond / (1 - beyond) - (not due)


@keywords_checked
@with_usual_settings
def present_value(
    dying: ArrayLike,
    interest: ArrayLike,
    *,
    on_death: bool = False,
    due: bool = True,
    term: int | None = None,
    deferment: int = 0,
    frequency: int = 1,
    indexation: ArrayLike = 0.0,
    increasing: bool = False,
) -> Array:
    """Value an annuity or an insurance, as `Fit.annuity` and `Fit.insurance` do.

    Args:
        dying: The life's chance of dying in each year from now, along the first axis, such as a
            diagonal of `life_table(...).qx`. Whoever reaches the last year dies in it.
        on_death: Value 1 at death, in place of 1 a year.

    Returns:
        A value for each column of `dying`.

    Examples:
        >>> float(jm.functions.present_value([0.5, 1.0], 0.0))
        1.5
    """
    terms = actuarial.ContractTerms(
        interest, 1.0 if on_death else None, due, term, deferment, frequency, indexation, increasing
    )
    terms.check()
    return actuarial.present_value(actuarial.survival_curve(jnp.asarray(dying), frequency), terms)


@keywords_checked
@with_usual_settings
def measure(
    name: str,
    rates: ArrayLike,
    ages: ArrayLike | Ages,
    *,
    sex: str = "total",
    infant_rule: str = "andreev-kingkade",
) -> Array:
    """Compute a measure of the `life_table`, such as `gini`.

    Args:
        name: The measure.

    Returns:
        A value for each column of the rates.

    Examples:
        >>> gini = jm.functions.measure("gini", rates, ages)
    """
    require_choice("measure", name, MEASURES)
    reading = _reading(rates, ages, sex, infant_rule)
    return reading.measure(name, jnp.asarray(rates, dtype=float), _tables.MALE_SHARE[sex])


@keywords_checked
@with_usual_settings
def life_expectancy(
    rates: ArrayLike,
    ages: ArrayLike | Ages,
    *,
    sex: str = "total",
    infant_rule: str = "andreev-kingkade",
) -> Array:
    """Compute life expectancy at the first age of the `life_table`.

    Returns:
        A value for each column of the rates.

    Examples:
        >>> e = jm.functions.life_expectancy(rates, ages)
    """
    return measure("life_expectancy", rates, ages, sex=sex, infant_rule=infant_rule)
