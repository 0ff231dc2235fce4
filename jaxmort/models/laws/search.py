"""Fitting a law: one schedule from several starts, or all years with parameters in common."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.ages import Ages
from jaxmort.core.estimates import Solved
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.models.laws.constraints import Constraints
from jaxmort.models.laws.coordinates import Coordinates
from jaxmort.models.laws.losses import least_squares
from jaxmort.numerics.linalg.arrow import Arrow
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.poisson import fisher_scoring, newton_scoring, rounding_noise
from jaxmort.numerics.solvers.newton import Quadratic, descend, minimise
from jaxmort.numerics.solvers.solution import Solution
from jaxmort.numerics.status import Status, flag, usable

# Each start gets this many steps and this loose tolerance on the loss, only to rank the starts.
_SCREENING_STEPS, _SCREENING_TOLERANCE = 25, 1e-2
# A Poisson fit with up to this many parameters uses the exact Hessian, which is then cheap.
_EXACT_HESSIAN_UP_TO = 4
# This margin, in years, keeps a point that sits on a kink on one side of it.
_INSIDE = 1e-7


class Searchable(Protocol):
    """What a search asks of a law."""

    kink: ClassVar[str | None]
    kink_reach: ClassVar[int]
    loss: str
    max_steps: int

    @property
    def constraints(self) -> Constraints: ...
    @property
    def per_year(self) -> bool: ...
    def group_log_rates(self, parameters: Parameters, age: Array, ages: Ages) -> Array: ...
    def group_probabilities(self, parameters: Parameters, age: Array, ages: Ages) -> Array: ...
    def start(self, deaths: Array, exposures: Array, age: Array) -> Mapping[str, ArrayLike]: ...
    def exposed_points(self, ages: Ages, exposures: Array) -> Array: ...
    def coordinates(self, age: Array) -> Coordinates: ...


class _Schedule:
    """One year's loss as a function of the solver's coordinates."""

    def __init__(self, law: Searchable, deaths: Array, exposures: Array, ages: Ages) -> None:
        self.law, self.deaths, self.exposures, self.ages = law, deaths, exposures, ages
        self.age = law.exposed_points(ages, exposures)
        self.coordinates = law.coordinates(self.age)
        self.size, self.noise = len(self.coordinates.parameters), rounding_noise(deaths) + 1e-11
        self.too_few = ((exposures > 0).sum() < self.size) | (deaths.sum() == 0)
        self.exact = law.loss == "poisson" and self.size <= _EXACT_HESSIAN_UP_TO and law.per_year

    def named(self, free: Array) -> Parameters:
        fixed = {name: jnp.asarray(value) for name, value in self.law.constraints.fixed.items()}
        return self.coordinates.natural(free) | fixed

    @property
    def quadratic(self) -> Callable[[Array], Quadratic]:
        law, data, where = self.law, (self.deaths, self.exposures), (self.age, self.ages)
        if law.loss != "poisson":
            return least_squares(
                law.loss, lambda free: law.group_probabilities(self.named(free), *where), *data
            )
        scoring = newton_scoring if self.exact else fisher_scoring
        return scoring(lambda free: law.group_log_rates(self.named(free), *where), *data)

    def starts(self) -> Array:
        given = self.law.start(*jax.lax.stop_gradient((self.deaths, self.exposures)), self.age)
        values = {each.name: given[each.name] for each in self.coordinates.parameters}
        columns = jnp.broadcast_arrays(*(jnp.atleast_1d(value) for value in values.values()))
        return jax.vmap(self.coordinates.free)(dict(zip(values, columns, strict=True)))

    def explored(self, start: Array | None) -> Array:
        """Return a point near the lowest minimum that the starts lead to, without derivatives."""
        lower, upper = self.coordinates.lower, self.coordinates.upper
        starts = self.starts() if start is None else start[None]
        kinked = _kinked(self.law, self.coordinates)
        if len(starts) == 1 and not kinked.any():
            return starts[0]
        point = self._best_of(
            starts, *np.broadcast_arrays(lower, upper, np.empty(starts.shape))[:2]
        )
        if kinked.any():
            # Between its kinks the loss is smooth, and each stretch can hold a minimum of its own.
            reach = self.law.kink_reach if start is None else 1
            starts = jnp.clip(point + np.arange(-reach, reach + 1)[:, None] * kinked, lower, upper)
            point = self._best_of(starts, *_stretch(starts, kinked, lower, upper))
        return point

    def _best_of(self, starts: Array, lower: ArrayLike, upper: ArrayLike) -> Array:
        def search(first: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
            found = descend(
                self.quadratic,
                first,
                lower,
                upper,
                _SCREENING_STEPS,
                _SCREENING_TOLERANCE,
                self.noise,
                self.too_few,
                secant=not self.exact,
            )
            return found.point, found.loss

        points, losses = jax.vmap(search)(starts, jnp.asarray(lower), jnp.asarray(upper))
        return points[jnp.argmin(losses)]


def _kinked(law: Searchable, coordinates: Coordinates) -> np.ndarray:
    return np.array([each.name == law.kink for each in coordinates.parameters])


def _stretch(
    point: Array, kinked: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[Any, Any]:
    """Narrow the bounds to the stretch between the two kinks around `point`."""
    if not kinked.any():
        return lower, upper
    floor = jnp.floor(jnp.minimum(point, upper - 2 * _INSIDE))
    return (
        jnp.where(kinked, jnp.maximum(floor + _INSIDE, lower), lower),
        jnp.where(kinked, jnp.minimum(floor + 1 - _INSIDE, upper), upper),
    )


def _status(
    found: Solution, lower: np.ndarray, upper: np.ndarray, weak: Array, too_few: Array
) -> Array:
    """Return a fit's status. Only the parameters' own bounds count as a boundary, not a kink."""
    on_bound = ((found.point <= lower + 2 * _INSIDE) | (found.point >= upper - 2 * _INSIDE)).any()
    status = jnp.where(usable(found.status), flag(on_bound, Status.AT_BOUNDARY), found.status)
    return jnp.where(
        too_few, Status.TOO_FEW_DATA.value, jnp.maximum(status, flag(weak, Status.WEAK))
    )


def _is_weak(deaths: Array, size: Any) -> Array:
    """Tell whether there are too few deaths, or cells with deaths, for `size` parameters."""
    return ((deaths > 0).sum() <= 2 * size) | (deaths.sum() < 5 * size)


def solve_schedule(
    law: Searchable, deaths: Array, exposures: Array, ages: Ages, start: Parameters | None
) -> Solved:
    """Fit a law to one schedule: screen the starts, then finish the best with `minimise`."""
    schedule = _Schedule(law, deaths, exposures, ages)
    frozen = _Schedule(law, *jax.lax.stop_gradient((deaths, exposures)), ages)
    coordinates = schedule.coordinates
    first = frozen.explored(
        None if start is None else coordinates.free(jax.lax.stop_gradient(start))
    )
    lower, upper = _stretch(first, _kinked(law, coordinates), coordinates.lower, coordinates.upper)
    found = minimise(
        schedule.quadratic,
        first,
        lower=lower,
        upper=upper,
        max_steps=law.max_steps,
        # The last step is taken after this test, and Newton's method squares the error.
        tolerance=1e-6 if schedule.exact else 1e-13,
        noise=schedule.noise,
        skip=schedule.too_few,
        secant=not schedule.exact,
    )
    status = _status(
        found,
        coordinates.lower,
        coordinates.upper,
        _is_weak(deaths, schedule.size),
        schedule.too_few,
    )
    return Solved(schedule.named(found.point), status, found.steps, jnp.array(float(schedule.size)))


class _Joint:
    """The sum of the years' losses, as a function of the yearly and the shared coordinates."""

    def __init__(self, law: Searchable, surface: Surface) -> None:
        self.law, self.surface, self.used = law, surface, surface.has_data
        self.coordinates = Coordinates(law.constraints.free)
        self.own, years, size = (
            len(law.constraints.yearly),
            self.used.size,
            len(law.constraints.free),
        )
        self.layout = Arrow.of(jnp.zeros((years, size, size)), self.own)
        self.lower, self.upper, self.kinked = (
            np.append(np.tile(each[: self.own], years), each[self.own :])
            for each in (
                self.coordinates.lower,
                self.coordinates.upper,
                _kinked(law, self.coordinates),
            )
        )
        self.noise = rounding_noise(surface.deaths) + 1e-9

    def by_year(self, point: Array) -> Array:
        own, shared = self.layout.split(point)
        return jnp.hstack([own, jnp.broadcast_to(shared, (len(own), shared.size))])

    def gathered(self, by_year: Array) -> Array:
        """Join each year's own coordinates and the median of the shared ones into one point."""
        typical = jnp.nan_to_num(
            jnp.nanmedian(jnp.where(self.used[:, None], by_year, jnp.nan), axis=0)
        )
        own = jnp.where(self.used[:, None], by_year, typical)[:, : self.own]
        return jnp.clip(jnp.append(own, typical[self.own :]), self.lower, self.upper)

    def quadratic(self, point: Array) -> Quadratic:
        def one(free: Array, deaths: Array, exposures: Array) -> Quadratic:
            return _Schedule(self.law, deaths, exposures, self.surface.ages).quadratic(free)

        data = (self.surface.deaths, self.surface.exposures * self.used)
        loss, gradient, curvature = jax.vmap(one, (0, 1, 1))(self.by_year(point), *data)
        curvature += np.diag(np.arange(gradient.shape[1]) < self.own) * ~self.used[:, None, None]
        gradient = jnp.append(gradient[:, : self.own], gradient[:, self.own :].sum(axis=0))
        return Quadratic(loss.sum(), gradient, Arrow.of(curvature, self.own))

    def explored(self, start: Parameters | None) -> Array:
        """Return a start for the joint fit, from separate fits of the years or from `start`."""

        def alone(deaths: Array, exposures: Array) -> Array:
            return _Schedule(self.law, deaths, exposures, self.surface.ages).explored(None)

        if start is None:
            point = self.gathered(map_columns(alone, self.surface.deaths, self.surface.exposures).T)
        else:
            values = {
                name: jnp.broadcast_to(start[name], self.used.shape)
                for name in (each.name for each in self.coordinates.parameters)
            }
            point = self.gathered(jax.vmap(self.coordinates.free)(values))
        if not self.kinked.any():
            return point

        def round_(point: Array, confined: Array) -> tuple[Array, Array]:
            # Free steps stall where some year meets a kink; confined ones cannot pass one.
            narrow = _stretch(point, self.kinked, self.lower, self.upper)
            lower, upper = (
                jnp.where(confined, a, b)
                for a, b in zip(narrow, (self.lower, self.upper), strict=True)
            )
            found = descend(
                self.quadratic,
                point,
                lower,
                upper,
                _SCREENING_STEPS,
                _SCREENING_TOLERANCE,
                self.noise,
                layout=self.layout,
            )
            return found.point, found.loss

        several = start is None and self.law.kink in self.law.constraints.shared
        starts = point + (np.arange(-20, 21, 5) if several else np.zeros(1))[:, None] * self.kinked
        points, losses = jax.lax.map(
            lambda first: jax.lax.scan(round_, first, jnp.arange(4) % 2),
            jnp.clip(starts, self.lower, self.upper),
        )
        return points[jnp.argmin(losses[:, -1])]


def solve_jointly(law: Searchable, surface: Surface, start: Parameters | None) -> Solved:
    """Fit a law to all years at once with `minimise`, for parameters that the years share."""
    joint, rules = _Joint(law, surface), law.constraints
    first = _Joint(law, jax.lax.stop_gradient(surface)).explored(jax.lax.stop_gradient(start))
    lower, upper = _stretch(first, joint.kinked, joint.lower, joint.upper)
    empty = ~joint.used.any()
    found = minimise(
        joint.quadratic,
        first,
        lower=lower,
        upper=upper,
        max_steps=law.max_steps,
        tolerance=1e-8,
        noise=joint.noise,
        skip=empty,
        layout=joint.layout,
    )
    values = joint.coordinates.natural(joint.by_year(found.point).T)
    parameters = {
        name: value[0] if name in rules.shared else value for name, value in values.items()
    }
    parameters |= {name: jnp.full(joint.used.shape, value) for name, value in rules.fixed.items()}
    ed = 1.0 * joint.own * joint.used.sum() + len(rules.shared)
    status = _status(found, joint.lower, joint.upper, _is_weak(surface.deaths, ed), empty)
    return Solved(parameters, status, found.steps, ed)
