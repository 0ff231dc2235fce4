"""Penalised iteratively reweighted least squares: the one solver of splines and surfaces."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.numerics import loops
from jaxmort.numerics.linalg.krylov import Linear, conjugate_gradients, inner, moved
from jaxmort.numerics.solvers.implicit import implicitly, solve_iteratively
from jaxmort.numerics.solvers.solution import RUNNING, Solution
from jaxmort.numerics.status import Status

# The line search gives up at this fraction of a full step, after about 30 halvings.
_SHORTEST_STEP = 1e-9
# For this many steps, a trial point is judged by the shape constraints that the current point
# breaks. After that it is judged by those it breaks itself, which rules out cycling.
_FREE_STEPS = 25
# A search is in its last phase once a step is expected to gain less deviance than this.
_NEAR = 3.0
# Below this expected gain in deviance, the information changes slowly enough to be reused.
_SETTLED = 30.0
# Each of several starts may take this many steps to reach the last phase.
_TRIAL_STEPS = 50


class Problem(NamedTuple):
    """A penalised likelihood of a pytree of coefficients.

    `loss` is half the penalised deviance, and `noise` is its rounding error.

    `weigh(point)` factorises the penalised information at the point, and returns a function that
    solves with it. This is where a model exploits its structure, and it may be approximate.

    `shape(point, anchor)` is half the penalty on the constraints that `anchor` breaks. `tidy` may
    move a point without changing its loss, to fix an arbitrary scale. `alike` tells whether two
    points are bound for the same minimum, so that one of them need not be followed.

    Where the information is far from the Hessian, scoring is slow at the end. `refinements` is the
    number of conjugate-gradient steps that may then bend a step towards Newton's. Where factorising
    costs more than all else, `reuses` is the number of late steps in a row that may refine from an
    earlier solver, which must then be a pytree.
    """

    loss: Callable[[Any], Array]
    weigh: Callable[[Any], Linear]
    noise: ArrayLike
    shape: Callable[[Any, Any], Array] = lambda point, anchor: jnp.zeros(())
    tidy: Callable[[Any], Any] = lambda point: point
    refinements: int = 0
    alike: Callable[[Any, Any], Any] = lambda point, other: False
    reuses: int = 0


# The state holds the solution so far, the next direction, its expected gain and a solver to reuse.
_State = tuple[Solution, Any, Array, Any]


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
    rivals: Sequence[Any] = (),
) -> Solution:
    """Minimise a penalised deviance by Fisher scoring (Nelder and Wedderburn 1972).

    With the gradient g and the penalised information H, the direction is `d = -H^-1 g`. The step
    `t d` takes the first t of 1, 1/2, 1/4, ... that lowers the loss by `0.1 t g' H^-1 g`, up to
    rounding. The search has converged when `g' H^-1 g`, the expected gain in deviance, is below
    `tolerance`. It fails after `max_steps`, or when no t is accepted. The solution is
    differentiable in whatever the problem closes over.

    `rivals` are further starts, for a loss with several minima.
    """

    def search(point: Any) -> Solution:
        if rivals:
            return _best_of(problem, [point, *rivals], tolerance, max_steps, skip)
        return iterate(problem, point, tolerance, max_steps, skip)

    def stationarity(point: Any) -> Any:
        return jax.grad(lambda at: problem.loss(at) + problem.shape(at, at))(point)

    def invert(hessian: Linear, right: Any, point: Any) -> Any:
        # The information is close to the Hessian, so few conjugate gradients close the gap.
        return solve_iteratively(hessian, right, problem.weigh(jax.lax.stop_gradient(point)))

    return implicitly(stationarity, search, start, invert)


def iterate(
    problem: Problem, start: Any, tolerance: ArrayLike, max_steps: int, skip: ArrayLike = False
) -> Solution:
    """Run the scoring steps of `solve` from one start, without derivatives."""
    return _descend(problem, start, tolerance, max_steps, skip)


def _best_of(
    problem: Problem, starts: list[Any], tolerance: ArrayLike, max_steps: int, skip: ArrayLike
) -> Solution:
    """Bring each start near its minimum, and finish the lowest. One loop compiles for all."""
    stacked = jax.tree.map(lambda *each: jnp.stack(each), *starts)

    def run(index: Array, best: Solution) -> Solution:
        last = index == len(starts)
        start = jax.tree.map(lambda each: each[index % len(starts)], stacked)
        found = _descend(
            problem,
            _chosen(last, best.point, start),
            jnp.where(last, tolerance, _NEAR),
            jnp.where(last, max_steps, _TRIAL_STEPS),
            skip,
            lambda point: (
                ~last & jnp.isfinite(best.loss) & problem.alike(problem.tidy(point), best.point)
            ),
        )
        better = (found.loss < best.loss) & (found.status != Status.NOT_FINITE.value)
        return _chosen(last | better, found, best)._replace(steps=best.steps + found.steps)

    none = Solution(starts[0], jnp.array(jnp.inf), jnp.array(RUNNING), jnp.array(0))
    return jax.lax.fori_loop(0, len(starts) + 1, run, none)


def _descend(
    problem: Problem,
    start: Any,
    tolerance: ArrayLike,
    max_steps: ArrayLike,
    skip: ArrayLike,
    is_known: Callable[[Any], Any] = lambda point: False,
) -> Solution:
    """Run the scoring loop, and give up if a step aims at a point for which `is_known` holds."""

    def step(state: _State) -> _State:
        (point, ceiling, _, steps), direction, decrement, kept = state

        def attempt(last: _Trial) -> _Trial:
            length = last.length / 2
            trial = problem.tidy(moved(point, direction, length))
            loss, gradient = jax.value_and_grad(problem.loss)(trial)
            anchor = _chosen(steps < _FREE_STEPS, point, trial)
            enough = ceiling + problem.noise - 0.1 * length * decrement
            return _Trial(
                trial, loss, gradient, length, loss + problem.shape(trial, anchor) <= enough
            )

        trial = loops.batchable_while_loop(
            lambda last: ~last.accepted & (last.length > _SHORTEST_STEP),
            attempt,
            # Finished members of a batch pass through here too, and must not prolong the loop.
            _Trial(point, ceiling, point, jnp.array(2.0), state[0].status != RUNNING),
        )
        broken, pull = jax.value_and_grad(problem.shape)(trial.point, trial.point)
        downhill = jax.tree.map(lambda a, b: -a - b, trial.gradient, pull)
        reused: Any = False
        if problem.reuses:
            # The last step, which sets the accuracy, always gets a solver of its own.
            is_late = (decrement < _SETTLED) & (decrement > 1e2 * tolerance)
            reused = is_late & (steps % (problem.reuses + 1) > 0)
            near = kept = jax.lax.cond(reused, lambda: kept, lambda: problem.weigh(trial.point))
        else:
            near = problem.weigh(trial.point)
        direction = near(downhill)
        decrement = inner(direction, downhill)

        def refined(wanted: Array) -> Any:
            hessian = jax.linearize(
                jax.grad(lambda at: problem.loss(at) + problem.shape(at, trial.point)), trial.point
            )[1]
            limit = problem.refinements * wanted
            found, _ = conjugate_gradients(hessian, near, downhill, 1e-3, limit, direction)
            return _chosen(inner(found, downhill) > 0, found, direction)

        if problem.refinements:
            wanted = (jnp.maximum(decrement, tolerance) < _NEAR) | reused
            direction = jax.lax.cond(wanted, refined, lambda _: direction, wanted)
            decrement = inner(direction, downhill)
        status = jnp.where(steps + 1 >= max_steps, Status.MAX_STEPS.value, RUNNING)
        status = jnp.where(trial.accepted, status, Status.STALLED.value)
        status = jnp.where(is_known(moved(trial.point, direction, 1)), Status.STALLED.value, status)
        converged = (jnp.abs(decrement) < tolerance) & jnp.logical_not(reused)
        status = jnp.where(converged, Status.CONVERGED.value, status)
        status = jnp.where(jnp.isfinite(decrement + trial.loss), status, Status.NOT_FINITE.value)
        return (
            Solution(trial.point, trial.loss + broken, status, steps + 1),
            direction,
            decrement,
            kept,
        )

    first = Solution(
        start, jnp.array(jnp.inf), jnp.where(skip, Status.NO_DATA.value, RUNNING), jnp.array(0)
    )
    no_solver = jax.eval_shape(problem.weigh, start) if problem.reuses else None
    no_solver = jax.tree.map(jnp.zeros_like, no_solver)
    state = (first, jax.tree.map(jnp.zeros_like, start), jnp.array(0.0), no_solver)
    last, direction, *_ = loops.batchable_while_loop(
        lambda state: state[0].status == RUNNING, step, state
    )
    # The last step has had no line search, so it is safe only at a minimum.
    polished = moved(last.point, direction, 1.0)
    point = _chosen(last.status == Status.CONVERGED.value, polished, last.point)
    return last._replace(point=point)


def _chosen(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)
