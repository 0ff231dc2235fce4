"""P-splines over age and time."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort import limits
from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.density import Density
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import (
    Forecaster,
    History,
    Horizon,
    Learnt,
    ModelError,
    NoiseShape,
    Trend,
)
from jaxmort.core.model import Model
from jaxmort.core.options import tuning
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError, require_choice, require_count
from jaxmort.models.smoothing.age_spline import AgeSpline, require_ages
from jaxmort.models.smoothing.grouped_spline import spline_log_rates
from jaxmort.models.smoothing.p_spline import PSpline
from jaxmort.models.smoothing.spline_surface import SplineSurface
from jaxmort.numerics.linalg import block_banded
from jaxmort.numerics.poisson import deviance
from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.splines.b_splines import Knots
from jaxmort.numerics.splines.glam import TimeBasis, time_basis, time_knots
from jaxmort.numerics.splines.selection import CRITERIA, criterion_value, pattern_search
from jaxmort.timeseries.constrained_slope import ConstrainedSlope
from jaxmort.timeseries.joint import Noise

# By default the basis over time has a segment per this many years, as the basis over age does.
_YEARS_A_SEGMENT = 5


def _smoothing(parameters: Parameters) -> Array:
    return jnp.stack([parameters["smoothing_age"], parameters["smoothing_time"]])


class PSpline2D(Model):
    """Log rates as a tensor-product P-spline over age and time (Currie, Durban and Eilers 2004).

    `segments` and `smoothing` are (age, time) pairs. By default there is a segment per five
    years each way, and the smoothing is chosen by `criterion`. Missing cells and unfinished
    cohorts are filled in by the penalty. The forecast is constrained, after Camarda (2019). With
    `grouped`, the spline is over single ages, and each age group has the rate of its life table.
    """

    name: ClassVar[str] = "p-spline-2d"
    forecast_error: ClassVar[ModelError] = PSpline.forecast_error
    interpolates: ClassVar[bool] = True
    completes_cohorts: ClassVar[bool] = True
    needs_regular_years: ClassVar[bool] = True
    segments: Any = eqx.field(
        default=None, static=True, converter=lambda pair: pair and tuple(pair)
    )
    smoothing: Any = eqx.field(default=None, converter=tuning)
    criterion: str = eqx.field(default="bic", static=True)
    grouped: bool = eqx.field(default=False, static=True)

    def __check_init__(self) -> None:
        require_choice("criterion", self.criterion, CRITERIA)
        if any(pair is not None and len(pair) != 2 for pair in (self.segments, self.smoothing)):
            raise JaxmortError("segments and smoothing are pairs: for age, then for time.")
        for count in self.segments or ():
            require_count("segments", count, 1, limits.SEGMENTS)
        if self.segments and self.segments[0] * self.segments[1] > limits.COEFFICIENTS:
            raise JaxmortError(
                f"The product of the two numbers of segments must be at most "
                f"{limits.COEFFICIENTS:,}, and they are {self.segments}."
            )

    def axes(self) -> dict[str, Axes]:
        return {
            "coefficient": ("basis", "year"),
            "smoothing_age": (),
            "smoothing_time": (),
            "_tensor": ("basis", "basis"),
        }

    def check(self, ages: Ages) -> None:
        require_ages(self.name, ages)

    @property
    def contract(self) -> Contract:
        forecaster = partial(
            _PenaltyForecaster, self, completes_cohorts=True, error=self.forecast_error
        )
        usual = super().contract.with_estimator(maximises_likelihood=True)
        return replace(usual, published_forecaster=forecaster, density=self._density())

    def _density(self) -> Density:
        return Density(
            lambda surface, fitted: fitted["_tensor"][: self._time(surface)[0].live.size],
            lambda surface, _, free: {"coefficient": self._time(surface)[0].by_year(free)},
            lambda surface, fitted, free: (
                -self._sheet(surface, _smoothing(fitted)).roughness(free) / 2
            ),
        )

    def trends(self) -> list[Trend]:
        return [Trend(("coefficient",), ConstrainedSlope())]

    def _spline(self, ages: Ages) -> AgeSpline:
        segments = self.segments and self.segments[0]
        return (AgeSpline.within if self.grouped else AgeSpline)(ages, segments)

    def _sheet(self, surface: Surface, smoothing: Array) -> SplineSurface:
        return SplineSurface(
            self._spline(surface.ages),
            self._time(surface)[0],
            surface.deaths,
            surface.exposures,
            smoothing,
            surface.ages if self.grouped else None,
        )

    def _time(self, surface: Surface) -> tuple[TimeBasis, Knots]:
        segments = self.segments and self.segments[1]
        return time_basis(surface.years, surface.n_years, _YEARS_A_SEGMENT, segments)

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        point = None if start is None else start["_tensor"]
        if self.smoothing is not None:
            smoothing = jnp.asarray(self.smoothing)
        elif start is not None:
            smoothing = _smoothing(start)
        else:
            smoothing, point = self._choose(jax.lax.stop_gradient(surface))
        sheet = self._sheet(surface, smoothing)
        found = iwls.solve(sheet.problem(), sheet.start() if point is None else point, 1e-7)
        expected, variances = sheet.expected(found.point), sheet.variances(found.point)
        parameters = {
            "coefficient": sheet.time.by_year(found.point),
            "smoothing_age": smoothing[0],
            "smoothing_time": smoothing[1],
            "_tensor": found.point,
        }
        errors = jax.lax.stop_gradient(jnp.sqrt(variances))
        return Solved(parameters, found.status, found.steps, (variances * expected).sum(), errors)

    def _choose(self, surface: Surface) -> tuple[Array, Array]:
        """Choose the two smoothing parameters by pattern search, and return them with a start."""
        first = jnp.array([1.0, 3.0])
        pilot = self._sheet(surface, 10**first)
        start = iwls.iterate(pilot.problem(), pilot.start(), 10.0, 50).point
        information = pilot.information(start)

        def score(logs: Array, start: Array) -> tuple[Array, Array]:
            # The weights hardly change with the smoothing, so one step from the best fit so far,
            # with the pilot's information, is close enough to compare neighbours.
            sheet = replace(pilot, smoothing=10**logs)
            factor = block_banded.factorise(information + sheet.penalty())
            point = start - factor.solve(jax.grad(sheet.problem().loss)(start))
            misfit = deviance(sheet.deaths, sheet.exposures, sheet.log_rates(point))
            ed = factor.trace_with(information)
            return criterion_value(self.criterion, misfit, ed, sheet.exposures), point

        logs, point = pattern_search(score, first, start, (-3.0, 8.0))
        return 10**logs, point

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return self.extrapolated(parameters, ages, ages)

    def extrapolated(self, parameters: Parameters, fitted: Ages, wanted: Ages) -> Array:
        return spline_log_rates(
            self._spline(fitted), parameters["coefficient"], wanted, self.grouped
        )


class _PenaltyForecaster(Forecaster):
    """A forecaster that refits with the future as missing data, and draws from the posterior."""

    reads_data: ClassVar[bool] = True
    model: PSpline2D

    def noise_shape(self, history: History, steps: int) -> NoiseShape:
        assert history.surface is not None
        years, count = np.asarray(history.surface.years), int(history.surface.n_years)
        given = self.model.segments and self.model.segments[1]
        knots = time_knots(years, np.asarray(count), _YEARS_A_SEGMENT, given)
        reach = steps * (years[1] - years[0]) / knots.width
        # Round up, so that few sizes need compiling.
        size = 16 * math.ceil((knots.segments + 4 + reach) / 16)
        return NoiseShape(0, size * history.parameters["_tensor"].shape[1])

    def learn(self, history: History, horizon: Horizon, like: Any) -> Learnt:
        parameters, used, surface, *_ = history
        assert surface is not None
        size, knots = (
            horizon.deviates // parameters["_tensor"].shape[1],
            self.model._time(surface)[1],
        )
        last = jnp.max(jnp.where(used, surface.years, -jnp.inf))
        future = last + (surface.years[1] - surface.years[0]) * jnp.arange(1, horizon.steps + 1)
        segments = jnp.ceil((future[horizon.wanted - 1] - knots.start) / knots.width)
        knots = knots._replace(segments=segments)
        sheet = replace(
            self.model._sheet(surface, _smoothing(parameters)),
            time=TimeBasis.of(surface.years, knots, size),
            deaths=surface.deaths * used,
            exposures=surface.exposures * used,
        )
        found = iwls.solve(sheet.problem(), sheet.start(), 1e-7)
        factor = sheet.factor(found.point)
        return Learnt((found.point, factor, TimeBasis.of(future, knots, size).matrix), found.status)

    def simulate(
        self, history: History, horizon: Horizon, state: Any, noise: Noise, fixed: Parameters
    ) -> Parameters:
        point, factor, ahead = state
        draws = point + jax.vmap(factor.colour)(noise.coefficients.reshape(-1, *point.shape))
        return {"coefficient": jnp.einsum("st,pta->asp", ahead, draws)}
