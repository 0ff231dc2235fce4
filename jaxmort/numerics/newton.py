"""Damped Gauss-Newton (Levenberg-Marquardt) for small dense problems with box bounds."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxmort.numerics.dense import solve_positive
from jaxmort.numerics.implicit import Outcome, implicitly
from jaxmort.numerics.status import Status

_RUNNING = -1
_LEAST_DAMPING = 1e-11
_MOST_DAMPING = 1e12


class Quadratic(NamedTuple):
    """A loss near a point. `curvature` may be any positive semi-definite stand-in Hessian."""

    loss: Array
    gradient: Array
    curvature: Array


class Solution(NamedTuple):
    point: Array
    status: Array
    steps: Array


class _State(NamedTuple):
    point: Array
    at_point: Quadratic
    trial: Array
    predicted: Array
    damping: Array
    steps: Array
    status: Array


def minimise(
    quadratic: Callable[[Array], Quadratic],
    start: Float[Array, " n"],
    *,
    lower: ArrayLike = -jnp.inf,
    upper: ArrayLike = jnp.inf,
    max_steps: int = 100,
    tolerance: ArrayLike = 1e-10,
    noise: ArrayLike = 0.0,
    skip: ArrayLike = False,
) -> Solution:
    """Minimise a loss, differentiably in whatever `quadratic` closes over.

    Converged means that a full Newton step would lower the loss by less than `tolerance`.
    A trial point with a NaN loss is refused, which keeps the search inside a model's support.
    `noise` is the rounding error of the loss. A `skip`ped problem costs its batch no steps.
    A coordinate with equal bounds is fixed.
    """
    lower, upper = jnp.broadcast_to(lower, start.shape), jnp.broadcast_to(upper, start.shape)

    def search(point: Array) -> Outcome:
        found = descend(quadratic, point, lower, upper, max_steps, tolerance, noise, skip)[0]
        return Outcome(*found)

    def stationarity(point: Array) -> Array:
        # A coordinate on a bound follows the bound; the others follow the gradient's root.
        on_bound = (point <= lower) | (point >= upper) | skip
        bound = jnp.where(point <= lower, lower, jnp.where(point >= upper, upper, 0))
        return jnp.where(on_bound, point - bound, quadratic(point).gradient)

    return Solution(*implicitly(stationarity, search, start))


def descend(
    quadratic: Callable[[Array], Quadratic],
    start: Array,
    lower: Array,
    upper: Array,
    max_steps: int,
    tolerance: ArrayLike = 1e-10,
    noise: ArrayLike = 0.0,
    skip: ArrayLike = False,
) -> tuple[Solution, Array]:
    """The search behind `minimise`, without derivatives, and the loss where it ended."""
    size = start.size

    def step(state: _State) -> _State:
        tried = quadratic(state.trial)
        gain = state.at_point.loss - tried.loss
        finite = jnp.isfinite(tried.loss + tried.gradient.sum() + tried.curvature.sum())
        accept = finite & (gain + noise + 1e-13 * jnp.abs(tried.loss) >= 0)
        point, here = jax.tree.map(
            lambda new, old: jnp.where(accept, new, old),
            (state.trial, tried),
            (state.point, state.at_point),
        )
        # Gains too small to measure say nothing about the quadratic model: trust it.
        ratio = jnp.where(state.predicted > 10 * noise + tolerance, gain / state.predicted, 1.0)
        change = jnp.where(ratio > 0.75, 0.1, jnp.where(ratio > 0.25, 1.0, 4.0))
        raised = jnp.maximum(state.damping * jnp.where(accept, change, 8.0), 1e-4)
        damping = jnp.where(accept & (change <= 1), state.damping * change, raised)
        damping = jnp.maximum(damping, _LEAST_DAMPING)

        held = ((point <= lower) & (here.gradient >= 0)) | ((point >= upper) & (here.gradient <= 0))
        newton, damped = _steps(here, held, jnp.array([_LEAST_DAMPING, damping]))
        converged = -(here.gradient * newton).sum() < tolerance
        trial = jnp.clip(point + damped, lower, upper)
        move = trial - point
        predicted = -(move * (here.gradient + (here.curvature * move).sum(-1) / 2)).sum()
        # The last Newton step comes free, unless it is a long one down a flat valley.
        polish = converged & (jnp.abs(newton).max() < 1e-2)
        point = jnp.where(polish, jnp.clip(point + newton, lower, upper), point)
        status = jnp.where(state.steps >= max_steps, Status.MAX_STEPS.value, _RUNNING)
        status = jnp.where(damping > _MOST_DAMPING, Status.STALLED.value, status)
        status = jnp.where(converged, Status.CONVERGED.value, status)
        status = jnp.where(jnp.isinf(here.loss), Status.NOT_FINITE.value, status)
        return _State(point, here, trial, predicted, damping, state.steps + 1, status)

    start = jnp.clip(start, lower, upper)
    nowhere = Quadratic(jnp.array(jnp.inf), jnp.zeros(size), jnp.zeros((size, size)))
    status = jnp.where(skip, Status.NO_DATA.value, _RUNNING)
    first = _State(start, nowhere, start, jnp.array(0.0), jnp.array(1e-5), jnp.array(0), status)
    last = jax.lax.while_loop(lambda state: state.status == _RUNNING, step, first)
    on_bound = (((last.point <= lower) | (last.point >= upper)) & (lower < upper)).any()
    bounded = on_bound & (last.status == Status.CONVERGED.value)
    status = jnp.where(bounded, Status.AT_BOUNDARY.value, last.status)
    return Solution(last.point, status, jnp.maximum(last.steps - 1, 0)), last.at_point.loss


def _steps(here: Quadratic, held: Array, dampings: Array) -> Array:
    """A step for each damping, in coordinates scaled to unit curvature."""
    diagonal = jnp.diagonal(here.curvature)
    scale = jnp.where(held, 0, jax.lax.rsqrt(jnp.maximum(diagonal, 1e-30)))
    scaled = here.curvature * scale * scale[:, None]
    identity = jnp.eye(held.size, dtype=bool)

    def solve(damping: Array) -> Array:
        return -scale * solve_positive(
            jnp.where(identity, 1 + damping, scaled), scale * here.gradient
        )

    return jax.vmap(solve)(dampings)
