"""The generalised age-period-cohort model (Villegas, Kaishev and Millossovich 2018)."""

import abc
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort import limits
from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.density import Density
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import History, Horizon, ModelError, Trend, last_true
from jaxmort.core.model import Model, trend_forecaster, with_published
from jaxmort.core.options import as_pairs
from jaxmort.core.parameters import Axes, Parameters, on_cells
from jaxmort.core.surface import Surface
from jaxmort.core.trends import TrendForecaster
from jaxmort.core.weights import Weights
from jaxmort.data.series import Series, require_regular
from jaxmort.errors import JaxmortError, require_choice, require_count, warn
from jaxmort.models.age_period_cohort.identification import (
    cohort_trend,
    identified,
    parameter_count,
)
from jaxmort.models.age_period_cohort.links import LINKS
from jaxmort.models.age_period_cohort.scoring import Point, Predictor, WeightedCells
from jaxmort.models.age_period_cohort.terms import Terms, loadings_of
from jaxmort.models.smoothing.age_spline import require_ages
from jaxmort.numerics.arrays import is_traced
from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.status import Status, flag, worst
from jaxmort.timeseries.arima import ARIMA
from jaxmort.timeseries.autoregression import Autoregression
from jaxmort.timeseries.joint import Noise
from jaxmort.timeseries.process import Process
from jaxmort.timeseries.random_walk import RandomWalk

# By default this many cohorts at each end get no weight. They are seen in three cells or fewer, so
# their estimates are mostly noise.
_USUAL_CLIP = 3
# These tolerances are gains in deviance. A refit ends within a few thousandths of a standard error
# of its maximum.
_FIT_TOLERANCE, _REFIT_TOLERANCE = 1e-10, 1e-5
# The limit on scoring steps, which ends a fit whose likelihood has no maximum.
_MAX_STEPS = 300
# The prior precision of the directions that the constraints remove, which holds them near zero.
_PINNING = 1e8
# A cohort trend steeper than this, per year on the predictor's scale, marks a fit as weak.
# Mortality has not fallen faster for long, so other terms must be cancelling such a trend.
_STEEPEST_COHORT_TREND = 0.04
_DRIFTING = (
    "A free trend in the cohort index can grow against the period index, without converging or "
    "to a size that makes forecasts absurd. Use cohort_trend=False."
)


def _year_weights(given: Any) -> tuple[tuple[int, Any], ...]:
    """Hold the weights as arrays, so that they can be traced and changed without compiling."""
    pairs = tuple(
        (int(year), weight if is_traced(weight) else np.array(float(weight)))
        for year, weight in as_pairs(given)
    )
    if not all(is_traced(weight) or 0 <= weight <= 1 for _, weight in pairs):
        raise JaxmortError(f"weights maps years to numbers from 0 to 1, not {given}.")
    return pairs


