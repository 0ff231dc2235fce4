"""Any Optax optimiser as a pure function, with a record of its losses and a status."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from jaxmort.numerics.status import Status

_RUNNING = -1


class Descent(NamedTuple):
    """`history` has the loss before each step, and NaN after the last."""

    point: Any
    loss: Array
    status: Array
    steps: Array
    history: Array


def optimise(
    loss: Callable[[Any], Array],
    start: Any,
    optimiser: optax.GradientTransformation,
    max_steps: int,
    tolerance: float,
) -> Descent:
    """Converged means that the gradient has fallen to `tolerance` times its first size."""
    optimiser = optax.with_extra_args_support(optimiser)

    def step(carry: tuple[Descent, Any, Any, Array]) -> tuple[Descent, Any, Any, Array]:
        last, point, state, first = carry
        value, gradient = jax.value_and_grad(loss)(point)
        size = optax.tree.norm(gradient)
        first = jnp.where(last.steps < 0, size, first)
        updates, state = optimiser.update(
            gradient, state, point, value=value, grad=gradient, value_fn=loss
        )
        steps = last.steps + 1
        status = jnp.where(steps >= max_steps, Status.MAX_STEPS.value, _RUNNING)
        status = jnp.where(
            (optax.tree.norm(updates) == 0) & (value == last.loss), Status.STALLED.value, status
        )
        status = jnp.where(size <= tolerance * first + 1e-12, Status.CONVERGED.value, status)
        status = jnp.where(jnp.isfinite(value + size), status, Status.NOT_FINITE.value)
        here = Descent(point, value, status, steps, last.history.at[steps].set(value))
        return here, optax.apply_updates(point, updates), state, first

    nothing = Descent(
        start,
        jnp.array(jnp.inf),
        jnp.array(_RUNNING),
        jnp.array(-1),
        jnp.full(max_steps + 1, jnp.nan),
    )
    carry = (nothing, start, optimiser.init(start), jnp.zeros(()))
    return jax.lax.while_loop(lambda carry: carry[0].status == _RUNNING, step, carry)[0]
