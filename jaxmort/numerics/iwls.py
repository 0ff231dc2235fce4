"""Penalised iteratively reweighted least squares: the one solver of splines and surfaces."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.numerics.implicit import Linear, Outcome, implicitly, solve_iteratively
from jaxmort.numerics.krylov import conjugate_gradients, inner, moved
from jaxmort.numerics.status import Status

_RUNNING = -1
_SHORTEST_STEP = 1e-9
# For this many steps the shape constraints may change freely; after that, cycling is ruled out.
_FREE_STEPS = 25
# The gain in deviance under which a search is in its last phase.
_NEAR = 3.0


class Problem(NamedTuple):
    """A penalised likelihood of a pytree of coefficients.

    `loss` is half the penalised deviance. `weigh(point)` factorises the penalised information
    there and returns its solver: it is where a model exploits its structure, and it may be
    approximate. `shape(point, anchor)` is half the penalty on the constraints that `anchor`
    breaks. `tidy` may move a point without changing its loss, to fix an arbitrary scale.
    Where the information is far from the Hessian, scoring crawls at the end: `refinements` is
    how many conjugate gradients may then bend a step towards Newton's.
    """

    loss: Callable[[Any], Array]
    weigh: Callable[[Any], Linear]
    noise: ArrayLike
    shape: Callable[[Any, Any], Array] = lambda point, anchor: jnp.zeros(())
    tidy: Callable[[Any], Any] = lambda point: point
    refinements: int = 0


class _Trial(NamedTuple):
    point: Any
    loss: Array
    gradient: Any
    length: Array
    accepted: Array


def solve(
    problem: Problem,
    start: Any,
    tolerance: ArrayLike = 1e-8,
    max_steps: int = 200,
    skip: ArrayLike = False,
) -> Outcome:
    """`iterate`, differentiable in whatever the problem closes over."""

    def stationarity(point: Any) -> Any:
        return jax.grad(lambda at: problem.loss(at) + problem.shape(at, at))(point)

    def invert(hessian: Linear, right: Any, point: Any) -> Any:
        # The information is close to the Hessian, so few conjugate gradients close the gap.
        return solve_iteratively(hessian, right, problem.weigh(jax.lax.stop_gradient(point)))

    return implicitly(
        stationarity,
        lambda point: iterate(problem, point, tolerance, max_steps, skip),
        start,
        invert,
    )


def iterate(
    problem: Problem, start: Any, tolerance: ArrayLike, max_steps: int, skip: ArrayLike = False
) -> Outcome:
    """Take scoring steps, halved until the loss falls, until one would gain under `tolerance`."""

    def step(state: tuple[Outcome, Any, Array, Array]) -> tuple[Outcome, Any, Array, Array]:
        (point, _, steps), direction, ceiling, decrement = state

        def attempt(last: _Trial) -> _Trial:
            length = last.length / 2
            trial = problem.tidy(moved(point, direction, length))
            loss, gradient = jax.value_and_grad(problem.loss)(trial)
            anchor = jax.tree.map(lambda a, b: jnp.where(steps < _FREE_STEPS, a, b), point, trial)
            enough = ceiling + problem.noise - 0.1 * length * decrement
            return _Trial(
                trial, loss, gradient, length, loss + problem.shape(trial, anchor) <= enough
            )

        trial = jax.lax.while_loop(
            lambda last: ~last.accepted & (last.length > _SHORTEST_STEP),
            attempt,
            # Finished members of a batch pass through here too, and must not prolong the loop.
            _Trial(point, ceiling, point, jnp.array(2.0), state[0].status != _RUNNING),
        )
        broken, pull = jax.value_and_grad(problem.shape)(trial.point, trial.point)
        downhill = jax.tree.map(lambda a, b: -a - b, trial.gradient, pull)
        near = problem.weigh(trial.point)
        direction = near(downhill)
        decrement = inner(direction, downhill)
        if problem.refinements:
            hessian = jax.linearize(
                jax.grad(lambda at: problem.loss(at) + problem.shape(at, trial.point)), trial.point
            )[1]
            limit = jnp.where(decrement < _NEAR, problem.refinements, 0)
            refined, _ = conjugate_gradients(hessian, near, downhill, 1e-3, limit)
            helped = inner(refined, downhill) > 0
            direction = jax.tree.map(lambda a, b: jnp.where(helped, a, b), refined, direction)
            decrement = inner(direction, downhill)
        status = jnp.where(steps + 1 >= max_steps, Status.MAX_STEPS.value, _RUNNING)
        status = jnp.where(trial.accepted, status, Status.STALLED.value)
        status = jnp.where(jnp.abs(decrement) < tolerance, Status.CONVERGED.value, status)
        status = jnp.where(jnp.isfinite(decrement + trial.loss), status, Status.NOT_FINITE.value)
        return Outcome(trial.point, status, steps + 1), direction, trial.loss + broken, decrement

    first = Outcome(start, jnp.where(skip, Status.NO_DATA.value, _RUNNING), jnp.array(0))
    state = (first, jax.tree.map(jnp.zeros_like, start), jnp.array(jnp.inf), jnp.array(0.0))
    last, direction, _, _ = jax.lax.while_loop(
        lambda state: state[0].status == _RUNNING, step, state
    )
    return last._replace(point=moved(last.point, direction, 1.0))
