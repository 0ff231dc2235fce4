"""The Sum of Smooth Exponentials."""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Trend
from jaxmort.core.options import tuning
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError
from jaxmort.models.life_stages import STAGES, Staged, rough_stages, stacked_rates
from jaxmort.numerics.linalg import block_banded
from jaxmort.numerics.poisson import rounding_noise
from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.splines.b_splines import Knots, Shape, differences, extrapolating_basis
from jaxmort.numerics.splines.glam import TimeBasis, time_basis
from jaxmort.timeseries.random_walk import RandomWalk

_RIDGE = 1e-4
_LEAST_SLOPE = 0.03
_MOST_GROWTH = 2.0
# The thesis gives childhood and the hump a segment per three years and senescence one per two.
# Here all share the finer basis, which makes the system banded; these factors keep each
# penalty's meaning: that over age is summed over more coefficients, that over time less steep.
_COARSENESS = np.array([1.5, 1.5, 1.0])


class Part(NamedTuple):
    """One component's spline over the ages from 1 on."""

    knots: Knots
    basis: np.ndarray
    roughness: np.ndarray
    shape: Shape

    @property
    def positions(self) -> np.ndarray:
        return self.knots.start + self.knots.width * (np.arange(self.basis.shape[1]) - 1)


@cache
def parts_of(ages: Ages) -> tuple[Part, ...]:
    parts = []
    for stage in STAGES:
        last = min(stage.last_age, ages.last)
        knots = (
            Knots.over(1.0, 110.0, 16)
            if stage.name == "childhood"
            else Knots.over(1.0, last, int(last) // 3)
        )
        basis = extrapolating_basis(np.arange(1.0, last + 1), knots)
        positions = knots.start + knots.width * (np.arange(basis.shape[1]) - 1)
        parts.append(
            Part(
                knots,
                basis,
                differences(len(positions), stage.order),
                stage.shape(positions, _LEAST_SLOPE),
            )
        )
    return tuple(parts)


@dataclass(frozen=True)
class _Composite:
    """The penalised composite-link likelihood of (time, coefficient) arrays, ages from 1 on."""

    parts: tuple[Part, ...]
    time: TimeBasis
    deaths: Array
    exposures: Array
    over_age: Array
    over_time: Array

    def split(self, coefficients: Array) -> list[Array]:
        return jnp.split(coefficients, np.cumsum([part.basis.shape[1] for part in self.parts])[:-1])

    def rates(self, point: Array) -> Array:
        curves = zip(self.parts, self.split(self.time.by_year(point)), strict=True)
        return stacked_rates([part.basis @ own for part, own in curves], len(self.deaths))

    @property
    def _shape(self) -> Shape:
        least = np.concatenate(
            [np.broadcast_to(part.shape.least, len(part.shape.rows)) for part in self.parts]
        )
        return Shape(
            _diagonal([part.shape.rows for part in self.parts]),
            least[:, None],
            self.parts[0].shape.weight,
        )

    def _by_coefficient(self, values: Any) -> Array:
        return jnp.repeat(values, np.array([part.basis.shape[1] for part in self.parts]))

    def problem(self) -> iwls.Problem:
        def loss(point: Array) -> Array:
            total, live = self.rates(point).sum(axis=0), point.T * self.time.live
            penalty = self._by_coefficient(_RIDGE / _COARSENESS) @ (live**2).sum(axis=1)
            penalty += (
                (self.time.second_differences @ point) ** 2 * self._by_coefficient(self.over_time)
            ).sum()
            for part, own, weight in zip(self.parts, self.split(live), self.over_age, strict=True):
                penalty += weight * ((part.roughness @ own) ** 2).sum()
            return (self.exposures * total - self.deaths * jnp.log(total)).sum() + penalty / 2

        def shape(point: Array, anchor: Array) -> Array:
            weights = self._shape.weights(anchor.T) * self.time.live
            return (weights * (self._shape.rows @ point.T - self._shape.least) ** 2).sum() / 2

        return iwls.Problem(
            loss,
            lambda point: self._factor(point)[0].solve,
            10 * rounding_noise(self.deaths),
            shape,
            refinements=15,
        )

    def _factor(self, point: Array) -> tuple[block_banded.Factor, Array]:
        rates, count = self.rates(point), len(self.deaths)
        roots = rates * jnp.sqrt(self.exposures / rates.sum(axis=0) + 1e-300)
        design = jnp.concatenate(
            [
                root.T[:, None] * np.pad(part.basis, [(0, count - len(part.basis)), (0, 0)]).T
                for part, root in zip(self.parts, roots, strict=True)
            ],
            axis=1,
        )
        by_year = design @ jnp.swapaxes(design, 1, 2)
        rough = block_diag(
            *(
                weight * (part.roughness.T @ part.roughness)
                for part, weight in zip(self.parts, self.over_age, strict=True)
            )
        )
        rows = self._shape.rows
        own = (
            rough
            + jnp.diag(self._by_coefficient(_RIDGE / _COARSENESS))
            + (self._shape.weights(point.T).T[:, None] * rows.T) @ rows
        )
        information = self.time.information(by_year)
        penalty = self.time.penalty(own, self._by_coefficient(self.over_time))
        return block_banded.factorise(information + penalty), information

    def effective_dimension(self, point: Array) -> Array:
        factor, information = self._factor(point)
        return factor.trace_with(information)


def _diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    return np.block(
        [[a if a is b else np.zeros((len(a), b.shape[1])) for b in blocks] for a in blocks]
    )


class SSE(Staged):
    """Rates as the sum of three smooth components: falling childhood, a log-concave hump in early
    adulthood, and rising senescence (Camarda, Eilers and Gampe 2016).

    Each is a P-spline over age and time, with weights `age_smoothing` and `time_smoothing` in
    that order. Age 0 keeps its observed rate. One year of data is enough.
    """

    name: ClassVar[str] = "sse"
    takes_open_cohorts: ClassVar[bool] = False
    needs_regular_years: ClassVar[bool] = True
    age_smoothing: Any = eqx.field(default=(1e3, 10**3.5, 10**3.5), converter=tuning)
    time_smoothing: Any = eqx.field(default=(1e2, 10**2.5, 1e-5), converter=tuning)

    def __check_init__(self) -> None:
        if len(self.age_smoothing) != 3 or len(self.time_smoothing) != 3:
            raise JaxmortError("Give three smoothing weights: childhood, early adult, senescent.")

    @property
    def least_years(self) -> int:
        return 1

    def axes(self) -> dict[str, Axes]:
        return {
            "log_infant_rate": ("year",),
            **dict.fromkeys(self.components, ("basis", "year")),
            "_tensor": ("basis", "basis"),
        }

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        parts, (time, knots) = parts_of(surface.ages), time_basis(surface.years, surface.n_years, 2)
        over_age = jnp.asarray(self.age_smoothing) / _COARSENESS
        over_time = jnp.asarray(self.time_smoothing) * _COARSENESS**3
        composite = _Composite(
            parts, time, surface.deaths[1:], surface.exposures[1:], over_age, over_time
        )
        if start is None:
            rough = jnp.vstack(
                rough_stages(jax.lax.stop_gradient(surface), [part.positions for part in parts])
            )
            centres = knots.start + knots.width * (np.arange(time.live.size) - 1)
            nearby = jax.nn.softmax(
                -(((centres[:, None] - surface.years) / (2 * knots.width)) ** 2), axis=1
            )
            first = time.live[:, None] * nearby @ rough.T
        else:
            first = start["_tensor"]
        found = iwls.solve(composite.problem(), first, 1e-4, 300, skip=~surface.has_data.any())
        parameters = dict(
            zip(self.components, composite.split(time.by_year(found.point)), strict=True)
        )
        parameters |= {"log_infant_rate": surface.log_rates[0], "_tensor": found.point}
        ed = composite.effective_dimension(found.point) + surface.has_data.sum()
        return Solved(parameters, found.status, found.steps, ed)

    def component_log_rates(self, parameters: Parameters, ages: Ages, last: float) -> list[Array]:
        """Each component from age 1 to its own last age; senescence runs on to `last`."""
        childhood, hump, old = parts_of(ages)
        bases = (
            childhood.basis,
            hump.basis,
            extrapolating_basis(np.arange(1.0, last + 1), old.knots),
        )
        return [
            basis @ parameters[name] for basis, name in zip(bases, self.components, strict=True)
        ]

    def rates_up_to(self, parameters: Parameters, ages: Ages, last: float) -> Array:
        later = stacked_rates(self.component_log_rates(parameters, ages, last), int(last))
        infants = np.array([1, 0, 0])[:, None, None] * jnp.exp(parameters["log_infant_rate"])
        return jnp.concatenate([infants, later], axis=1)

    def component_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return self.rates_up_to(parameters, ages, ages.last)

    def extrapolated(self, parameters: Parameters, fitted: Ages, wanted: Ages) -> Array:
        return jnp.log(self.rates_up_to(parameters, fitted, wanted.last).sum(axis=0))

    def trends(self) -> list[Trend]:
        return [Trend(("log_infant_rate", *self.components), RandomWalk())]

    def from_trend_scale(self, paths: Parameters, parameters: Parameters) -> Parameters:
        """Where a component is hidden its drift is arbitrary, and would grow without limit."""
        return paths | {
            name: jnp.minimum(paths[name], paths[name][:, :1] + np.log(_MOST_GROWTH))
            for name in self.components
        }
