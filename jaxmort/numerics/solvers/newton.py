"""Damped Gauss-Newton (Levenberg-Marquardt) for small dense problems with box bounds."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmort.numerics import loops
from jaxmort.numerics.linalg.arrow import Arrow
from jaxmort.numerics.linalg.dense import UNROLL_UP_TO, solve_positive
from jaxmort.numerics.linalg.krylov import Linear
from jaxmort.numerics.solvers.implicit import dense_solve, implicitly, solve_iteratively
from jaxmort.numerics.solvers.solution import RUNNING, Solution
from jaxmort.numerics.status import Status

# The least damping, as a share of the curvature's diagonal. It keeps a singular system solvable.
_LEAST_DAMPING = 1e-11
# The floor on the curvature by which a coordinate is scaled, in loss per squared unit. It guards
# against enormous steps along a coordinate that the loss hardly depends on.
_LEAST_CURVATURE = 1.0
# These are gains in the loss, in units of about a log-likelihood. Below `_NEAR` a search is in its
# last phase. A search that stops with less than `_NEGLIGIBLE` to gain counts as converged.
_NEAR, _NEGLIGIBLE = 10.0, 1e-4
# Above this damping, as a multiple of the diagonal, steps are negligible and the search has
# stalled.
_MOST_DAMPING = 1e12


class Quadratic(NamedTuple):
    """A loss's local quadratic model. `curvature` is any positive semi-definite Hessian proxy."""

    loss: Array
    gradient: Array
    curvature: Any  # This is a matrix or an `Arrow`.


class _State(NamedTuple):
    point: Array
    at_point: Quadratic
    trial: Array
    predicted: Array
    damping: Array
    correction: Array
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
    layout: Arrow | None = None,
    secant: bool = False,
) -> Solution:
    """Minimise a loss within bounds by damped Newton steps (Levenberg 1944; Marquardt 1963).

    With the gradient g and the curvature H, a step is `-(H + damping D)^-1 g`, clipped to the
    bounds, where D is the diagonal of H but at least 1. The damping falls when the loss drops as
    predicted, and rises when it drops much less or the step is refused. The search has converged
    when `g' H^-1 g`, twice the gain of a full Newton step, is below `tolerance`. It also ends after
    `max_steps`, or when the damping passes 1e12. The solution is differentiable in whatever
    `quadratic` closes over.

    A trial point with a NaN loss is refused, which keeps the search inside a model's support.
    `noise` is the rounding error of the loss. A problem with `skip` set costs its batch no steps. A
    coordinate with equal bounds is fixed. If the curvature is an `Arrow`, give a zero one as
    `layout`. With `secant`, the gap between the curvature and the Hessian is learnt along the way
    (Dennis, Gay and Welsch 1981), which pays when a model has many parameters and fits badly.
    """
    lower, upper = jnp.broadcast_to(lower, start.shape), jnp.broadcast_to(upper, start.shape)

    def search(point: Array) -> Solution:
        return descend(
            quadratic, point, lower, upper, max_steps, tolerance, noise, skip, layout, secant
        )

    def held(point: Array) -> Array:
        return (point <= lower) | (point >= upper) | skip

    def stationarity(point: Array) -> Array:
        # A coordinate on a bound follows the bound; the others follow the gradient's root.
        bound = jnp.where(
            point <= lower, lower, jnp.where(point >= upper, upper, jax.lax.stop_gradient(point))
        )
        return jnp.where(
            held(point), point - bound, quadratic(jnp.where(held(point), bound, point)).gradient
        )

    def invert(hessian: Linear, right: Array, point: Array) -> Array:
        here = jax.lax.stop_gradient(quadratic(point))
        if isinstance(here.curvature, Array):
            # Some direction may leave the loss unchanged, as when two parameters can stand in for
            # each other. The search's least damping holds it still, where rounding would move it.
            ridge = _LEAST_DAMPING * jnp.maximum(here.curvature.diagonal(), _LEAST_CURVATURE)
            damped = partial(dense_solve, lambda vector: hessian(vector) + ridge * vector)
            first = damped(right)
            return first + damped(ridge * first)
        return solve_iteratively(
            hessian,
            right,
            lambda v: jnp.where(
                held(point), v, -_step(here._replace(gradient=v), held(point), 1e-8)
            ),
        )

    return implicitly(stationarity, search, start, invert)


