"""Improvements that converge to an assumed long-term rate, as in the projections of the CMI.

All paths are moved alike by age and year, so that they keep their spread.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmort.ages import Ages
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import padded, to_host
from jaxmort.errors import JaxmortError
from jaxmort.forecasting.plan import Plan
from jaxmort.forecasting.recent_rates import past_decline
from jaxmort.inference.draws import Draws
from jaxmort.inference.view import EXCESS, View
from jaxmort.numerics.arrays import array_module, is_traced

# In years: the default time to reach a long-term rate, and a limit that only catches mistakes.
_USUAL_CONVERGENCE, _LONGEST_CONVERGENCE = 20.0, 500.0
# Official long-term rates lie from 0 to 0.03.
_LARGEST_RATE = 0.06
# The current improvement is that of this many years.
_CURRENT_YEARS = 15


def converged(view: View, plan: Plan, draws: Draws, engine: Engine) -> Draws:
    """Give the improvements of the median rates their assumed course."""
    series, options, plain = plan.series, plan.options, View(view.model)
    if series.cohort:
        raise JaxmortError("long_term_rate is a fall from year to year, and needs period data.")
    given = _USUAL_CONVERGENCE if options.convergence is None else options.convergence
    rate = _by_age("long_term_rate", options.long_term_rate, series.ages)
    period = _by_age("convergence", given, series.ages)
    _require_usual(rate, period)
    current = _current_decline(plan)
    rates = draws.from_jump_off().band("rates", plain, 0.8, engine).centre
    own = array_module(rates).log(rates[:, :1] / rates[:, 1:])
    xp = array_module(own, current, rate, period, options.fade, plan.jump_off)

    years = plan.future - plan.year_at(plan.jump_off)
    share = xp.minimum(years / period[:, None], 1)
    ultimate = -xp.log1p(-rate)[:, None]
    # The cubic leaves the current value and reaches the ultimate one without a kink.
    falls = ultimate + (current[:, None] - ultimate) * (1 - 3 * share**2 + 2 * share**3)
    wanted = xp.cumsum(falls * xp.diff(years, prepend=0), axis=1)
    # The excess of a shock fades, as in any forecast.
    excess = plan.starts_from_shock * draws.jump_off.get(EXCESS, np.zeros((1, 1)))[:, 0]
    wanted += excess[:, None] * (1 - (1.0 * options.fade) ** years)

    change = own - wanted
    is_valid = (abs(rate) <= _LARGEST_RATE).all() & (period > 0).all()
    change = draws.by_year.get(EXCESS, 0) + change * xp.where(is_valid, 1, np.nan)
    jump_off = {EXCESS: np.zeros((len(series.ages), 1)), **draws.jump_off}
    return replace(draws, by_year={**draws.by_year, EXCESS: change}, jump_off=jump_off)


def _current_decline(plan: Plan) -> Any:
    """Return the yearly fall in each age's log rate in the trend's last years."""
    ago = plan.year_at(plan.origin) - plan.series.years
    used = plan.used & (ago < max(_CURRENT_YEARS, 2 * plan.series.step))
    used = array_module(used).where(used.sum() > 1, used, plan.used)
    return to_host(past_decline(plan.surface, padded(used, plan.surface.years.size)).by_age)


def _by_age(name: str, given: Any, ages: Ages) -> Any:
    """Read a number, one for each age, or `{age: value}` joined by straight lines."""
    xp = array_module(*(given.values() if isinstance(given, Mapping) else [given]))
    try:
        if isinstance(given, Mapping):
            points = sorted(given, key=float)
            values = xp.asarray([given[age] for age in points], float)
            return xp.interp(ages.points, np.array(points, float), values)
        if isinstance(given, bool | str):
            raise TypeError
        return xp.broadcast_to(xp.asarray(given, float), len(ages))
    except (TypeError, ValueError):
        raise JaxmortError(
            f"{name} is a number, one for each of the {len(ages)} ages, or {{age: value}}; not "
            f"{given!r}."
        ) from None


def _require_usual(rate: Any, period: Any) -> None:
    if not is_traced(rate) and not (abs(rate) <= _LARGEST_RATE).all():
        worst = rate[np.argmax(~(abs(rate) <= _LARGEST_RATE))]
        advice = f" For {worst:g}% a year, write {worst / 100:g}." * bool(abs(worst) <= 6)
        raise JaxmortError(
            f"long_term_rate is a share, within {_LARGEST_RATE} of zero, not {worst:g}.{advice}"
        )
    if not is_traced(period) and not ((period > 0) & (period <= _LONGEST_CONVERGENCE)).all():
        raise JaxmortError(f"convergence is above 0 and at most {_LONGEST_CONVERGENCE:g} years.")
