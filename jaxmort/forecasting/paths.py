"""Simulated futures of each series of a fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster, Trend
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters, without_holes
from jaxmort.core.requirements import grouped
from jaxmort.core.surface import Surface
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.series import Series
from jaxmort.engine.chunks import take, to_host
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError
from jaxmort.forecasting.noise import Company, noise_for
from jaxmort.forecasting.options import PathOptions
from jaxmort.forecasting.peers import Peers, peers_by_name
from jaxmort.forecasting.plan import Plan, checked_plans
from jaxmort.forecasting.shocks import excess_by_age
from jaxmort.forecasting.simulator import Simulator
from jaxmort.forecasting.steering import steered
from jaxmort.inference.batch import estimate_all
from jaxmort.inference.bootstrap import Resampling
from jaxmort.inference.draws import Draws, as_one_draw, quantile
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.groups import Common
from jaxmort.inference.padding import surface_of
from jaxmort.inference.view import EXCESS, JUMP_OFF, View
from jaxmort.numerics.status import status_words, usable


class Sampling(NamedTuple):
    """Each series' draws from a posterior, and a way to draw anew from a fit without its shocks.

    That function returns the fit with the medians as its estimates, and the draws.
    """

    draws: Sequence[Parameters]
    again: Callable[[FittedModel], tuple[FittedModel, Sequence[Parameters]]]


@dataclass(frozen=True)
class Paths:
    """One series' forecast, with all that it needs of the others."""

    model: Model
    # The table in which a given path of life expectancy is to be met.
    view: View
    plan: Plan
    resampling: Resampling
    # The series and its estimate without the years of shocks.
    calm: tuple[Series, Estimate]
    peers: Peers
    company: Company | None = None
    common: Common | None = None
    with_past: bool = False
    # Draws of the parameters, which take the place of refits.
    posterior: Parameters | None = None
    old_age_slopes: Mapping[int, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        fit: FittedModel,
        to: int,
        options: PathOptions,
        view: View,
        sampling: Sampling | None = None,
    ) -> list["Paths"]:
        model, contract, plans = fit.model, fit.model.contract, checked_plans(fit, to, options)
        resampling = Resampling(
            options.refits, options.method or contract.estimator.resampling, options.seed
        )
        if options.refits and not sampling:
            fit._require_room_for(options.refits, "refits")
        calm, posteriors = _without_shocks(fit, plans), sampling.draws if sampling else ()
        if sampling and calm is not fit:
            calm, posteriors = sampling.again(calm)
        pairs = {
            series.name: (series, estimate)
            for series, estimate in (*calm._whole._pairs(), *calm._pairs())
        }
        across, peers = next(iter(plans.values())).forecaster.peers_across, {}
        if across:
            estimates = {name: estimate for name, (_, estimate) in pairs.items()}
            peers = peers_by_name(model, list(plans.values()), estimates, across)
        sexes = options.correlate_sexes or across in ("sex", "all")
        companies = _companies(list(plans.values()), contract.requirements.across, sexes)
        commons = resampling.commons(calm, fit.data.series, alone=bool(posteriors))
        return [
            cls(
                model,
                view,
                plans[name],
                resampling,
                pairs[name],
                peers.get(name, Peers()),
                companies.get(name),
                commons.get(name),
                posterior=posteriors[index] if posteriors else None,
                old_age_slopes=fit._old_age_slopes(fit.data.series[index]),
            )
            for index, name in enumerate(series.name for series in fit.data.series)
        ]

    @property
    def trend_years(self) -> int:
        """How many years the trend is learnt from, the other series' included."""
        pooled = self._common_plan().used.sum() if self.common else 0
        return max(self.plan.used.sum(), self.peers.years, pooled)

    def draws(self, engine: Engine) -> Draws:
        plan, (calm, estimate), options = self.plan, self.calm, self.plan.options
        series, years, origin = plan.series, plan.simulated, plan.origin
        fits = as_one_draw(estimate.parameters)
        if self.posterior is not None:
            fits = self.posterior
        elif self.resampling.replicates:
            fits = self.resampling.refits(self.model, calm, estimate, engine, self.common)[0]
        future: Parameters = {}
        run = _Run(0, np.zeros(max(self.resampling.replicates, 1), int), "constant")
        if (own := self._own_plan()).forecaster.trends or not self.common:
            future, run = self._future(self.model, own, estimate, fits, engine)
        if self.common:
            shared, common_run = self._shared_future(self.common, engine)
            future, run = future | shared, run.given(common_run)
        over_time = self.model.contract.parameters.over_time
        parameters: dict[str, Any] = {name: fits[name] for name in fits if name not in over_time}
        parameters |= future
        if self.with_past:
            years = np.concatenate([series.years[: origin + 1], years])
            for name in future:
                past = fits[name][..., : origin + 1, :].repeat(options.paths_a_refit, axis=-1)
                parameters[name] = np.concatenate([past, future[name]], axis=-2)
        if plan.from_observed:
            parameters[JUMP_OFF] = _jump_off_gap(self.model, series, fits, origin, engine)
        notes = {
            "status": status_words(
                run.status if usable(estimate.status).any() else np.max(estimate.status)
            ),
            "jump_off": series.years[plan.jump_off],
            "time_series": run.description,
            "n_paths": run.statuses.size * options.paths_a_refit,
            "n_failed": (~usable(run.statuses)).sum() * options.paths_a_refit,
        }
        if plan.shock_years:
            notes["shock_years"] = " ".join(map(str, series.years[plan.shocks]))
        draws = Draws(series, years, parameters, notes, old_age_slopes=self.old_age_slopes)
        if self.with_past:
            return draws
        draws = replace(draws, jump_off=self._at_origin(fits))
        draws = self._from_jump_off(draws, engine)
        if options.life_expectancy is not None or options.rotate:
            return steered(self.view, plan, draws, engine)
        return draws

    def _at_origin(self, fits: Parameters) -> Parameters:
        """Each path's parameters in the last year of the trend, with a year axis of one."""
        declared, origin = self.model.contract.parameters, self.plan.origin
        whole = {**fits} | {name: without_holes(fits[name]) for name in declared.by_cohort}
        return {
            name: whole[name][..., origin : origin + 1, :].repeat(
                self.plan.options.paths_a_refit, axis=-1
            )
            for name in declared.over_time
        }

    def _future(
        self, model: Model, plan: Plan, estimate: Estimate, fits: Parameters, engine: Engine
    ) -> tuple[Parameters, "_Run"]:
        simulator = Simulator.of(model, plan, estimate, self.peers.parameters)
        point, refits = (
            simulator.learn(as_one_draw(estimate.parameters), None),
            self.resampling.replicates,
        )
        state = take(point.state, 0)
        noise = noise_for(plan, simulator.noise_shape, max(refits, 1), self.company, state)
        if refits:
            future, statuses = simulator.of_refits(fits, state, noise, engine)
        else:
            future, statuses = simulator.paths(fits, point, noise, engine), point.status
        return future, _Run(point.status[0], statuses, plan.forecaster.describe(state))

    def _own_plan(self) -> Plan:
        if self.common is None:
            return self.plan
        own = self.model.contract.parameters.axes.keys() - self.common.joint.shared.keys()
        return _limited(self.plan, self.plan.forecaster, {name: name for name in own})

    def _common_plan(self) -> Plan:
        assert self.common is not None
        joint, options = self.common.joint, self.plan.options
        if self.plan.shock_years == "auto":
            options = replace(options, shock_years=self.plan.shocks_of_group)
        plan = Plan(
            self.plan.forecaster, self.plan.to, options, self.common.series, self.common.estimate
        )
        return _limited(
            plan,
            replace(joint.common.contract.forecaster(), resample=plan.forecaster.resample),
            joint.shared,
        )

    def _shared_future(self, common: Common, engine: Engine) -> tuple[Parameters, "_Run"]:
        """The group's paths, after their estimates in any years that only this series lacks."""
        plan, model, steps = self._common_plan(), common.joint.common, len(self.plan.simulated)
        if not len(plan.simulated):
            plan = replace(plan, to=plan.series.years[plan.origin] + plan.series.step)
        fits = common.refits or as_one_draw(common.estimate.parameters)
        future, run = self._future(model, plan, common.estimate, fits, engine)
        first = (self.plan.simulated[0] - plan.series.years[0]) // plan.series.step
        if first < 0 or plan.series.step != self.plan.series.step:
            raise JaxmortError(
                f"The standard's years do not lead on from those of {self.plan.series.name}."
            )
        known, skipped = slice(first, plan.origin + 1), max(first - plan.origin - 1, 0)
        paths = {}
        for name, ahead in future.items():
            past = _filled(np.asarray(fits[name]))[..., known, :].repeat(
                plan.options.paths_a_refit, axis=-1
            )
            paths[name] = np.concatenate([past, ahead[..., skipped:, :]], axis=-2)[..., :steps, :]
        return common.joint.shared_of(paths), run

    def _from_jump_off(self, draws: Draws, engine: Engine) -> Draws:
        """Where the paths began before the jump-off, drop those years and add the gap to what was
        observed then. A shock's gap fades; any other is a new level, and stays."""
        series, plan, last = draws.series, self.plan, self.plan.jump_off
        if not (skipped := last - plan.origin) > 0:
            return draws
        trend = draws.evaluate(View(self.model), slice(skipped - 1, skipped), engine)[0][:, 0]
        excess = excess_by_age(series, last, quantile(np.sort(trend), 0.5))
        years, over_time = draws.years[skipped:], self.model.contract.parameters.changed_over_time
        left = (plan.options.fade if plan.shocks[last] else 1.0) ** (years - series.years[last])
        parameters = over_time(draws.parameters, lambda value: value[..., skipped:, :])
        jump_off = {
            name: value[..., skipped - 1 : skipped, :]
            for name, value in draws.parameters.items()
            if name in draws.jump_off
        }
        return replace(
            draws,
            years=years,
            parameters=parameters,
            by_year={EXCESS: excess[:, None] * left},
            jump_off=jump_off | {EXCESS: excess[:, None]},
        )


