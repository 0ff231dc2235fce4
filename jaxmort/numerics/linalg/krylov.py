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
    # The squared residual, as the approximate inverse weighs it.
    size: Array
    steps: Array
    # The solution and the size where that was least, if they are kept.
    best: Any


def inner(first: Any, second: Any) -> Array:
    return jax.tree.reduce(jnp.add, jax.tree.map(lambda a, b: (a * b).sum(), first, second))


def moved(point: Any, direction: Any, length: ArrayLike) -> Any:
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
    """Solve `times(x) = right`, given an approximate inverse, stopping at negative curvature.

    Also returns the share of the squared residual that is left. `guess` is `near(right)`, where
    the caller has it already. A singular system can lose again what it has gained, once only its
    rounding is left, and `keeps_best` returns the solution with the least residual.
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
