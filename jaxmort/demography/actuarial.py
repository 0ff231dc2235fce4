"""Present values of life annuities and insurances (Dickson, Hardy and Waters 2020).

Arrays are NumPy's or JAX's, with the years from the valuation along the first axis.
"""

import math
from numbers import Real
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort import limits
from jaxmort.ages import Ages
from jaxmort.demography.extension import CLOSING_AGE, extended_rates
from jaxmort.demography.life_table import INFANT_RULES, MALE_SHARE, chances_of_dying, closing_rate
from jaxmort.demography.whole_table import is_extended
from jaxmort.errors import JaxmortError, require_count
from jaxmort.numerics.arrays import array_module

SURVIVALS = ("life-table", "exponential")
LIVES = ("joint", "last")
# A yearly rate beyond this is taken to be meant as a percentage, and refused.
_LARGEST_RATE = 0.25


class ContractTerms(NamedTuple):
    """The terms of an annuity or insurance, as `Fit.annuity` and `Fit.insurance` explain them."""

    interest: Any
    # This is the sum that an insurance pays on death. None makes the contract an annuity.
    on_death: float | None = None
    due: bool = True
    term: int | None = None
    deferment: int = 0
    frequency: int = 1
    indexation: Any = 0.0
    increasing: bool = False
    on_survival: float = 0.0

    def check(self) -> None:
        require_count("frequency", self.frequency, 1, limits.FREQUENCY)
        require_count("deferment", self.deferment, 0, limits.AGE)
        require_count("term", 1 if self.term is None else self.term, 1, limits.AGE)
        on_death = 0 if self.on_death is None else self.on_death
        for name, sum_paid in (("on_death", on_death), ("on_survival", self.on_survival)):
            if not isinstance(sum_paid, Real) or not math.isfinite(sum_paid):
                raise JaxmortError(f"{name} is the sum that is paid, not {sum_paid!r}.")
        if self.on_survival and self.term is None:
            raise JaxmortError("An endowment is paid at the end of a term. Give term=.")
        for name, rates in (("interest", self.interest), ("indexation", self.indexation)):
            if isinstance(rates, Array):
                continue
            values = np.asarray(rates)
            if (
                values.dtype.kind not in "iuf"
                or values.ndim > (name == "interest")
                or not values.size
                or not np.isfinite(values).all()
            ):
                raise JaxmortError(f"{name} is a yearly rate, such as 0.02, not {rates!r}.")
            if abs(largest := values.flat[np.abs(values).argmax()]) > _LARGEST_RATE:
                raise JaxmortError(
                    f"{name} is a yearly rate within {_LARGEST_RATE} of zero, such as 0.02. For "
                    f"{largest:g}%, write {largest / 100:g}."
                )


def chances_for_life(rates: Array, ages: Ages) -> Array:
    """Return q(x) from (age, column) rates, to the end of the table. The last holds from there."""
    if needs_extension(ages):
        rates = extended_rates(rates, ages, ages.extended(CLOSING_AGE))
        ages = ages.extended(CLOSING_AGE)
    if not ages.terminal:
        rates = rates.at[-1].set(closing_rate(rates, ages))
    dying = chances_of_dying(rates, ages.first, MALE_SHARE["total"], INFANT_RULES[0])
    return jnp.vstack([dying, 1 + 0 * dying[-1]]) if ages.terminal else dying


def needs_extension(ages: Ages) -> bool:
    """Tell whether a valuation follows Kannisto's law past the last closed age group.

    Otherwise all die there, or the last rate holds at all higher ages, as in the life table.
    """
    return len(ages) > 2 and (ages.lumped or (is_extended(ages) and not ages.terminal))


def survival_curve(dying: Any, frequency: int = 1) -> Any:
    """Return the probability of being alive at `frequency` times a year, linear within a year.

    Whoever reaches the last of the yearly chances of `dying` dies within that year.
    """
    xp = array_module(dying)
    alive = xp.concatenate(
        [xp.ones_like(dying[:1]), xp.cumprod(1 - dying[:-1], axis=0), 0 * dying[:1]]
    )
    if frequency == 1:
        return alive
    year, part = np.divmod(np.arange(len(dying) * frequency + 1), frequency)
    share = (part / frequency).reshape(-1, *[1] * (dying.ndim - 1))
    return (1 - share) * alive[year] + share * alive[np.minimum(year + 1, len(dying))]


def both_lives(first: Any, second: Any, lives: str) -> Any:
    """Return the survival of the `joint` life or the `last` survivor of two independent lives."""
    xp, length = array_module(first, second), max(len(first), len(second))
    a, b = (
        xp.pad(each, [(0, length - len(each))] + [(0, 0)] * (each.ndim - 1))
        for each in (first, second)
    )
    return a * b if lives == "joint" else a + b - a * b


def present_value(alive: Any, terms: ContractTerms) -> Any:
    """Return a contract's expected present value, given a `survival_curve` at its frequency.

    An annuity pays 1 a year, and an insurance pays `on_death` at the end of the period of death.
    """
    xp, times = (
        array_module(alive, terms.interest, terms.indexation),
        np.arange(len(alive)) / terms.frequency,
    )
    curve = xp.atleast_1d(xp.asarray(terms.interest, float))
    discount = (1 + curve[np.clip(np.ceil(times).astype(int) - 1, 0, len(curve) - 1)]) ** -times
    # Each period between two times is covered, or not, and has the benefit of its year.
    starts, end = times[:-1], terms.deferment + (terms.term or np.inf)
    years = np.floor(starts)
    benefit = ((starts >= terms.deferment) & (starts < end)) * (1 + terms.indexation) ** years
    benefit = benefit * (years - terms.deferment + 1 if terms.increasing else 1)
    if terms.on_death is not None:
        value = terms.on_death * xp.tensordot(benefit * discount[1:], alive[:-1] - alive[1:], 1)
    else:
        paid = slice(None, -1) if terms.due else slice(1, None)
        value = xp.tensordot(benefit * discount[paid], alive[paid], 1) / terms.frequency
    if terms.on_survival and (last := end * terms.frequency) < len(alive):
        value = (
            value
            + terms.on_survival
            * (1 + terms.indexation) ** end
            * discount[int(last)]
            * alive[int(last)]
        )
    return value