class _Run(NamedTuple):
    """How the learning ended: for the fit itself, and for each refit."""

    status: Any
    statuses: Any
    description: str

    def given(self, common: "_Run") -> "_Run":
        return _Run(
            max(self.status, common.status),
            np.maximum(self.statuses, common.statuses),
            f"common {common.description}; own {self.description}",
        )


def _filled(values: np.ndarray) -> np.ndarray:
    """A (..., year, refit) array. A year that no series has lies on the line between its
    neighbours."""
    years = np.arange(values.shape[-2])
    known = ~np.isnan(np.moveaxis(values, -2, 0)).reshape(len(years), -1).all(axis=1)
    if known.all() or not known.any():
        return values
    return np.apply_along_axis(lambda each: np.interp(years, years[known], each[known]), -2, values)


def _limited(plan: Plan, forecaster: Forecaster, names: Mapping[str, str]) -> Plan:
    """With the plan's trends and fixed paths for these parameters alone, under their new names."""
    trends = [
        Trend(tuple(names[name] for name in trend.names if name in names), trend.process)
        for trend in plan.forecaster.trends
    ]
    fixed = {
        names[name]: path for name, path in (plan.options.fixed or {}).items() if name in names
    }
    return replace(
        plan,
        forecaster=replace(forecaster, trends=tuple(trend for trend in trends if trend.names)),
        options=replace(plan.options, fixed=fixed),
    )