class AgePeriodCohort(Model):
    """The base class of age-period-cohort models, each of which gives its `formula`.

    Every one takes these options:

    - `link`: `log` for Poisson deaths, or `logit` for binomial deaths among `E + D / 2` lives.
    - `clip`: how many of the oldest and of the youngest cohorts get no weight. The default is 3
      if there is a cohort term, and otherwise 0.
    - `weights`: a weight from 0 to 1 for some years, as in `{2020: 0, 2022: 0.25}`.
    """

    forecast_error: ClassVar[ModelError] = ModelError(0, 0.0049, 3.8)
    shares: ClassVar[tuple[str, ...]] = ("weights",)
    link: str = eqx.field(default="log", static=True, kw_only=True)
    clip: int | None = eqx.field(default=None, static=True, kw_only=True)
    weights: Any = eqx.field(default=(), kw_only=True, converter=_year_weights)

    def __check_init__(self) -> None:
        require_choice("link", self.link, LINKS)
        require_count("clip", self._weights.clip, 0, limits.AGE)

    @property
    @abc.abstractmethod
    def formula(self) -> Terms: ...

    @property
    def _weights(self) -> Weights:
        usual = _USUAL_CLIP * (self.formula.cohort is not None)
        return Weights(usual if self.clip is None else self.clip, self.weights)

    @property
    def contract(self) -> Contract:
        usual, likelihood = super().contract, LINKS[self.link].likelihood(self._weights)

        def check_series(series: Series) -> None:
            if self._has_cohorts:
                _require_cohorts(self.name, series)
            likelihood.check(series)

        drifts = (Status.WEAK, Status.MAX_STEPS, Status.STALLED) if self._may_drift else ()
        hints = dict.fromkeys(drifts, _DRIFTING)
        kind = _ForecasterWithTime if self.formula.age_trend else TrendForecaster
        contract = replace(
            usual,
            parameters=replace(usual.parameters, calendar=["time"] * self.formula.age_trend),
            likelihood=likelihood,
            density=self._density(),
            requirements=replace(usual.requirements, check_series=check_series),
            forecaster=partial(trend_forecaster, self, kind),
        ).with_estimator(
            refit=partial(self.solve, refit=True), hints=hints, maximises_likelihood=True
        )
        return with_published(contract, partial(self._trends, ARIMA(1, 1, 0, constant=True)))

    def _density(self) -> Density:
        """Build a flat prior, but with a standard normal gamma for cohorts without deaths."""

        def cells(surface: Surface) -> WeightedCells:
            weights = self._weights.of(surface.exposures > 0, surface.years)
            return WeightedCells.of(self.formula, LINKS[self.link], weights, surface)

        def log_prior(surface: Surface, _: Parameters, free: Point) -> Array:
            # Coordinates that the constraints remove get a density of their own, and do no harm.
            chosen = identified(cells(surface), free)
            removed = [((a - b) ** 2).sum() for a, b in zip(free, chosen, strict=True)]
            return -(_PINNING * sum(removed) + (chosen.gamma**2).sum()) / 2

        return Density(
            lambda _, fitted: self._point(fitted),
            lambda surface, _, free: self._named(cells(surface), identified(cells(surface), free)),
            log_prior,
        )

    def _named(self, cells: WeightedCells, point: Point) -> Parameters:
        """Convert the solver's point to parameters by name."""
        terms = self.formula
        parameters = dict(
            zip([*terms.by_age, *terms.kappas], [*point.by_age, *point.kappa], strict=True)
        )
        if terms.age_trend:
            parameters["time"] = cells.predictor.known[1]
        if terms.cohort is not None:
            parameters["gamma"] = jnp.where(cells.cohorts, point.gamma, jnp.nan)
        return parameters

    @property
    def _has_cohorts(self) -> bool:
        return self.formula.cohort is not None or self._weights.clip > 0

    @property
    def _may_drift(self) -> bool:
        terms = self.formula
        return terms.cohort is not None and terms.cohort_trend and bool(terms.free)

    @property
    def least_years(self) -> int:
        return self._weights.clip + (3 if self.formula.by_age or self._has_cohorts else 1)

    def axes(self) -> dict[str, Axes]:
        terms = self.formula
        return {
            **dict.fromkeys(terms.by_age, ("age",)),
            **dict.fromkeys([*terms.kappas, *["time"] * terms.age_trend], ("year",)),
            **dict.fromkeys(["gamma"] * (terms.cohort is not None), ("cohort",)),
        }

    def check(self, ages: Ages) -> None:
        require_ages(self.name, ages, len(self.formula.period) + self._weights.clip + 1)
        if self._has_cohorts and np.ptp(ages.widths) > 0:
            raise JaxmortError(
                f"{self.name} follows birth cohorts, which age groups of unequal widths ({ages}) "
                "do not define. Select ages in groups of one width, or use cbd or a Lee-Carter "
                "model."
            )
        loadings_of(self.formula, ages)
        if ages.open and ages.ends_notably_early and (self._has_cohorts or not self.formula.age):
            warn(
                f"{self.name} takes the open group {ages.last:g}+ for one age, so its rate and the "
                f"life expectancy can be far off. Leave it out with ages=({ages.first:g}, "
                f"{ages.last - 1:g}), or spread it with jm.ungroup."
            )

    def solve(self, surface: Surface, start: Parameters | None, refit: bool = False) -> Solved:
        terms, weights = self.formula, self._weights.of(surface.exposures > 0, surface.years)
        cells = WeightedCells.of(terms, LINKS[self.link], weights, surface)
        problem, first = cells.problem(), cells.start() if start is None else self._point(start)
        if refit and terms.is_linear:
            # The information depends on the fitted rates alone, which a refit hardly moves.
            solver = problem.weigh(first)
            problem = problem._replace(weigh=lambda _: solver)
        tolerance = _REFIT_TOLERANCE if refit else _FIT_TOLERANCE
        solution = iwls.solve(problem, first, tolerance, _MAX_STEPS, skip=~cells.years.any())
        point, ed = identified(cells, solution.point), parameter_count(cells)
        parameters = self._named(cells, point)
        few_ages = cells.years & ((cells.sizes > 0).sum(axis=0) <= len(terms.period))
        status = worst(
            solution.status,
            flag(few_ages.any() | (surface.deaths.sum() < 5 * ed), Status.WEAK),
            flag(cells.years.sum() < self.least_years, Status.TOO_FEW_DATA),
        )
        if self._may_drift:
            trend = cohort_trend(cells, point) / surface.ages.widths[0]
            status = worst(status, flag(jnp.abs(trend) > _STEEPEST_COHORT_TREND, Status.WEAK))
        return Solved(parameters, status, solution.steps, ed, fitted_years=cells.years)

    def _point(self, parameters: Parameters) -> Point:
        by_age = jnp.array([parameters[name] for name in self.formula.by_age])
        kappa = jnp.stack([parameters[name] for name in self.formula.kappas])
        return Point(by_age, kappa, parameters.get("gamma", jnp.zeros(0)))

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        terms, point, gamma = self.formula, self._point(parameters), parameters.get("gamma")
        if gamma is not None and gamma.ndim == 1:
            gamma = on_cells(gamma, len(ages))
        ones = jnp.ones(point.kappa.shape[1])
        known = jnp.stack([ones, parameters.get("time", ones)])[: len(terms.known)]
        eta = Predictor(terms, loadings_of(terms, ages), known).value(point, gamma)
        return LINKS[self.link].log_rates(eta)

    def trends(self) -> list[Trend]:
        """Let the cohort index settle. Its constraints leave it no trend, so a drift is false."""
        return self._trends(Autoregression(to_mean=True))

    def _trends(self, by_cohort: Process) -> list[Trend]:
        period, cohort = (
            Trend(tuple(self.formula.kappas), RandomWalk()),
            Trend(("gamma",), by_cohort),
        )
        return [period] if self.formula.cohort is None else [period, cohort]

    def effects(self) -> dict[str, tuple[str, ...]]:
        return {"age_trend": ("time",), "period": tuple(self.formula.kappas), "cohort": ("gamma",)}


