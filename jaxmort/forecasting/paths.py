"""Simulated futures of each series of a fit.

This is the one route from estimates to paths. Its arrays may be NumPy's, on a device or traced, so
it slices by gathering and leaves choices by the data to `Plan`. `Fit.forecast` and back-tests add
labels to it, and `jaxmort.simulate` calls it inside the user's own program.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxmort import limits
from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster, Trend
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.data.series import Series
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import concatenated, take, to_host
from jaxmort.errors import JaxmortError, require_count
from jaxmort.forecasting.care import Care
from jaxmort.forecasting.jump_off import after_jump_off, from_origin
from jaxmort.forecasting.long_term import converged
from jaxmort.forecasting.noise import drawn_noise
from jaxmort.forecasting.options import PathOptions
from jaxmort.forecasting.plan import Plan
from jaxmort.forecasting.planning import checked_plans, without_shocks
from jaxmort.forecasting.plausibility import Finding, failures, hard_checks
from jaxmort.forecasting.simulator import Adjustment, Simulator
from jaxmort.forecasting.steering import steered
from jaxmort.forecasting.window import recent_fit
from jaxmort.inference.bands import median
from jaxmort.inference.bootstrap import Resampling, centred
from jaxmort.inference.draws import Draws, as_one_draw
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.groups import Common
from jaxmort.inference.view import EXCESS, View
from jaxmort.numerics.arrays import array_module, is_traced
from jaxmort.numerics.gaps import interpolated
from jaxmort.numerics.status import Status, status_words, usable
from jaxmort.timeseries.joint import Noise


class PosteriorDraws(NamedTuple):
    """Each series' draws from a posterior, and a way to draw anew from a fit without its shocks.

    That function returns the fit with the medians as its estimates, and the draws.
    """

    draws: Sequence[Parameters]
    again: Callable[[FittedModel], tuple[FittedModel, Sequence[Parameters]]]


class Outcome(NamedTuple):
    """How a forecast ended: for the fit itself, and for each refit."""

    status: Any
    statuses: Any
    # Names the time-series models that were chosen. It cannot be called on traced ones.
    describe: Callable[[], str]
    # Gives the forecaster's doubt about its own forecast, or an empty string.
    doubt: Callable[[], str] = lambda: ""
    # Lists the hard checks that the forecast has failed.
    failures: Callable[[], Iterable[Finding]] = tuple

    def with_common(self, common: "Outcome") -> "Outcome":
        xp = array_module(self.statuses, common.statuses)
        return Outcome(
            xp.maximum(self.status, common.status),
            xp.maximum(self.statuses, common.statuses),
            lambda: f"common {common.describe()}; own {self.describe()}",
        )


class _Ahead(NamedTuple):
    """The parameters that vary over time after the origin, as (..., step, path)."""

    paths: Parameters
    # These are the two `Simulator.central` paths, or empty unless the plan holds its course.
    central: Parameters
    outcome: Outcome


@dataclass(frozen=True)
class Paths:
    """One series' forecast, with all that it needs of the others."""

    # The model, and the table in which a given path of life expectancy is to be met.
    view: View
    plan: Plan
    resampling: Resampling
    # The series with all its years. The plan has the recent ones.
    series: Series
    # The plan's series and its estimate, without the years of shocks.
    without_shocks: tuple[Series, Estimate]
    common: Common | None = None
    # Draws of the parameters, which take the place of refits.
    posterior: Parameters | None = None
    # The caller's own noise, laid out as `drawn_noise` does, in place of that of the seed.
    noise: Noise | None = None
    old_age_slopes: Any = None
    # Whether the draws begin with the fitted years, for cohorts that the fit itself completes.
    with_past: bool = False
    # What a calibration has changed. In a joint model its drift is that of the common trends.
    adjustment: Adjustment | None = None

    @classmethod
    def of(
        cls,
        fit: FittedModel,
        to: int,
        options: PathOptions,
        view: View,
        sampling: PosteriorDraws | None = None,
    ) -> list["Paths"]:
        require_count("to", to, 1, limits.YEAR)
        recent = recent_fit(fit, options)
        plans = checked_plans(recent, to, options)
        method = options.method or fit.model.contract.estimator.resampling
        resampling = Resampling(options.refits, method, options.seed)
        if options.refits and not sampling:
            fit._require_room_for(options.refits, "refits")
        refitted, posteriors = without_shocks(recent, plans), sampling.draws if sampling else ()
        if sampling and refitted is not fit:
            refitted, posteriors = sampling.again(refitted)
        pairs = {pair[0].name: pair for pair in (*refitted._whole._pairs(), *refitted._pairs())}
        commons = resampling.commons(refitted, fit.data.series, alone=bool(posteriors))
        return [
            cls(
                view,
                plans[series.name],
                resampling,
                series,
                pairs[series.name],
                commons.get(series.name),
                posterior=posteriors[index] if posteriors else None,
                old_age_slopes=fit._old_age_slopes(series)
                if view.extension == "coherent"
                else None,
            )
            for index, series in enumerate(fit.data.series)
        ]

    @property
    def model(self) -> Model:
        return self.view.model

    @property
    def trend_years(self) -> int:
        """How many years the trend is learnt from, the other series' included."""
        pooled = self._common_plan(self.common).used.sum() if self.common else 0
        return max(self.plan.used.sum(), pooled)

    def drift_count(self, engine: Engine) -> int:
        """Count the shocks whose means an `Adjustment` can move."""
        model, plan, estimate = self.model, self.plan, self.without_shocks[1]
        if common := self.common:
            model, plan, estimate = common.joint.common, self._common_plan(common), common.estimate
        shape = Simulator.of(model, plan, estimate.parameters, engine, None).noise_shape
        return shape.shocks - shape.by_cohort

    def with_refits_kept(self, engine: Engine) -> "Paths":
        """Return the same forecast, which can be simulated again without refitting."""
        return replace(self, posterior=self.fits(engine))

    def draws(self, engine: Engine) -> Draws:
        """Simulate the paths, and note for their tables how that went."""
        (draws, outcome), plan = self.checked(engine), self.plan
        statuses, count = to_host(outcome.statuses), plan.options.paths_a_refit
        notes = {
            "status": status_words(outcome.status),
            "jump_off": plan.series.years[plan.jump_off],
            "time_series": outcome.describe(),
            "n_paths": statuses.size * count,
            "n_failed": (~usable(statuses)).sum() * count,
        }
        if plan.shock_years:
            notes["shock_years"] = " ".join(map(str, plan.series.years[plan.shocks]))
        found = tuple(outcome.failures())
        return replace(draws, notes=notes, doubt=outcome.doubt(), failures=found)

    def checked(self, engine: Engine) -> tuple[Draws, Outcome]:
        """Simulate the paths, and empty them if they fail a hard check.

        A published forecast, and a course that the user has assumed, are given as they are. So
        is a single path, which says nothing of the median.
        """
        (draws, outcome), plan = self.simulate(engine), self.plan
        options = plan.options
        if options.published or options.assumes_course or options.path_count == 1:
            return draws, outcome
        whole = draws if self.with_past else draws.from_jump_off()
        ends = np.array([plan.origin if self.with_past else 0, len(whole.years) - 1])
        rates = whole.rates(View(self.model), engine, ends)
        xp, ages = array_module(rates, outcome.status), plan.series.ages
        # A forecast from a shock starts both from the shock's rates and from those of the trend.
        start, excess = median(rates[:, 0]), draws.jump_off.get(EXCESS, np.zeros((1, 1)))[:, 0]
        starts = xp.stack([start, start / xp.exp(excess)], 1)
        years = np.diff(whole.years[ends])[0]
        with np.errstate(all="ignore"):
            verdicts = hard_checks(ages, years, starts, rates[:, 1])
        is_absurd = (
            usable(outcome.status) & xp.stack([v.has_failed for v in verdicts.values()]).any()
        )
        if not is_traced(is_absurd) and not is_absurd:
            return draws, outcome
        blank = xp.where(is_absurd, np.nan, 1)
        parameters, jump_off = (
            {name: blank * value for name, value in values.items()}
            for values in (draws.parameters, draws.jump_off)
        )
        return replace(draws, parameters=parameters, jump_off=jump_off), outcome._replace(
            status=xp.where(is_absurd, Status.IMPLAUSIBLE.value, outcome.status),
            statuses=xp.where(is_absurd, Status.IMPLAUSIBLE.value, outcome.statuses),
            failures=partial(failures, verdicts, ages, whole.years[-1]),
        )

    def simulate(self, engine: Engine) -> tuple[Draws, Outcome]:
        """Simulate the paths, whether they are plausible or not."""
        plan, estimate, options = self.plan, self.without_shocks[1], self.plan.options
        fits, model = self.fits(engine), self.model
        ahead, central, outcome = self._from_origin(fits, engine)
        draws = Draws(
            self.series,
            np.arange(plan.steps + 1),
            from_origin(model, plan, fits, ahead),
            old_age_slopes=self.old_age_slopes,
        )
        if self.with_past:
            draws = self._after_past(draws, fits, ahead)
        else:
            care = Care(model, plan, estimate, engine, (self.adjustment or Adjustment()).volatility)
            central = central and from_origin(
                model, plan, as_one_draw(estimate.parameters), central
            )
            draws = after_jump_off(model, plan, care.applied(draws, fits, central or None))
        xp = array_module(outcome.status, estimate.status, plan.skipped, options.fade)
        status = xp.where(plan.lacks_years, Status.TOO_FEW_DATA.value, outcome.status)
        status = xp.where(
            (options.fade >= 0) & (options.fade <= 1), status, Status.NOT_FINITE.value
        )
        status = xp.where(usable(estimate.status).any(), status, estimate.status.max())
        if not self.with_past and (options.life_expectancy is not None or options.rotate):
            draws, is_met = steered(self.view, plan, draws, engine)
            status = array_module(is_met, status).where(is_met, status, Status.NOT_FINITE.value)
        if options.long_term_rate is not None:
            draws = converged(self.view, plan, draws, engine)
        return draws, outcome._replace(status=status)

    def fits(self, engine: Engine) -> Parameters:
        """Return the parameters that the paths start from, with a last axis of refits."""
        series, estimate = self.without_shocks
        if self.posterior is not None:
            return self.posterior
        if not self.resampling.replicates:
            return as_one_draw(estimate.parameters)
        refits = self.resampling.refits(self.model, series, estimate, engine, self.common)[0]
        return centred(self.model, refits, estimate)

    def _from_origin(self, fits: Parameters, engine: Engine) -> _Ahead:
        plan, estimate = self.plan, self.without_shocks[1]
        if self.common is None:
            return self._simulated(self.model, plan, estimate, fits, engine)
        names = self.model.contract.parameters.axes.keys() - self.common.joint.shared.keys()
        plan = _for_parameters(plan, plan.forecaster, {name: name for name in names})
        statuses = np.zeros(max(self.resampling.replicates, 1), int)
        own = _Ahead({}, {}, Outcome(0, statuses, lambda: "constant"))
        if plan.forecaster.trends:
            adjustment = self.adjustment and Adjustment(volatility=self.adjustment.volatility)
            own_part = replace(self, adjustment=adjustment)
            own = own_part._simulated(self.model, plan, estimate, fits, engine)
        shared = self._shared_paths(self.common, engine)
        outcome = own.outcome.with_common(shared.outcome)
        return _Ahead(own.paths | shared.paths, own.central | shared.central, outcome)

    def _simulated(
        self, model: Model, plan: Plan, estimate: Estimate, fits: Parameters, engine: Engine
    ) -> _Ahead:
        simulator = Simulator.of(model, plan, estimate.parameters, engine, self.noise)
        simulator, fit = (
            replace(simulator, adjustment=self.adjustment),
            as_one_draw(estimate.parameters),
        )
        learnt = to_host(simulator.learn(fit, None))
        state, count = take(learnt.state, 0), plan.options.paths_a_refit
        noise = self.noise or drawn_noise(plan, simulator.noise_shape, state)
        if self.resampling.replicates:
            paths, statuses = simulator.of_refits(fits, state, noise, count)
        else:
            paths, statuses = simulator.paths(fits, learnt, noise, count), learnt.status
        central = simulator.central(fit, learnt) if self.plan.holds_course else {}
        paths, central = (
            {name: value.reshape(*value.shape[:-2], -1) for name, value in each.items()}
            for each in (paths, central)
        )
        texts = partial(plan.forecaster.describe, state), partial(plan.forecaster.doubt, state)
        return _Ahead(paths, central, Outcome(learnt.status[0], statuses, *texts))

    def _common_plan(self, common: Common) -> Plan:
        own, joint, series = self.plan, common.joint, common.series
        plan = replace(own, series=series, estimate=common.estimate, finds_own_shocks=False)
        if not len(plan.future):
            plan = replace(plan, to=int(series.years[-1]) + series.step)
        forecaster = replace(joint.common.contract.forecaster(), resample=own.forecaster.resample)
        return _for_parameters(plan, forecaster, joint.shared)

    def _shared_paths(self, common: Common, engine: Engine) -> _Ahead:
        """Return the group's paths, after its estimates in years that only this series lacks."""
        own, plan = self.plan, self._common_plan(common)
        if (
            own.year_at(own.origin_range[1] + 1) < plan.year_at(0)
            or plan.series.step != own.series.step
        ):
            raise JaxmortError(
                f"The standard's years do not lead on from those of {own.series.name}."
            )
        fit = as_one_draw(common.estimate.parameters)
        fits = common.refits or fit
        ahead = self._simulated(common.joint.common, plan, common.estimate, fits, engine)
        steps = plan.steps_to(own.year_at(own.origin)) + 1 + np.arange(own.steps)

        def from_own_origin(fitted: Any, simulated: Any) -> Any:
            xp = array_module(simulated, fitted, steps)
            at = xp.clip(plan.origin + steps, 0, len(plan.series.years) - 1)
            past = xp.take(filled_years(fitted), at, -2)
            past = past.repeat(simulated.shape[-1] // past.shape[-1], axis=-1)
            later = xp.take(simulated, xp.clip(steps - 1, 0, plan.steps - 1), -2)
            return xp.where((steps > 0)[:, None], later, past)

        paths, central = (
            common.joint.shared_of({name: from_own_origin(past[name], own[name]) for name in own})
            for past, own in ((fits, ahead.paths), (fit, ahead.central))
        )
        return _Ahead(paths, central, ahead.outcome)

    def _after_past(self, draws: Draws, fits: Parameters, ahead: Parameters) -> Draws:
        plan, count = self.plan, self.plan.options.paths_a_refit
        whole = {
            name: concatenated(
                [fits[name][..., : plan.origin + 1, :].repeat(count, axis=-1), paths], -2
            )
            for name, paths in ahead.items()
        }
        years = plan.year_at(np.arange(plan.origin + 1 + plan.steps))
        return replace(draws, years=years, parameters={**draws.parameters, **whole})


def filled_years(values: Any) -> Any:
    """Interpolate the years without estimates in a (..., year, refit) array."""
    xp, by_year = array_module(values), values.swapaxes(-1, -2)
    known = ~xp.isnan(by_year).reshape(-1, by_year.shape[-1]).all(axis=0)
    return xp.where(known.any(), interpolated(by_year, known), np.nan).swapaxes(-1, -2)


def _for_parameters(plan: Plan, forecaster: Forecaster, names: Mapping[str, str]) -> Plan:
    """Keep the plan's trends and fixed paths for these parameters alone, under their new names."""
    fixed = {
        names[name]: path for name, path in (plan.options.fixed or {}).items() if name in names
    }
    return plan.with_forecaster(
        replace(forecaster, trends=trends_of(plan.forecaster, names)), fixed
    )


def trends_of(forecaster: Forecaster, names: Mapping[str, str]) -> tuple[Trend, ...]:
    """Return a forecaster's trends for these parameters alone, under their new names."""
    trends = [
        Trend(tuple(names[name] for name in trend.names if name in names), trend.process)
        for trend in forecaster.trends
    ]
    return tuple(trend for trend in trends if trend.names)
