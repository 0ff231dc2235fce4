"""Smooth hazards, their densities and modes, and densities aligned at the mode."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmort.ages import Ages
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.demography.measures import ADULT_MODE_FROM
from jaxmort.errors import JaxmortError
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.solvers.solution import Solution
from jaxmort.numerics.splines.b_splines import Knots, Roughness, Shape, basis, differences, evaluate
from jaxmort.numerics.splines.curve import Curve

# Hazards are extended at least to this age in years, as in Basellini (2020, ch. 3).
OLDEST_AGE = 120
# The spacing of the grid for densities, in years. Modes are refined between its points.
GRID_STEP = 0.5
# Each coefficient of a log hazard must rise by this much, under a penalty of this weight, which
# keeps the extrapolation rising (Basellini 2020, ch. 3).
_LEAST_RISE, _RISE_WEIGHT = 0.1, 1e4
# This cap on the log hazard lies far beyond any survivor. It keeps a wild extrapolation from
# overflowing.
_LARGEST_LOG_HAZARD = 3.0


def whole_ages(ages: Ages) -> np.ndarray:
    """Return the data's single ages, continued to where nobody is left."""
    return np.arange(ages.first, max(OLDEST_AGE, ages.last + 5) + 1)


def fine_grid(ages: Ages) -> np.ndarray:
    return np.arange(ages.first, whole_ages(ages)[-1] + GRID_STEP / 2, GRID_STEP)


def require_single_ages(name: str, ages: Ages) -> None:
    if not ages.single_years or len(ages) < 15:
        raise JaxmortError(
            f"{name} needs at least 15 single years of age; the data have {len(ages)} groups "
            f"({ages}). Spread grouped ages with jaxmort.ungroup (jaxmort ungroup)."
        )


def oldest_observed(surface: Surface) -> Array:
    return jnp.max(
        jnp.where(surface.without_lump.exposures > 0, surface.ages.starts[:, None], 0), axis=0
    )


def hazard_knots(ages: Ages, years_a_segment: int) -> Knots:
    span = whole_ages(ages)
    return Knots.over(span[0], span[-1], int(np.ptp(span)) // years_a_segment)


def smooth_years(
    surface: Surface,
    years_a_segment: int,
    logs: tuple[float, float],
    start: Parameters | None,
) -> tuple[Solution, Knots]:
    """Fit each year's log hazard as a rising spline. A `start` has `_hazard` and `_smoothing`."""
    knots = hazard_knots(surface.ages, years_a_segment)
    size = knots.segments + 3
    rising = Shape(differences(size, 1), _LEAST_RISE, _RISE_WEIGHT)
    curve = Curve(basis(surface.ages.starts, knots), Roughness.of(size), rising)

    def one(deaths: Array, exposures: Array, start: tuple[Array, Array] | None) -> Solution:
        if start is None:
            return curve.fit(deaths, exposures, None, logs=logs)
        return curve.fit(deaths, exposures, jnp.maximum(start[1], 10 ** logs[0]), start[0])

    earlier = (start["_hazard"], start["_smoothing"]) if start else None
    single = surface.without_lump
    return map_columns(one, single.deaths, single.exposures, earlier, batch=140), knots


class Modes(NamedTuple):
    ages: Array
    found: Array


@dataclass(frozen=True)
class Hazards:
    """A spline of the log hazard for each year, and the grid on which densities are taken."""

    coefficients: Float[Array, "basis year"]
    knots: Knots
    grid: np.ndarray

    @property
    def log_densities(self) -> Float[Array, "grid year"]:
        log_hazard = basis(self.grid, self.knots) @ self.coefficients
        return jnp.minimum(log_hazard, _LARGEST_LOG_HAZARD) - _cumulative(log_hazard)

    def modes(self, oldest: Array) -> Modes:
        """Find the highest local maximum of each adult density below the `oldest` age."""
        log_density = jax.lax.stop_gradient(self.log_densities)
        adult = (self.grid[:, None] >= ADULT_MODE_FROM) & (self.grid[:, None] < oldest)
        peaks = highest_peak(log_density, adult)

        def refine(coefficients: Array, near: Array) -> Array:
            def slope(age: Array) -> Array:
                value, change = jax.jvp(
                    lambda x: evaluate(coefficients, self.knots, x), (age,), (jnp.ones(()),)
                )
                return change - jnp.exp(jnp.minimum(value, _LARGEST_LOG_HAZARD))

            return stationary_point(slope, near)

        return Modes(
            jax.vmap(refine, -1)(self.coefficients, jnp.asarray(self.grid)[peaks.ages]), peaks.found
        )

    def aligned(self, shifts: Array) -> Float[Array, "grid year"]:
        """Return log densities at the grid plus each year's shift, of mass 1 from the first age."""

        def log_hazard_of(coefficients: Array, shift: Array) -> Array:
            return evaluate(coefficients, self.knots, self.grid + shift)

        log_hazard = jax.vmap(log_hazard_of, -1, -1)(self.coefficients, shifts)
        log_hazard = jnp.minimum(log_hazard, _LARGEST_LOG_HAZARD)
        # Integrate the hazard between the first age and the first shifted point by Gauss's rule.
        nodes, weights = np.polynomial.legendre.leggauss(4)
        early = jax.vmap(evaluate, (-1, None, -1))(
            self.coefficients, self.knots, self.grid[0] + shifts * (nodes[:, None] + 1) / 2
        )
        return log_hazard - _cumulative(log_hazard) - jnp.exp(early) @ weights * shifts / 2


def _cumulative(log_hazard: Array) -> Array:
    """Integrate the hazard along the grid by the trapezoidal rule."""
    hazard = jnp.exp(jnp.minimum(log_hazard, _LARGEST_LOG_HAZARD))
    return (jnp.cumsum(hazard, axis=0) - (hazard + hazard[0]) / 2) * GRID_STEP


def highest_peak(values: Array, allowed: ArrayLike = True) -> Modes:
    """Find the position along the first axis of the highest allowed local maximum."""
    peak = (values >= jnp.roll(values, 1, axis=0)) & (values > jnp.roll(values, -1, axis=0))
    peak = peak.at[0].set(False).at[-1].set(False) & allowed
    return Modes(jnp.argmax(jnp.where(peak, values, -jnp.inf), axis=0), peak.any(axis=0))


def stationary_point(slope: Callable[[Array], Array], near: Array) -> Array:
    """Find the root of a falling `slope` within a grid step of `near`, by Newton's method.

    It takes four steps of `age - slope(age) / slope'(age)`, which converge in their derivatives
    too.
    """

    def step(_: int, age: Array) -> Array:
        value, bend = jax.jvp(slope, (age,), (jnp.ones(()),))
        return jnp.clip(age - value / jnp.minimum(bend, -1e-9), near - GRID_STEP, near + GRID_STEP)

    return jax.lax.fori_loop(0, 4, step, near)
