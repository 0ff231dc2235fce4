"""What a forecast adds to any model's trends. Each step takes draws that begin at the origin."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.demography.improvement import change_pattern, years_lived
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import padded, take, to_host
from jaxmort.forecasting import recovery
from jaxmort.forecasting.held_course import held_course
from jaxmort.forecasting.jump_off import observed_gap
from jaxmort.forecasting.model_error import DEVIATES, error_sizes, model_errors
from jaxmort.forecasting.noise import era_deviates, own_deviates
from jaxmort.forecasting.plan import TRACED_MARGIN, Plan
from jaxmort.forecasting.recent_rates import Decline, Start, past_decline, smoothed_start
from jaxmort.forecasting.shocks import excess_by_age
from jaxmort.forecasting.simulator import room_for
from jaxmort.inference.bands import median
from jaxmort.inference.draws import Draws
from jaxmort.inference.padding import lengthened
from jaxmort.inference.view import COURSE, ERRORS, EXCESS, JUMP_OFF, View
from jaxmort.numerics.arrays import array_module, is_traced


@dataclass(frozen=True)
class Care:
    """The steps for one series. Each leaves the draws as they are if the plan does not want it."""

    model: Model
    plan: Plan
    # The estimate without the years of shocks.
    estimate: Estimate
    engine: Engine
    # A calibration's factor on all the noise.
    volatility: Any = 1.0

    def applied(self, draws: Draws, fits: Parameters, central: Parameters | None) -> Draws:
        """Take all steps.

        If the course is held, `central` has two paths without noise: as learnt, and as calibrated.
        """
        draws = self._started(draws, fits)
        if central is not None:
            draws = self._held(draws, central)
        return self._with_model_error(self._through_shock(draws))

    @cached_property
    def _used(self) -> Any:
        return padded(self.plan.used, self.plan.surface.years.size)

    @cached_property
    def _decline(self) -> Decline:
        return to_host(past_decline(self.plan.surface, self._used))

    @cached_property
    def _start(self) -> Start:
        # A cohort's effect, and a shape borrowed from a group, are not noise to smooth away.
        contract, fitted = self.model.contract, take(self.estimate.log_rates, self.plan.origin)
        shape = fitted * bool(contract.joint or contract.parameters.by_cohort)
        return to_host(smoothed_start(self.plan.surface, self._used, self._decline.by_age, shape))

    @property
    def _leans_on_past(self) -> bool:
        """Whether the past decline may stand in for the model's. A group's trend knows better."""
        plan = self.plan
        is_own = plan.options.time_series is None and not self.model.contract.joint
        return plan.holds_course and is_own

    @property
    def _steps_since_jump_off(self) -> Any:
        plan = self.plan
        steps = np.arange(plan.steps + 1) - (plan.jump_off - plan.origin)
        return array_module(steps).maximum(1.0 * steps, 0)

    def _started(self, draws: Draws, fits: Parameters) -> Draws:
        """Move all years by the gap between the fitted rates and those to start from."""
        plan, refits = self.plan, next(iter(fits.values())).shape[-1]
        if plan.start == "fitted":
            return draws
        if plan.start == "observed":
            gap = observed_gap(self.model, plan, fits, self.engine)
        else:
            gap = self._start.log_rates - take(self.estimate.log_rates, plan.origin)
            gap = gap[:, None].repeat(refits, axis=1)
        return replace(draws, parameters={**draws.parameters, JUMP_OFF: gap})

    def _held(self, draws: Draws, central: Parameters) -> Draws:
        plan, ages, count = self.plan, self.plan.series.ages, self.plan.steps + 1
        room = room_for(plan.steps, self.engine) + 1
        longer = partial(lengthened, extra=room - count)
        declared = self.model.contract.parameters
        learnt, calibrated = (
            declared.changed_over_time(take(central, at), longer) for at in (0, -1)
        )
        course = held_course(
            self.model,
            ages,
            learnt,
            calibrated,
            1.0 * plan.series.step * np.arange(room),
            draws.parameters.get(JUMP_OFF, np.zeros((len(ages), 1))).mean(axis=1),
            self._decline if self._leans_on_past else None,
        )
        by_year = dict(zip(COURSE, take(to_host(course), slice(count)), strict=True))
        return replace(draws, by_year=by_year)

    def _through_shock(self, draws: Draws) -> Draws:
        """Take on the gap to what was observed at the jump-off, if that is after the origin.

        A shock's gap fades. Any other is a new level, and stays.
        """
        plan, series = self.plan, self.plan.series
        if not (plan.may_lead or plan.may_be_threatened):
            return draws
        lead, fade = plan.jump_off - plan.origin, plan.options.fade
        count = TRACED_MARGIN if is_traced(lead) else min(max(lead, 1), TRACED_MARGIN)
        steps = lead + np.arange(1 - count, 1)
        xp = array_module(steps, fade, *draws.parameters.values())
        rates = draws.at_steps(self.model, xp.maximum(steps, 0)).rates(
            View(self.model), self.engine
        )
        trend, positions = median(rates), plan.origin + xp.maximum(steps, 0)
        excess = (steps > 0) * excess_by_age(series, positions, trend)
        kept = xp.where(plan.starts_from_shock, 1.0 * fade, 1.0)
        left = kept ** (series.step * self._steps_since_jump_off)
        draws = replace(draws, by_year={**draws.by_year, EXCESS: excess[:, -1:] * left})
        return self._with_recovery(draws, rates, excess, steps, left) if plan.is_careful else draws

    def _with_recovery(self, draws: Draws, rates: Any, excess: Any, steps: Any, left: Any) -> Draws:
        """Give each path its own recovery, in place of the even part of the gap that fades.

        The paths' `rates` and the observed `excess` over their median are of the `steps` after the
        origin that lead up to the jump-off. The share `left` of the last excess stays in the draws.
        """
        plan, series, fade = self.plan, self.plan.series, self.plan.options.fade
        xp = array_module(steps, fade, rates)
        trend, positions = median(rates[:, -1]), plan.origin + xp.maximum(steps, 0)
        weights = _level_weights(trend, plan)
        deaths = take(xp.where(series.observed, series.deaths, 0).sum(axis=0), positions)
        is_seen = (steps > 0) & take(plan.available, positions) & plan.starts_from_shock
        # The filter always takes the most steps, so that it is one program. The first are unseen.
        earlier = TRACED_MARGIN - len(steps), 0
        losses = recovery.Losses(
            values=xp.pad(weights @ excess, earlier),
            chance=1 / (xp.pad(deaths, earlier) + 1),
            is_seen=xp.pad(is_seen, earlier),
            is_shock=xp.pad(is_seen & take(plan.shocks, positions), earlier),
        )
        step = xp.asarray(1.0 * series.step)
        belief = to_host(recovery.filtered(losses, xp.asarray(1.0 * fade), step))
        deviates = self.volatility * era_deviates(plan, "recovery", recovery.DEVIATES)
        paths = recovery.future_losses(
            belief, plan.is_threatened, self._steps_since_jump_off, series.step, deviates
        )
        # The loss at the jump-off was observed, so no path keeps its own distance from the trend.
        distance = weights @ xp.log(rates[:, -1] / trend[:, None])
        paths = paths - plan.starts_from_shock * (losses.values[-1] * left[:, None] + distance)
        return _with_errors(draws, paths)

    def _with_model_error(self, draws: Draws) -> Draws:
        plan = self.plan
        if not plan.has_model_error:
            return draws
        years = plan.series.step * self._steps_since_jump_off
        sizes = error_sizes(plan.forecaster.error, self._decline.overall)
        # Where the start and the pace come from the counts, their chance is an error too.
        chance = (
            self._start.error if plan.start == "smoothed" else 0,
            self._decline.error if self._leans_on_past else 0,
        )
        errors = model_errors(sizes, years, era_deviates(plan, "model error", DEVIATES))
        errors += model_errors(chance, years, own_deviates(plan, "own error", DEVIATES))
        return _with_errors(draws, self.volatility * errors)


def _with_errors(draws: Draws, errors: Any) -> Draws:
    total = draws.parameters.get(ERRORS, 0) + errors
    return replace(draws, parameters={**draws.parameters, ERRORS: total})


def _level_weights(rates: Any, plan: Plan) -> Any:
    """Weigh the ages' log rates as life expectancy does, with the `change_pattern` as the unit."""
    ages = plan.series.ages
    remaining = years_lived(rates, ages)[::-1].cumsum()[::-1]
    weights = rates * ages.widths * remaining
    return weights / (weights @ change_pattern(ages))
