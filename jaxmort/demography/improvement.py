"""How changes in mortality spread over the ages, and add up over the years."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmort.ages import Ages
from jaxmort.numerics.arrays import array_module

# A pace, or an error in one, has halved after this many years.
_SLOWING_YEARS = 60.0


def slowed(years: Any) -> Any:
    """Return the total change over these years as its pace slows, in years at the first pace."""
    return _SLOWING_YEARS * array_module(years).arctan(years / _SLOWING_YEARS)


def change_pattern(ages: Ages) -> Float[np.ndarray, " age"]:
    """Return how a change in log rates spreads: evenly up to 70, and a tenth as much by 110."""
    return np.interp(ages.points, (70, 110), (1, 0.1))


def on_the_curve(ages: Ages) -> np.ndarray:
    """Mark the ages that lie on one smooth curve: all but infants and a lumped last group."""
    smooth = np.ones(len(ages), bool)
    smooth[0] &= not ages.has_infants
    smooth[-1] &= not ages.lumped
    return smooth


def nearby(ages: Ages, reach: float) -> Float[np.ndarray, "age other"]:
    """Return weights that fall from 1 at each age to 0 at `reach` years from it.

    Infants and a lumped last group have no neighbours.
    """
    weights = np.maximum(1 - np.abs(ages.points[:, None] - ages.points) / reach, 0)
    smooth = on_the_curve(ages)
    return np.where(smooth[:, None] & smooth, weights, np.eye(len(ages)))


def years_lived(rates: Float[Any, "age ..."], ages: Ages) -> Float[Any, "age ..."]:
    """Return the years lived in each age group. A closed last group is not extended."""
    xp, widths = array_module(rates), ages.widths.reshape(-1, *[1] * (rates.ndim - 1))
    rates = xp.clip(rates, 1e-12, 10)
    if ages.open:
        # A last rate near zero would give the few who are left a life without end.
        rates = xp.concatenate([rates[:-1], rates[-20:].max(axis=0, keepdims=True)])
    force = rates * widths
    is_last = (np.arange(len(ages)) == len(ages) - 1).reshape(widths.shape)
    dying = xp.where(is_last & ages.open, 1, -xp.expm1(-force))
    return xp.exp(force - force.cumsum(axis=0)) * dying / rates
