"""Conjugate gradients on pytrees."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.numerics import loops

Linear = Callable[[Any], Any]


class _State(NamedTuple):
    solution: Any
    residual: Any
    direction: Any
    # This is the squared norm of the residual, weighted by the preconditioner.
    size: Array
    steps: Array
    # With `keeps_best`, this holds the solution with the least residual so far, and its size.
    best: Any


def inner(first: Any, second: Any) -> Array:
    """Return the inner product of two pytrees."""
    return jax.tree.reduce(jnp.add, jax.tree.map(lambda a, b: (a * b).sum(), first, second))


def moved(point: Any, direction: Any, length: ArrayLike) -> Any:
    """Return `point + length * direction` for pytrees."""
    return jax.tree.map(lambda a, b: a + length * b, point, direction)


def conjugate_gradients(
    times: Linear,
    near: Linear,
    right: Any,
    tolerance: float,
    max_steps: ArrayLike,
    guess: Any = None,
    keeps_best: bool = False,
) -> tuple[Any, Array]:
    """Solve `times(x) = right` by preconditioned conjugate gradients (Hestenes and Stiefel 1952).

    `near` is the preconditioner, an approximate inverse. With the residual r, `z = near(r)` and the
    direction p, a step adds `p (r'z) / (p' times(p))` to x, and the next direction is
    `z_new + p (r'z)_new / (r'z)`. The search stops when `r'z` has fallen to `tolerance` times its
    first value, after `max_steps`, or at curvature that is not positive.

    The result is the solution and the share of `r'z` that is left. `guess` is `near(right)`, if the
    caller has it already. On a singular system the residual can grow again once only rounding is
    left, so `keeps_best` returns the solution with the least residual.
    """

    def step(state: _State) -> _State:
        image = times(state.direction)
        curvature = inner(state.direction, image)
        length = jnp.where(curvature > 0, state.size / curvature, 0)
        solution, residual = (
            moved(state.solution, state.direction, length),
            moved(state.residual, image, -length),
        )
        guess = near(residual)
        size, best = inner(residual, guess), state.best
        if keeps_best:
            best = jax.tree.map(partial(jnp.where, size < best[1]), (solution, size), best)
        steps = jnp.where(curvature > 0, state.steps + 1, max_steps)
        return _State(
            solution, residual, moved(guess, state.direction, size / state.size), size, steps, best
        )

    guess = near(right) if guess is None else guess
    size, zero = inner(right, guess), jax.tree.map(jnp.zeros_like, right)
    last = loops.batchable_while_loop(
        lambda state: (state.size > tolerance * size) & (state.steps < max_steps),
        step,
        _State(zero, right, guess, size, jnp.array(0), (zero, size) if keeps_best else None),
    )
    solution, left = last.best if keeps_best else (last.solution, last.size)
    return solution, jnp.where(size == 0, 0, left / size)
