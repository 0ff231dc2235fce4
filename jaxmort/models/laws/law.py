"""A parametric law: a hazard with a few parameters, fitted to each year."""

import abc
from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.ages import Ages
from jaxmort.errors import JaxmortError, require_choice, require_count
from jaxmort.models.interface import Axes, Parameters, PerYearModel, Solved
from jaxmort.models.laws.coordinates import Coordinates, Parameter
from jaxmort.numerics.dense import solve_positive
from jaxmort.numerics.newton import minimise
from jaxmort.numerics.poisson import newton_scoring, observed_log_rates, rounding_noise, with_slopes
from jaxmort.numerics.status import Status, flag

# What is reported beyond the ends of a bounded support, where the hazard is 0 or infinite.
LOG_RATE_RANGE = (-700.0, float(np.log(100)))
_QUADRATURE = np.polynomial.legendre.leggauss(96)


class Law(PerYearModel):
    """Subclasses give `parameters`, `log_hazard` and `start`.

    `evaluate_at` is the age at which a group's hazard is taken: its `start`, as in the papers,
    its `mid`-point, or (`auto`) the start for single years and the mid-point for wider groups.
    """

    parameters: eqx.AbstractClassVar[tuple[Parameter, ...]]
    evaluate_at: str = eqx.field(default="auto", static=True, kw_only=True)
    max_steps: int = eqx.field(default=200, static=True, kw_only=True)

    def __check_init__(self) -> None:
        require_choice("evaluate_at", self.evaluate_at, ("auto", "start", "mid"))
        require_count("max_steps", self.max_steps)

    @abc.abstractmethod
    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        """The log force of mortality; it may be NaN outside the law's support."""

    @abc.abstractmethod
    def start(self, deaths: Array, exposures: Array, age: Array) -> Mapping[str, ArrayLike]:
        """Starting values for one schedule."""

    def support(self, parameters: Parameters) -> tuple[ArrayLike, ArrayLike] | None:
        """The ages between which people die, if they are bounded."""
        return None

    def cumulative_hazard(self, parameters: Parameters, age: Array) -> Array:
        """From birth, by quadrature. Laws with a closed form override this."""
        nodes, weights = _QUADRATURE
        hazards = jax.vmap(lambda node: self.hazard(parameters, age * (node + 1) / 2))(nodes)
        return jnp.tensordot(weights, hazards, axes=1) * age / 2

    def hazard(self, parameters: Parameters, age: ArrayLike) -> Array:
        return jnp.exp(self._supported(self.log_hazard, parameters, age, below=-jnp.inf))

    def survival(self, parameters: Parameters, age: ArrayLike) -> Array:
        return jnp.exp(-self._supported(self.cumulative_hazard, parameters, age, below=0.0))

    def density(self, parameters: Parameters, age: ArrayLike) -> Array:
        survival = self.survival(parameters, age)
        return jnp.where(survival > 0, self.hazard(parameters, age), 0) * survival

    def _supported(
        self, formula: Callable[..., Array], parameters: Parameters, age: ArrayLike, below: float
    ) -> Array:
        """A formula inside the support, `below` under it and infinity above it."""
        age, support = jnp.asarray(age, dtype=float), self.support(parameters)
        if support is None:
            return formula(parameters, age)
        low, high = jax.lax.stop_gradient(support)
        safe = jnp.where(age >= high, high - 1, jnp.where(age <= low, low + 1, age))
        inside = formula(parameters, safe)
        return jnp.where(age >= high, jnp.inf, jnp.where(age <= low, below, inside))

    def classic(self, parameters: Parameters) -> Parameters:
        """The parameters of the law's textbook form."""
        return parameters

    def axes(self) -> dict[str, Axes]:
        return {parameter.name: ("year",) for parameter in self.parameters}

    def extrapolated(self, parameters: Parameters, fitted: Ages, wanted: Ages) -> Array:
        return self.log_rates(parameters, wanted)

    def to_trend_scale(self, parameters: Parameters) -> Parameters:
        return {each.name: each.free(parameters[each.name]) for each in self.parameters}

    def from_trend_scale(self, paths: Parameters, parameters: Parameters) -> Parameters:
        return {
            each.name: each.natural(jnp.clip(paths[each.name], *each.free_bounds))
            for each in self.parameters
        }

    def points(self, ages: Ages) -> np.ndarray:
        return {"auto": ages.points, "start": ages.starts, "mid": ages.midpoints}[self.evaluate_at]

    def check(self, ages: Ages) -> None:
        if len(ages) < len(self.parameters):
            raise JaxmortError(
                f"{self.name} has {len(self.parameters)} parameters, but there are only "
                f"{len(ages)} ages ({ages}). Select more ages."
            )

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        def one_year(values: Parameters) -> Array:
            return self._supported(self.log_hazard, values, self.points(ages), below=-jnp.inf)

        return jnp.clip(jax.vmap(one_year, out_axes=-1)(parameters), *LOG_RATE_RANGE)

    def solve_year(
        self, deaths: Array, exposures: Array, ages: Ages, start: Parameters | None
    ) -> Solved:
        age, exposed = self._exposed_points(ages, exposures), exposures > 0
        coordinates = self.coordinates(age)
        quadratic = newton_scoring(
            lambda free: self.log_hazard(coordinates.natural(free), age), deaths, exposures
        )
        size = len(self.parameters)
        too_few = (exposed.sum() < size) | (deaths.sum() == 0)
        found = minimise(
            quadratic,
            coordinates.free(self.start(deaths, exposures, age) if start is None else start),
            lower=coordinates.lower,
            upper=coordinates.upper,
            max_steps=self.max_steps,
            # The last step is taken after this test, and Newton's method squares the error.
            tolerance=1e-6,
            noise=rounding_noise(deaths),
            skip=too_few,
        )
        weak = ((deaths > 0).sum() <= 2 * size) | (deaths.sum() < 5 * size)
        status = jnp.maximum(found.status, flag(weak, Status.WEAK))
        status = jnp.where(too_few, Status.TOO_FEW_DATA.value, status)
        return Solved(coordinates.natural(found.point), status, found.steps, jnp.array(float(size)))

    def covariance(self, parameters: Parameters, exposures: Array, ages: Ages) -> Array:
        """The inverse Fisher information of one schedule, in the order of `parameters`."""
        age, names = self._exposed_points(ages, exposures), list(self.axes())
        fitted, slopes = with_slopes(
            lambda values: self.log_hazard(dict(zip(names, values, strict=True)), age),
            jnp.stack([parameters[name] for name in names]),
        )
        information = (slopes * exposures * jnp.exp(fitted)) @ slopes.T
        return solve_positive(information, jnp.eye(len(names)))

    def _exposed_points(self, ages: Ages, exposures: Array) -> Array:
        """An age without exposure may lie outside the support, so the youngest stands in."""
        age, exposed = self.points(ages), exposures > 0
        return jnp.where(exposed, age, jnp.where(exposed, age, age[-1]).min())

    def coordinates(self, age: Array) -> Coordinates:
        """The space to search, given the ages that have exposure."""
        return Coordinates(self.parameters)


def gompertz_line(deaths: Array, exposures: Array, age: Array) -> tuple[Array, Array]:
    """The modal age and scale of a Gompertz law through the observed log rates."""
    weights = deaths / jnp.maximum(deaths.sum(), 1e-300)
    log_rates = observed_log_rates(deaths, exposures)
    centre, level = (weights * age).sum(), (weights * log_rates).sum()
    spread = (weights * (age - centre) ** 2).sum() + 1e-9
    scale = 1 / jnp.clip((weights * (age - centre) * log_rates).sum() / spread, 0.01, 0.5)
    return centre - scale * (level + jnp.log(scale)), scale
