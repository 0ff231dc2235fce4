"""A parametric law: a hazard with a few parameters, fitted to each year."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort import limits
from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import ModelError, Trend
from jaxmort.core.model import PerYearModel
from jaxmort.core.options import as_names, as_pairs
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.demography.age_groups import HIGHEST_LOG_RATE, OLDEST, group_log_rates
from jaxmort.errors import JaxmortError, require_choice, require_count
from jaxmort.models.laws.constraints import Constraints
from jaxmort.models.laws.coordinates import Coordinates, Parameter
from jaxmort.models.laws.losses import LOSSES, probability_of
from jaxmort.models.laws.prior import law_density
from jaxmort.models.laws.search import solve_jointly, solve_schedule
from jaxmort.numerics.linalg.dense import solve_positive
from jaxmort.numerics.poisson import observed_log_rates, with_slopes
from jaxmort.timeseries.random_walk import RandomWalk

# These log rates are reported beyond the ends of a bounded support, where the hazard is 0 or
# infinite. The first is near the least that float64 can exponentiate; a rate of 100 leaves nobody.
_LOWEST_LOG_RATE, _LOG_RATE_PAST_THE_END = -700.0, float(np.log(100))
# These Gauss-Legendre nodes and weights on (-1, 1) integrate a hazard that has no closed form.
_QUADRATURE = np.polynomial.legendre.leggauss(96)


class Law(PerYearModel):
    """The base class of laws, whose subclasses give `parameters`, `log_hazard` and `start`.

    Every law takes these options:

    - `fixed`: values for some parameters; None frees one that is fixed by default.
    - `bounds`: `(lower, upper)` for some, where either end may be None.
    - `shared`: those that have one value for all years, which are then fitted together.
    - `loss`: `poisson`, or least squares as in a paper (see `losses`).
    - `evaluate_at`: the age at which a group's hazard is taken: its `start`, as in the papers, its
      `mid`-point, or (`auto`) the start for single years and the mid-point for wider groups.
      Unless it is `start`, an open group below 110 has the rate of all the ages that it holds.
      With `group`, every group has: this is the grouped likelihood.
    """

    forecast_error: ClassVar[ModelError] = ModelError(0.0014, 0.0031, 5.8)
    parameters: eqx.AbstractClassVar[tuple[Parameter, ...]]
    # The loss has a kink at each whole value of this parameter, as an age passes from piece to
    # piece.
    kink: ClassVar[str | None] = None
    # The search tries this many stretches between kinks on each side of the best.
    kink_reach: ClassVar[int] = 1
    fixed: Any = eqx.field(default=(), static=True, kw_only=True, converter=as_pairs)
    bounds: Any = eqx.field(default=(), static=True, kw_only=True, converter=as_pairs)
    shared: Any = eqx.field(default=(), static=True, kw_only=True, converter=as_names)
    loss: str = eqx.field(default="poisson", static=True, kw_only=True)
    evaluate_at: str = eqx.field(default="auto", static=True, kw_only=True)
    max_steps: int = eqx.field(default=500, static=True, kw_only=True)

    def __check_init__(self) -> None:
        require_choice("evaluate_at", self.evaluate_at, ("auto", "start", "mid", "group"))
        require_choice("loss", self.loss, LOSSES)
        require_count("max_steps", self.max_steps, 1, limits.SEARCH_STEPS)
        if not self.constraints.free:
            raise JaxmortError(f"Every parameter of {self.name} is fixed: there is nothing to fit.")

    def defaults(self) -> tuple[dict[str, float], tuple[str, ...]]:
        """Return the values that the law fixes, and the names that it shares, by default."""
        return {}, ()

    @property
    def constraints(self) -> Constraints:
        fixed, shared = self.defaults()
        return Constraints.of(
            self.parameters, fixed | dict(self.fixed), dict(self.bounds), (*shared, *self.shared)
        )

    @property
    def contract(self) -> Contract:
        usual, is_poisson = super().contract, self.loss == "poisson"
        parameters = replace(
            usual.parameters,
            positive=[each.name for each in self.parameters if each.positive],
            fixed=list(self.constraints.fixed),
            classic=self.classic,
        )
        usual = usual.with_requirements(needs_counts=is_poisson)
        density = law_density(self.constraints) if is_poisson else None
        return replace(usual, parameters=parameters, density=density).with_estimator(
            maximises_likelihood=is_poisson,
            loss=None if is_poisson else self.loss,
            covariance=self.covariance if is_poisson and usual.estimator.per_year else None,
        )

    @property
    def per_year(self) -> bool:
        return not self.constraints.shared

    @property
    def least_years(self) -> int:
        return 1

    @abc.abstractmethod
    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        """Return the log force of mortality, which may be NaN outside the law's support."""

    @abc.abstractmethod
    def start(self, deaths: Array, exposures: Array, age: Array) -> Mapping[str, ArrayLike]:
        """Return starting values for one schedule. Arrays give several starts; the best is kept."""

    def probability(self, parameters: Parameters, age: Array) -> Array:
        """Return the probability of dying within a year, with deaths half-way through it."""
        return probability_of(jnp.exp(self.log_hazard(parameters, age)))

    def support(self, parameters: Parameters) -> tuple[ArrayLike, ArrayLike] | None:
        """Return the ages between which people die, or None if they are unbounded."""
        return None

    def cumulative_hazard(self, parameters: Parameters, age: Array) -> Array:
        """Integrate the hazard from birth by quadrature. Laws with a closed form override this."""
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
        """Evaluate a formula inside the support; give `below` under it and infinity above it."""
        age, support = jnp.asarray(age, dtype=float), self.support(parameters)
        if support is None:
            return formula(parameters, age)
        low, high = jax.lax.stop_gradient(support)
        safe = jnp.where(age >= high, high - 1, jnp.where(age <= low, low + 1, age))
        inside = formula(parameters, safe)
        return jnp.where(age >= high, jnp.inf, jnp.where(age <= low, below, inside))

    def classic(self, parameters: Parameters) -> Parameters:
        """Return the parameters of the law's textbook form."""
        return parameters

    def axes(self) -> dict[str, Axes]:
        shared = self.constraints.shared
        return {each.name: () if each.name in shared else ("year",) for each in self.parameters}

    def trends(self) -> list[Trend]:
        return [Trend(tuple(each.name for each in self.constraints.yearly), RandomWalk())]

    def effects(self) -> dict[str, tuple[str, ...]]:
        return {"shift": ("u",), "compression": ("c",), "shape": ("xi", "gamma", "k")}

    def extrapolated(self, parameters: Parameters, fitted: Ages, wanted: Ages) -> Array:
        return self.log_rates(parameters, wanted)

    def to_trend_scale(self, parameters: Parameters) -> Parameters:
        return {each.name: each.free(parameters[each.name]) for each in self.constraints.yearly}

    def from_trend_scale(self, paths: Parameters, parameters: Parameters) -> Parameters:
        rules, like = self.constraints, next(iter(paths.values()))
        # The default bounds are there to steer a fit, and a trend may pass them. The user's hold.
        limits = {
            each.name: each.free_bounds
            if each.hard or each.name in dict(self.bounds)
            else (None, each.free_bounds[1] if each.positive else None)
            for each in rules.yearly
        }
        moving = {
            each.name: each.natural(jnp.clip(paths[each.name], *limits[each.name]))
            for each in rules.yearly
        }
        return moving | {
            name: 0 * like + value
            for name, value in rules.fixed.items()
            if name in self.yearly_names()
        }

    def points(self, ages: Ages) -> np.ndarray:
        """Return the age at which each group's hazard is evaluated."""
        return {"auto": ages.points, "start": ages.starts}.get(self.evaluate_at, ages.midpoints)

    def check(self, ages: Ages) -> None:
        count = len(self.constraints.free)
        if len(ages) < count:
            raise JaxmortError(
                f"{self.name} has {count} parameters, but there are only {len(ages)} ages "
                f"({ages}). Select more ages, or fix some parameters."
            )
        if self.loss != "poisson" and not ages.single_years:
            raise JaxmortError(
                f"The loss {self.loss!r} needs single years of age. Use jaxmort.ungroup, or "
                "loss='poisson'."
            )

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        def one_year(values: Parameters) -> Array:
            at_points = self._supported(self.log_hazard, values, self.points(ages), below=-jnp.inf)
            return self._with_integrated(at_points, values, ages)

        # A finite hazard stands however high it is, so that a likelihood keeps its gradient.
        log_rates = self.by_year(one_year, parameters)
        finite = jnp.clip(log_rates, _LOWEST_LOG_RATE, HIGHEST_LOG_RATE)
        return jnp.where(log_rates == jnp.inf, _LOG_RATE_PAST_THE_END, finite)

    def group_log_rates(self, parameters: Parameters, age: Array, ages: Ages) -> Array:
        """Return one year's log rates. Groups that are not integrated are taken at `age`."""
        return self._with_integrated(self.log_hazard(parameters, age), parameters, ages)

    def group_probabilities(self, parameters: Parameters, age: Array, ages: Ages) -> Array:
        probabilities = self.probability(parameters, age)
        if (first := self._first_integrated(ages)) == len(ages):
            return probabilities
        rates = jnp.exp(self._with_integrated(probabilities, parameters, ages)[first:])
        return jnp.append(probabilities[:first], probability_of(rates))

    def _first_integrated(self, ages: Ages) -> int:
        """Return the position of the first age group whose rate is integrated over its ages."""
        if self.evaluate_at == "group":
            return 0
        return len(ages) - (ages.lumped and self.evaluate_at != "start" and ages.last % 1 == 0)

    def _with_integrated(self, log_rates: Array, parameters: Parameters, ages: Ages) -> Array:
        """Replace the log rates of the integrated groups by those of a single-year life table."""
        if (first := self._first_integrated(ages)) == len(ages):
            return log_rates
        groups = ages.cut(first, len(ages))
        groups = groups if groups.edges[-1] % 1 == 0 else Ages((groups.last, groups.last + 1), True)
        held = groups.singly(OLDEST).starts + (self.points(ages)[-1] > ages.last) / 2
        log_hazards = self._supported(self.log_hazard, parameters, held, below=-jnp.inf)
        return jnp.append(log_rates[:first], group_log_rates(log_hazards, groups))

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        return (
            super().solve(surface, start) if self.per_year else solve_jointly(self, surface, start)
        )

    def solve_year(
        self, deaths: Array, exposures: Array, ages: Ages, start: Parameters | None
    ) -> Solved:
        return solve_schedule(self, deaths, exposures, ages, start)

    def covariance(self, parameters: Parameters, exposures: Array, ages: Ages) -> Array:
        """Return one schedule's inverse Fisher information, in the order of `parameters`."""
        age = self.exposed_points(ages, exposures)
        names = [each.name for each in self.constraints.free]
        fitted, slopes = with_slopes(
            lambda values: self.group_log_rates(
                parameters | dict(zip(names, values, strict=True)), age, ages
            ),
            jnp.stack([parameters[name] for name in names]),
        )
        information = (slopes * exposures * jnp.exp(fitted)) @ slopes.T
        placed = np.array([[float(name == each) for each in self.axes()] for name in names])
        return solve_positive(information, jnp.asarray(placed)).T @ placed

    def exposed_points(self, ages: Ages, exposures: Array) -> Array:
        """Return the ages at which to evaluate the hazard during a fit.

        An age without exposure may lie outside a bounded support, so the youngest exposed age
        stands in for it.
        """
        age, exposed = self.points(ages), exposures > 0
        if type(self).support is Law.support:
            return jnp.asarray(age)
        return jnp.where(exposed, age, jnp.where(exposed, age, age[-1]).min())

    def coordinates(self, age: Array) -> Coordinates:
        """Return the coordinates of the search, given the ages that have exposure."""
        return Coordinates(self.constraints.free)


def gompertz_line(deaths: Array, exposures: Array, age: Array) -> tuple[Array, Array]:
    """Return the modal age and scale of a Gompertz law through the observed log rates."""
    weights = deaths / jnp.maximum(deaths.sum(), 1e-300)
    log_rates = observed_log_rates(deaths, exposures)
    centre, level = (weights * age).sum(), (weights * log_rates).sum()
    spread = (weights * (age - centre) ** 2).sum() + 1e-9
    scale = 1 / jnp.clip((weights * (age - centre) * log_rates).sum() / spread, 0.01, 0.5)
    return centre - scale * (level + jnp.log(scale)), scale
