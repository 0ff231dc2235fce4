"""The hard checks. A forecast that fails one is withheld."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxmort.ages import Ages
from jaxmort.demography.improvement import years_lived
from jaxmort.inference.bands import band, median
from jaxmort.numerics.arrays import array_module, is_traced

# Per person-year. No population has come near either, at any age.
LOWEST_RATE, HIGHEST_RATE = 1e-7, 2.0
# The lowest possible rate rises by this much in log with each year of age, as adults' rates do.
_AGEING = 0.11
# A median rate has multiplied once it is this many times the one that it starts from.
_LARGEST_FACTOR = 2.0
# From this age on, a start rests on too few deaths for that to tell.
_OLDEST = 100
# These are in years of a life expectancy of 80, and shrink with the root of a shorter one: the
# largest loss, and the widest 80% interval.
_LARGEST_LOSS, _WIDEST = 2.5, 25.0
# Life expectancy runs away if it gains this many years more than the years that pass.
_SPARE_GAIN = 5.0
# It does so too if the mean age at death passes this age by a twentieth of those years.
_OLDEST_MEAN_AGE = 105.0

_MESSAGES = {
    "collapse": "Life expectancy would fall by {:.1f} years.",
    "runaway": "Life expectancy would gain {:.1f} years.",
    "impossible_rate": "The rate at age {age} would reach {:.2g}.",
    "multiplied_rate": "The rate at age {age} would grow {:.1f}-fold.",
    "useless_interval": "At the fitted ages, life expectancy would span {:.0f} years (80%).",
}


class Finding(NamedTuple):
    """One sign of an implausible forecast, as a row of `Forecast.checks`."""

    check: str
    year: int
    value: float
    message: str


class Verdict(NamedTuple):
    """The outcome of one check: whether it failed, its value, and the position of any age."""

    has_failed: Any
    value: Any
    age: Any = 0


def hard_checks(
    ages: Ages,
    years: Any,
    starts: Float[Any, "age start"],
    paths: Float[Any, "age path"],
    largest_loss: float = _LARGEST_LOSS,
) -> dict[str, Verdict]:
    """Compare the paths' rates with those that they may be said to start from, `years` before.

    A rise counts from the highest of the `starts`, and a fall from the lowest.
    """
    starts, paths = jax.lax.stop_gradient((starts, paths)) if is_traced(paths) else (starts, paths)
    xp, rates, before = (
        array_module(starts, paths),
        median(paths),
        years_lived(starts, ages).sum(axis=0),
    )
    best, worst = starts.min(axis=1), starts.max(axis=1)
    after, lower, upper = band(years_lived(paths, ages).sum(axis=0), 0.8)
    gain, loss, scale = (
        after - before.max(),
        before.min() - after,
        xp.sqrt(xp.maximum(before.max(), after) / 80),
    )
    is_beyond = (gain > _SPARE_GAIN) & (ages.first + after > _OLDEST_MEAN_AGE + years / 20)
    lowest = LOWEST_RATE * np.exp(_AGEING * np.minimum(ages.starts, 110))
    is_impossible = (rates < xp.minimum(lowest, best / _LARGEST_FACTOR)) | (
        rates > xp.maximum(HIGHEST_RATE, worst * _LARGEST_FACTOR)
    )
    first, factors = xp.argmax(is_impossible), (ages.starts < _OLDEST) * rates / worst
    return {
        "impossible_rate": Verdict(is_impossible.any(), rates[first], first),
        "collapse": Verdict(loss > largest_loss * scale, loss),
        "runaway": Verdict((gain > _SPARE_GAIN + years) | is_beyond, gain),
        "multiplied_rate": Verdict(
            factors.max() > _LARGEST_FACTOR, factors.max(), xp.argmax(factors)
        ),
        "useless_interval": Verdict(upper - lower > _WIDEST * scale, upper - lower),
    }


def failures(verdicts: dict[str, Verdict], ages: Ages, year: int) -> Iterator[Finding]:
    for check, (has_failed, value, age) in verdicts.items():
        if has_failed:
            message = _MESSAGES[check].format(float(value), age=ages.labels[int(age)])
            yield Finding(check, year, float(np.asarray(value)), message)
