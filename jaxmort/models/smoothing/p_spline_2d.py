"""P-splines over age and time."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.density import Density
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Forecaster, History, Horizon, Learnt, NoiseShape, Trend
from jaxmort.core.model import Model
from jaxmort.core.options import tuning
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError, require_choice, require_count
from jaxmort.models.smoothing.age_spline import AgeSpline, require_ages
from jaxmort.numerics.linalg import block_banded
from jaxmort.numerics.poisson import deviance, rounding_noise, working_start
from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.splines.b_splines import Knots
from jaxmort.numerics.splines.glam import TimeBasis, time_basis, time_knots
from jaxmort.numerics.splines.selection import CRITERIA, criterion_value, pattern_search
from jaxmort.timeseries.constrained_slope import ConstrainedSlope
from jaxmort.timeseries.joint import Noise

_YEARS_A_SEGMENT = 5


@dataclass(frozen=True)
class _Sheet:
    """The penalised likelihood of (time, age) coefficients."""

    spline: AgeSpline
    time: TimeBasis
    deaths: Array
    exposures: Array
    smoothing: Array

    def log_rates(self, point: Array) -> Array:
        return self.spline.basis() @ self.time.by_year(point)

    def expected(self, point: Array) -> Array:
        return self.exposures * jnp.exp(jnp.where(self.exposures > 0, self.log_rates(point), 0))

    def _outer_rows(self) -> np.ndarray:
        basis = self.spline.basis()
        return basis[:, :, None] * basis[:, None, :]

    def information(self, weights: Array) -> Array:
        return self.time.information(jnp.tensordot(weights, self._outer_rows(), axes=(0, 0)))

    def penalty(self) -> Array:
        own = self.spline.roughness.matrix(self.smoothing[0])
        return self.time.penalty(own, jnp.full(len(own), self.smoothing[1]))

    def factor(self, weights: Array) -> block_banded.Factor:
        return block_banded.factorise(self.information(weights) + self.penalty())

    def start(self) -> Array:
        weights, log_rates = working_start(self.deaths, self.exposures)
        return self.factor(weights).solve(
            self.time.matrix.T @ (weights * log_rates).T @ self.spline.basis()
        )

    def roughness(self, point: Array) -> Array:
        over_age = self.spline.roughness.value(point.T * self.time.live, self.smoothing[0])
        return over_age + self.smoothing[1] * ((self.time.second_differences @ point) ** 2).sum()

    def problem(self) -> iwls.Problem:
        def loss(point: Array) -> Array:
            fit = (self.expected(point) - self.deaths * self.log_rates(point)).sum()
            return fit + self.roughness(point) / 2

        noise = 10 * rounding_noise(self.deaths)
        return iwls.Problem(loss, lambda point: self.factor(self.expected(point)).solve, noise)

    def variances(self, factor: block_banded.Factor) -> Array:
        return jnp.tensordot(
            self._outer_rows(), self.time.covariances(factor.inverse_blocks()), ((1, 2), (1, 2))
        )


class PSpline2D(Model):
    """Log rates as a tensor-product P-spline over age and time (Currie, Durban and Eilers 2004).

    `segments` and `smoothing` are (age, time) pairs. By default there is a segment per five
    years each way, and the smoothing is chosen by `criterion`. Missing cells and unfinished
    cohorts are filled in by the penalty. The forecast is constrained, after Camarda (2019).
    """

    name: ClassVar[str] = "p-spline-2d"
    interpolates: ClassVar[bool] = True
    completes_cohorts: ClassVar[bool] = True
    needs_regular_years: ClassVar[bool] = True
    segments: Any = eqx.field(
        default=None, static=True, converter=lambda pair: pair and tuple(pair)
    )
    smoothing: Any = eqx.field(default=None, converter=tuning)
    criterion: str = eqx.field(default="bic", static=True)

    def __check_init__(self) -> None:
        require_choice("criterion", self.criterion, CRITERIA)
        if any(pair is not None and len(pair) != 2 for pair in (self.segments, self.smoothing)):
            raise JaxmortError("segments and smoothing are pairs: for age, then for time.")
        for count in self.segments or ():
            require_count("segments", count)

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
        forecaster = partial(_PenaltyForecaster, self, completes_cohorts=True)
        usual = super().contract.with_estimator(maximises_likelihood=True)
        return replace(usual, published_forecaster=forecaster, density=self._density())

    def _density(self) -> Density:
        def sheet(surface: Surface, fitted: Parameters) -> _Sheet:
            smoothing = jnp.stack([fitted["smoothing_age"], fitted["smoothing_time"]])
            cells = surface.deaths, surface.exposures
            return _Sheet(self._spline(surface.ages), self._time(surface)[0], *cells, smoothing)

        return Density(
            lambda surface, fitted: fitted["_tensor"][: self._time(surface)[0].live.size],
            lambda surface, _, free: {"coefficient": self._time(surface)[0].by_year(free)},
            lambda surface, fitted, free: -sheet(surface, fitted).roughness(free) / 2,
        )

    def trends(self) -> list[Trend]:
        return [Trend(("coefficient",), ConstrainedSlope())]

    def _spline(self, ages: Ages) -> AgeSpline:
        return AgeSpline(ages, self.segments and self.segments[0])

    def _time(self, surface: Surface) -> tuple[TimeBasis, Knots]:
        segments = self.segments and self.segments[1]
        return time_basis(surface.years, surface.n_years, _YEARS_A_SEGMENT, segments)

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        spline, time = self._spline(surface.ages), self._time(surface)[0]
        data = (surface.deaths, surface.exposures)
        point = None if start is None else start["_tensor"]
        if self.smoothing is not None:
            smoothing = jnp.asarray(self.smoothing)
        elif start is not None:
            smoothing = jnp.stack([start["smoothing_age"], start["smoothing_time"]])
        else:
            smoothing, point = self._choose(spline, time, *jax.lax.stop_gradient(data))
        sheet = _Sheet(spline, time, *data, smoothing)
        found = iwls.solve(sheet.problem(), sheet.start() if point is None else point, 1e-7)
        expected = sheet.expected(found.point)
        variances = sheet.variances(sheet.factor(expected))
        parameters = {
            "coefficient": time.by_year(found.point),
            "smoothing_age": smoothing[0],
            "smoothing_time": smoothing[1],
            "_tensor": found.point,
        }
        errors = jax.lax.stop_gradient(jnp.sqrt(variances))
        return Solved(parameters, found.status, found.steps, (variances * expected).sum(), errors)

    def _choose(
        self, spline: AgeSpline, time: TimeBasis, deaths: Array, exposures: Array
    ) -> tuple[Array, Array]:
        first = jnp.array([1.0, 3.0])
        pilot = _Sheet(spline, time, deaths, exposures, 10**first)
        start = iwls.iterate(pilot.problem(), pilot.start(), 10.0, 50).point
        information = pilot.information(pilot.expected(start))

        def score(logs: Array, start: Array) -> tuple[Array, Array]:
            # The weights hardly change with the smoothing, so one step from the best fit so far,
            # with the pilot's information, is close enough to compare neighbours.
            sheet = _Sheet(spline, time, deaths, exposures, 10**logs)
            factor = block_banded.factorise(information + sheet.penalty())
            point = start - factor.solve(jax.grad(sheet.problem().loss)(start))
            misfit = deviance(deaths, exposures, sheet.log_rates(point))
            ed = factor.trace_with(information)
            return criterion_value(self.criterion, misfit, ed, exposures), point

        logs, point = pattern_search(score, first, start, (-3.0, 8.0))
        return 10**logs, point

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return self.extrapolated(parameters, ages, ages)

    def extrapolated(self, parameters: Parameters, fitted: Ages, wanted: Ages) -> Array:
        return self._spline(fitted).basis(wanted) @ parameters["coefficient"]


class _PenaltyForecaster(Forecaster):
    """Refits with the future as missing data, and draws coefficients from their posterior."""

    reads_data: ClassVar[bool] = True
    model: PSpline2D

    def noise_shape(self, history: History, steps: int) -> NoiseShape:
        assert history.surface is not None
        years, count = np.asarray(history.surface.years), int(history.surface.n_years)
        given = self.model.segments and self.model.segments[1]
        knots = time_knots(years, np.asarray(count), _YEARS_A_SEGMENT, given)
        reach = steps * (years[1] - years[0]) / knots.width
        # Rounded up, so that few sizes need compiling.
        size = 16 * math.ceil((knots.segments + 4 + reach) / 16)
        return NoiseShape(0, size * history.parameters["_tensor"].shape[1])

    def learn(self, history: History, horizon: Horizon, like: Any) -> Learnt:
        parameters, used, surface, _ = history
        assert surface is not None
        size, knots = (
            horizon.deviates // parameters["_tensor"].shape[1],
            self.model._time(surface)[1],
        )
        last = jnp.max(jnp.where(used, surface.years, -jnp.inf))
        future = last + (surface.years[1] - surface.years[0]) * jnp.arange(1, horizon.steps + 1)
        segments = jnp.ceil((future[horizon.wanted - 1] - knots.start) / knots.width)
        knots = knots._replace(segments=segments)
        sheet = _Sheet(
            self.model._spline(surface.ages),
            TimeBasis.of(surface.years, knots, size),
            surface.deaths * used,
            surface.exposures * used,
            jnp.stack([parameters["smoothing_age"], parameters["smoothing_time"]]),
        )
        found = iwls.solve(sheet.problem(), sheet.start(), 1e-7)
        factor = sheet.factor(sheet.expected(found.point))
        return Learnt((found.point, factor, TimeBasis.of(future, knots, size).matrix), found.status)

    def simulate(
        self, history: History, horizon: Horizon, state: Any, noise: Noise, fixed: Parameters
    ) -> Parameters:
        point, factor, ahead = state
        draws = point + jax.vmap(factor.colour)(noise.coefficients.reshape(-1, *point.shape))
        return {"coefficient": jnp.einsum("st,pta->asp", ahead, draws)}
