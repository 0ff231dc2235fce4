"""Improvements that converge to an assumed long-term rate, as in the projections of the CMI.

All paths are moved alike by age and year, so that they keep their spread.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmort.ages import Ages
from jaxmort.core.estimates import Estimate
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import concatenated, take
from jaxmort.errors import JaxmortError
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.bands import median
from jaxmort.inference.draws import Draws
from jaxmort.inference.view import EXCESS, View
from jaxmort.numerics.arrays import array_module, is_traced

# In years: the default time to reach a long-term rate, and a limit that only catches mistakes.
_USUAL_CONVERGENCE, _LONGEST_CONVERGENCE = 20.0, 500.0
# Official long-term rates lie from 0 to 0.03.
_LARGEST_RATE = 0.06
# The current improvement is that of this many years, among the ages within this many.
_CURRENT_YEARS, _NEAR_AGES = 15, 8
# The fitted rates count as this many deaths, which steadies the ages at which few die.
_FITTED_DEATHS = 5


def converged(view: View, plan: Plan, trend: Estimate, draws: Draws, engine: Engine) -> Draws:
    """Give the median improvements their assumed course. `trend` is the fit without shocks."""
    series, options, plain = plan.series, plan.options, View(view.model)
    if series.cohort:
        raise JaxmortError("long_term_rate is a fall from year to year, and needs period data.")
    given = _USUAL_CONVERGENCE if options.convergence is None else options.convergence
    rate = _by_age("long_term_rate", options.long_term_rate, series.ages)
    period = _by_age("convergence", given, series.ages)
    _require_usual(rate, period)
    current, joined = current_decline(plan, trend), draws.from_jump_off()
    start, own = _median_start_and_falls(joined, plain, engine)
    xp = array_module(own, current, rate, period, options.fade, plan.jump_off)

    years = plan.future - plan.year_at(plan.jump_off)
    share = xp.minimum(years / period[:, None], 1)
    ultimate = -xp.log1p(-rate)[:, None]
    # The cubic leaves the current value and reaches the ultimate one without a kink.
    falls = ultimate + (current[:, None] - ultimate) * (1 - 3 * share**2 + 2 * share**3)
    wanted = xp.cumsum(falls * xp.diff(years, prepend=0), axis=1)
    # The excess of a shock is what lies above the current trend, and it fades as in any forecast.
    lead = series.step * (plan.jump_off - plan.origin)
    excess = plan.starts_from_shock * (start - take(trend.log_rates, plan.origin) + lead * current)
    wanted += excess[:, None] * (1 - (1.0 * options.fade) ** years)

    change = xp.cumsum(own, axis=1) - wanted
    is_valid = (abs(rate) <= _LARGEST_RATE).all() & (period > 0).all()
    change = draws.by_year.get(EXCESS, 0) + change * xp.where(is_valid, 1, np.nan)
    jump_off = {EXCESS: np.zeros((len(series.ages), 1)), **draws.jump_off}
    return replace(draws, by_year={EXCESS: change}, jump_off=jump_off)


def current_decline(plan: Plan, trend: Estimate) -> Any:
    """Return the yearly fall in each age's log rate: a line through the trend's last years."""
    series, origin = plan.series, take(trend.log_rates, plan.origin)
    xp = array_module(series.deaths, series.exposures, origin, plan.used)
    ago = plan.year_at(plan.origin) - series.years
    used = plan.used & (ago < max(_CURRENT_YEARS, 2 * series.step))
    used = xp.where(used.sum() > 1, used, plan.used)
    distance = np.abs(series.ages.points[:, None] - series.ages.points)
    near = np.maximum(1 - distance / _NEAR_AGES, 0)
    if series.ages.has_infants:
        near[0, 1:] = near[1:, 0] = 0
    seen = series.observed & used
    deaths, exposures = (xp.where(seen, each, 0) for each in (series.deaths, series.exposures))
    fitted = xp.exp(xp.where(used, trend.log_rates, 0) - origin[:, None])
    expected = exposures * xp.exp(origin)[:, None]
    levels = xp.log((near @ deaths + _FITTED_DEATHS * fitted) / (near @ expected + _FITTED_DEATHS))
    centred = used * (ago - used @ ago / used.sum())
    return levels @ centred / (centred @ centred)


def _median_start_and_falls(joined: Draws, view: View, engine: Engine) -> tuple[Any, Any]:
    """Return the median log rates of the first year, and the median fall to each later one."""
    falls, before = [], None
    for years in joined.year_spans(engine, len(joined.series.ages)):
        rates = joined.rates(view, engine, years)
        log_rates = array_module(rates).log(rates)
        if before is None:
            start = median(log_rates[:, 0])
        else:
            log_rates = concatenated([before, log_rates], 1)
        falls.append(median(log_rates[:, :-1] - log_rates[:, 1:]))
        before = log_rates[:, -1:]
    return start, concatenated(falls)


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