class _ForecasterWithTime(TrendForecaster):
    """A forecaster in which `time` follows the calendar, whatever the time-series models are."""

    def simulate(
        self, history: History, horizon: Horizon, state: Any, noise: Noise, fixed: Parameters
    ) -> Parameters:
        parameters, used, *_ = self.known(history)
        time, first, last = parameters["time"], jnp.argmax(used), last_true(used)
        step = (time[last] - time[first]) / jnp.maximum(last - first, 1)
        ahead = time[last] + step * jnp.arange(1, horizon.steps + 1)
        paths = super().simulate(history, horizon, state, noise, fixed)
        return paths | {"time": jnp.tile(ahead[:, None], len(noise.shocks))}


def _require_cohorts(name: str, series: Series) -> None:
    if series.cohort:
        raise JaxmortError(
            f"{name} finds the cohorts along the diagonals of period data, but {series.name} is "
            "by cohort already. Give it the period data, or use c-stad."
        )
    if series.step != series.ages.widths[0]:
        raise JaxmortError(
            f"{name} follows birth cohorts, so age groups and periods must be equally wide; those "
            f"of {series.name} are {series.ages.widths[0]:g} and {series.step} years. Use such "
            "data, or use cbd or a Lee-Carter model."
        )
    require_regular(series, name)
