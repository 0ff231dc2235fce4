"""The standard as a spline, the warp of its age axis, and the rates that a density implies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmort.ages import Ages
from jaxmort.documentation import documented
from jaxmort.models.stad.landmarks import GRID_STEP, highest_peak, stationary_point
from jaxmort.numerics.poisson import observed_log_rates, penalised, rounding_noise, with_slopes
from jaxmort.numerics.settings import with_usual_settings
from jaxmort.numerics.solvers.newton import Quadratic, minimise
from jaxmort.numerics.solvers.solution import Solution
from jaxmort.numerics.splines.b_splines import Knots, basis, differences, evaluate

# This floor on a log density keeps it from underflowing to zero when it is exponentiated.
LOWEST_LOG_DENSITY = -300.0


@documented
@with_usual_settings
def warp(
    age: ArrayLike,
    mode: ArrayLike,
    s: ArrayLike,
    b_lower: ArrayLike,
    b_upper: ArrayLike,
    c_lower: ArrayLike = 0.0,
    d_lower: ArrayLike = 0.0,
) -> Array:
    """Return the age of the standard that corresponds to `age` (Basellini 2020, eq. 3.2 and 5.2).

    With `y = age - mode - s` it is `mode + b_lower y + c_lower y**2 + d_lower y**3` up to the
    shifted mode, and `mode + b_upper y` above it.

    Args:
        age: The ages to warp.
        mode: The standard's modal age.
        s: The shift.
        b_lower: The slope below the mode.
        b_upper: The slope above it.
        c_lower: The quadratic term below the mode.
        d_lower: The cubic one.

    Returns:
        Ages of the standard.

    Examples:
        >>> warped = jm.functions.warp(ages, 80.0, 3.0, 1.1, 1.2)
    """
    y = jnp.asarray(age) - mode - s
    return jnp.where(y <= 0, b_lower + y * (c_lower + y * d_lower), b_upper) * y + mode


@dataclass(frozen=True)
class StandardSpline:
    """A log density on a grid, as a spline whose tails run on in straight lines."""

    grid: np.ndarray
    years_a_segment: float
    smoothing: float

    @property
    def knots(self) -> Knots:
        span = np.ptp(self.grid)
        return Knots.over(self.grid[0], self.grid[-1], max(1, round(span / self.years_a_segment)))

    def _normal(self, weights: ArrayLike) -> tuple[Array, Array]:
        design, rough = basis(self.grid, self.knots), differences(self.knots.segments + 3, 2)
        weighted = design.T * weights
        return weighted @ design + self.smoothing * rough.T @ rough, weighted

    def fit(self, log_density: Array, weights: Array | None = None) -> tuple[Array, Array]:
        """Fit coefficients by penalised least squares, and give their effective dimension too."""
        solve = np.linalg.solve if weights is None else jnp.linalg.solve
        projection = solve(*self._normal(1.0 if weights is None else weights))
        ed = (projection * basis(self.grid, self.knots).T).sum()
        coefficients = jnp.asarray(projection) @ jnp.maximum(log_density, LOWEST_LOG_DENSITY)
        return coefficients, jnp.asarray(ed)

    def log_density(self, coefficients: Array, ages: ArrayLike) -> Array:
        return jnp.clip(
            evaluate(coefficients, self.knots, ages, falling=True), LOWEST_LOG_DENSITY, 50
        )

    def mode(self, coefficients: Array, youngest: float) -> tuple[Array, Array]:
        """Return the highest local maximum from the age `youngest` on, and whether there is one."""
        grid = np.arange(max(self.grid[0], youngest), self.grid[-1], GRID_STEP)
        peak = highest_peak(basis(grid, self.knots) @ coefficients)
        slope = jax.grad(lambda age: evaluate(coefficients, self.knots, age))
        return stationary_point(slope, jnp.asarray(grid)[peak.ages]), peak.found


def tabulated_spline(first_age: float, count: int) -> StandardSpline:
    """Return the spline for a density that is given at single years of age."""
    return StandardSpline(first_age + np.arange(count, dtype=float), 3, 1e-3)


def person_years(deaths: Array, count: int) -> Array:
    """Return `L(x) = l(x + 1) + d(x) / 2` at the first `count` ages."""
    return (jax.lax.cumsum(deaths, reverse=True) - deaths / 2)[:count]


def over_person_years(deaths: Array, total: Array, ages: Ages) -> Array:
    """Return the rates at `ages` of some `deaths` among a life table's `total` deaths.

    Both are given to the end of life.
    """
    count = len(ages)
    if not ages.lumped:
        return deaths[..., :count] / person_years(total, count)
    lumping = np.minimum(np.arange(total.size), count - 1)[:, None] == np.arange(count)
    return (deaths @ lumping) / (person_years(total, total.size) @ lumping)


def rates_of(deaths: Float[Array, "age column"]) -> Array:
    """Divide deaths by `person_years` age by age, which is quicker for many tables."""

    def step(later: Array, dying: Array) -> tuple[Array, Array]:
        return later + dying, dying / (later + dying / 2)

    return jax.lax.scan(step, jnp.zeros_like(deaths[0]), deaths, reverse=True)[1]


def log_rates_of(log_deaths: Array, ages: Ages) -> Array:
    """Return the log rates of a life table with these log deaths, which may have any total."""
    deaths = jnp.exp(log_deaths)
    if ages.lumped:
        return jnp.log(over_person_years(deaths, deaths, ages))
    return log_deaths[: len(ages)] - jnp.log(person_years(deaths, len(ages)))


def competing_scoring(
    causes: Sequence[Callable[[Array], Array]],
    owners: np.ndarray,
    deaths: Float[Array, "cause age"],
    exposures: Array,
) -> Callable[[Array], Quadratic]:
    """Build a loss like `fisher_scoring`'s for several causes of death in one life table.

    Each of `causes` gives log life-table deaths from the coordinates that `owners` assigns to it.
    These reach the other rates only through the person-years, so no full Jacobian is needed.
    """
    count, observed = len(exposures), observed_log_rates(deaths, exposures)
    ranks = [(owners[:index] == owner).sum() for index, owner in enumerate(owners)]

    def quadratic(point: Array) -> Quadratic:
        parts = [with_slopes(cause, point[owners == index]) for index, cause in enumerate(causes)]
        logs = jnp.stack([values for values, _ in parts])
        moves = jnp.stack(
            [parts[owner][1][rank] for owner, rank in zip(owners, ranks, strict=True)]
        )
        dying = jnp.exp(logs)
        lived = person_years(dying.sum(axis=0), count)
        shared = jax.vmap(person_years, (0, None))(dying[owners] * moves, count) / lived
        expected, moves = dying[:, :count] * (exposures / lived), moves[:, :count]
        excess, own = expected - deaths, expected[owners] * moves
        loss = (excess + deaths * (observed - logs[:, :count] + jnp.log(lived))).sum()
        gradient = (excess[owners] * moves - excess.sum(axis=0) * shared).sum(axis=1)
        half = (expected.sum(axis=0) * shared / 2 - own) @ shared.T
        within = (owners == owners[:, None]) * (own @ moves.T)
        return Quadratic(loss, gradient, half + half.T + within)

    return quadratic


def fit_warp(
    likelihood: Callable[[Array], Quadratic],
    deaths: Array,
    start: Array,
    bounds: tuple[ArrayLike, ArrayLike],
    skip: ArrayLike,
    prior: tuple[Array, Array] | None = None,
) -> Solution:
    """Fit one year's warp by `minimise`. `prior` is a normal prior's mean and precision."""

    quadratic = likelihood if prior is None else penalised(likelihood, prior[1], prior[0])
    noise = rounding_noise(deaths)
    return minimise(
        quadratic,
        start,
        lower=bounds[0],
        upper=bounds[1],
        max_steps=300,
        tolerance=1e-8,
        noise=noise,
        skip=skip,
    )