def _without_shocks(fit: FittedModel, plans: Mapping[str, Plan]) -> FittedModel:
    """Fitted again, or an age pattern that all years share would be that of the shock."""
    model, shocked = fit.model, [plan for plan in plans.values() if plan.shocks.any()]
    if not shocked or model.contract.estimator.per_year:
        return fit
    again = list(plans.values()) if model.contract.joint else shocked
    calm = [plan.series.without_cells(plan.shocks) for plan in again]
    pairs = {name: (plan.series, plan.estimate) for name, plan in plans.items()}
    estimates = estimate_all(model, calm, fit._engine)
    pairs |= {pair[0].name: pair for pair in zip(calm, estimates, strict=True)}
    series, estimates = zip(*pairs.values(), strict=True)
    whole = FittedModel(model, MortalityData(series), estimates, fit._engine)
    series, estimates = zip(*(pairs[each.name] for each in fit.data.series), strict=True)
    return FittedModel(model, MortalityData(series), estimates, fit._engine, whole)


def _companies(plans: list[Plan], across: str | None, sexes: bool) -> dict[str, Company]:
    if sexes:
        across = "sex" if across in (None, "sex") else "all"
    companies: dict[Any, Any] = {}
    for group in grouped([plan.series for plan in plans], across) if across else ():
        company = Company.of([plans[at] for at in group], str(across))
        companies |= {plans[at].series.name: company for at in group}
    return companies


@compiled
def _observed_log_rates(surface: Surface) -> Array:
    return surface.log_rates


def _jump_off_gap(
    model: Model, series: Series, fits: Parameters, origin: int, engine: Engine
) -> np.ndarray:
    """Observed minus fitted log rates in the jump-off year, as (age, refit)."""
    past = series.take_years(np.arange(origin + 1))
    observed = to_host(_observed_log_rates(surface_of(past)))[:, origin, None]
    fitted = Draws(series, series.years, fits).evaluate(
        View(model), slice(origin, origin + 1), engine
    )[0]
    # The ages that a cohort has yet to reach have no observed rate.
    unlived = series.cohort & np.isnan(series.deaths[:, origin, None])
    return np.where(unlived, 0, observed - np.log(fitted[:, 0]))
