"""P-splines over age and time."""

from dataclasses import dataclass
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.errors import JaxmortError, require_choice, require_count
from jaxmort.models.interface import Axes, Parameters, Solved, Surface, tuning
from jaxmort.models.projection import Projecting
from jaxmort.models.smoothing.age_spline import AgeSpline, require_ages
from jaxmort.numerics import block_banded, iwls
from jaxmort.numerics.glam import TimeBasis, time_basis
from jaxmort.numerics.poisson import deviance, rounding_noise, working_start
from jaxmort.numerics.selection import CRITERIA, criterion_value, pattern_search
from jaxmort.numerics.splines import Knots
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

    def problem(self) -> iwls.Problem:
        def loss(point: Array) -> Array:
            fit = (self.expected(point) - self.deaths * self.log_rates(point)).sum()
            over_age = self.spline.roughness.value(point.T * self.time.live, self.smoothing[0])
            over_time = self.smoothing[1] * ((self.time.second_differences @ point) ** 2).sum()
            return fit + (over_age + over_time) / 2

        noise = 10 * rounding_noise(self.deaths)
        return iwls.Problem(loss, lambda point: self.factor(self.expected(point)).solve, noise)

    def variances(self, factor: block_banded.Factor) -> Array:
        return jnp.tensordot(
            self._outer_rows(), self.time.covariances(factor.inverse_blocks()), ((1, 2), (1, 2))
        )


class PSpline2D(Projecting):
    """Log rates as a tensor-product P-spline over age and time (Currie, Durban and Eilers 2004).

    `segments` and `smoothing` are (age, time) pairs. By default there is a segment per five
    years each way, and the smoothing is chosen by `criterion`. Missing cells, unfinished
    cohorts and the future are all filled in by the penalty.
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

    def deviate_count(self, parameters: Parameters, surface: Surface, steps: int) -> int:
        knots = self._time(surface)[1]
        reach = steps * (surface.years[1] - surface.years[0]) / knots.width
        # Rounded up, so that few sizes need compiling.
        return 16 * int(np.ceil((knots.segments + 4 + reach) / 16)) * parameters["_tensor"].shape[1]

    def project(
        self, parameters: Parameters, surface: Surface, used: Array, horizon: Array, noise: Noise
    ) -> tuple[Parameters, Array]:
        """Refit with the future as missing data, and draw coefficients from their posterior."""
        steps, width = noise.shocks.shape[1], parameters["_tensor"].shape[1]
        size, knots = noise.coefficients.shape[1] // width, self._time(surface)[1]
        last = jnp.max(jnp.where(used, surface.years, -jnp.inf))
        future = last + (surface.years[1] - surface.years[0]) * jnp.arange(1, steps + 1)
        knots = knots._replace(segments=jnp.ceil((future[horizon - 1] - knots.start) / knots.width))
        sheet = _Sheet(
            self._spline(surface.ages),
            TimeBasis.of(surface.years, knots, size),
            surface.deaths * used,
            surface.exposures * used,
            jnp.stack([parameters["smoothing_age"], parameters["smoothing_time"]]),
        )
        found = iwls.solve(sheet.problem(), sheet.start(), 1e-7)
        factor = sheet.factor(sheet.expected(found.point))
        draws = found.point + jax.vmap(factor.colour)(noise.coefficients.reshape(-1, size, width))
        ahead = TimeBasis.of(future, knots, size)
        return {"coefficient": jax.vmap(ahead.by_year, out_axes=-1)(draws)}, found.status
