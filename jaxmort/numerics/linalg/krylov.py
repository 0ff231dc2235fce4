"""Conjugate gradients on pytrees."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.numerics import loops

Linear = Callable[[Any], Any]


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
) -> tuple[Any, Array]:
    """Solve `times(x) = right`, given an approximate inverse, stopping at negative curvature.

    Also returns the share of the squared residual that is left. `guess` is `near(right)`, where
    the caller has it already.
    """

    def step(state: tuple[Any, Any, Any, Array, Array]) -> tuple[Any, Any, Any, Array, Array]:
        solution, residual, direction, size, steps = state
        image = times(direction)
        curvature = inner(direction, image)
        length = jnp.where(curvature > 0, size / curvature, 0)
        residual = moved(residual, image, -length)
        guess = near(residual)
        new_size = inner(residual, guess)
        turned = moved(guess, direction, new_size / size)
        steps = jnp.where(curvature > 0, steps + 1, max_steps)
        return moved(solution, direction, length), residual, turned, new_size, steps

    guess = near(right) if guess is None else guess
    size = inner(right, guess)
    solution, _, _, left, _ = loops.batchable_while_loop(
        lambda state: (state[3] > tolerance * size) & (state[4] < max_steps),
        step,
        (jax.tree.map(jnp.zeros_like, right), right, guess, size, jnp.array(0)),
    )
    return solution, jnp.where(size == 0, 0, left / size)