def descend(
    quadratic: Callable[[Array], Quadratic],
    start: Array,
    lower: Array,
    upper: Array,
    max_steps: int,
    tolerance: ArrayLike = 1e-10,
    noise: ArrayLike = 0.0,
    skip: ArrayLike = False,
    layout: Arrow | None = None,
    secant: bool = False,
) -> Solution:
    """Run the search of `minimise`, without derivatives."""
    size = start.size

    def step(state: _State) -> _State:
        tried = quadratic(state.trial)
        gain = state.at_point.loss - tried.loss
        finite = jnp.isfinite(sum(each.sum() for each in jax.tree.leaves(tried)))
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
        correction, model = state.correction, here
        if secant:
            learnt = _learnt(
                correction,
                state.trial - state.point,
                tried.gradient - state.at_point.gradient,
                tried.curvature,
            )
            correction = jnp.where(accept & (state.steps > 0), learnt, 0 * correction)
            corrected = here._replace(curvature=here.curvature + correction)
            first = _step(corrected, held, _LEAST_DAMPING)
            # Far from the minimum the plain curvature is the safer guide.
            trusted = jnp.isfinite(first).all() & (jnp.abs(state.predicted) < _NEAR)
            model = here._replace(curvature=jnp.where(trusted, corrected.curvature, here.curvature))
        step_with, dampings = partial(_step, model, held), jnp.array([_LEAST_DAMPING, damping])
        if layout is None and size > UNROLL_UP_TO:  # LAPACK is given one matrix at a time.
            newton, damped = jax.lax.map(step_with, dampings)
        else:
            newton, damped = jax.vmap(step_with)(dampings)
        decrement = -(here.gradient * newton).sum()
        converged = decrement < tolerance
        if secant or layout is not None:
            # Cutting a step at a bound spoils the rest of it. Stop there, and solve again.
            blocked = (point + damped < lower) | (point + damped > upper)
            near = blocked & (
                jnp.abs(jnp.clip(point + damped, lower, upper) - point) < 0.1 * jnp.abs(damped)
            )
            forced = jnp.where(near, jnp.clip(point + damped, lower, upper) - point, 0)
            rest = model._replace(gradient=here.gradient + _times(model.curvature, forced))
            damped = forced + _step(rest, held | near, damping)
        trial = jnp.clip(point + damped, lower, upper)
        move = trial - point
        predicted = -(move * (here.gradient + _times(model.curvature, move) / 2)).sum()
        # The last Newton step comes free, unless it is a long one down a flat valley.
        polish = converged & (jnp.abs(newton).max() < 1e-2)
        point = jnp.where(polish, jnp.clip(point + newton, lower, upper), point)
        status = jnp.where(state.steps >= max_steps, Status.MAX_STEPS.value, RUNNING)
        status = jnp.where(damping > _MOST_DAMPING, Status.STALLED.value, status)
        converged |= (status != RUNNING) & (decrement < _NEGLIGIBLE)
        status = jnp.where(converged, Status.CONVERGED.value, status)
        status = jnp.where(jnp.isinf(here.loss), Status.NOT_FINITE.value, status)
        return _State(point, here, trial, predicted, damping, correction, state.steps + 1, status)

    start = jnp.clip(start, lower, upper)
    nowhere = Quadratic(
        jnp.array(jnp.inf), jnp.zeros(size), jnp.zeros((size, size)) if layout is None else layout
    )
    status = jnp.where(skip, Status.NO_DATA.value, RUNNING)
    first = _State(
        start,
        nowhere,
        start,
        jnp.array(0.0),
        jnp.array(1e-5),
        jnp.zeros((size, size) if secant else ()),
        jnp.array(0),
        status,
    )
    last = loops.batchable_while_loop(lambda state: state.status == RUNNING, step, first)
    on_bound = (((last.point <= lower) | (last.point >= upper)) & (lower < upper)).any()
    bounded = on_bound & (last.status == Status.CONVERGED.value)
    status = jnp.where(bounded, Status.AT_BOUNDARY.value, last.status)
    return Solution(last.point, last.at_point.loss, status, jnp.maximum(last.steps - 1, 0))


def _times(matrix: Any, vector: Array) -> Array:
    return matrix.times(vector) if isinstance(matrix, Arrow) else (matrix * vector).sum(-1)


def _learnt(correction: Array, move: Array, change: Array, curvature: Array) -> Array:
    """Update the secant correction so that, with the curvature, it explains a gradient `change`."""
    wanted, so_far = change - _times(curvature, move), _times(correction, move)
    shrink = jnp.minimum(1, jnp.abs(move @ wanted) / (jnp.abs(move @ so_far) + 1e-300))
    missing, bend = wanted - shrink * so_far, move @ change
    along = jnp.where(bend > 0, change / bend, 0)
    return (
        shrink * correction
        + missing[:, None] * along
        + along[:, None] * (missing - (missing @ move) * along)
    )


def _step(here: Quadratic, held: Array, damping: ArrayLike) -> Array:
    """Return the damped step, solved in coordinates that are scaled to unit curvature.

    A coordinate with little curvature is damped as if it had `_LEAST_CURVATURE`, or it would take
    enormous steps. The `held` coordinates do not move.
    """
    matrix = here.curvature
    scale = jnp.where(held, 0, jax.lax.rsqrt(jnp.maximum(matrix.diagonal(), _LEAST_CURVATURE)))
    ridge = held + damping
    if isinstance(matrix, Arrow):
        return -scale * matrix.scaled(scale, ridge).solve(scale * here.gradient)
    scaled = matrix * scale * scale[:, None] + np.eye(held.size) * ridge
    return -scale * solve_positive(scaled, scale * here.gradient)
