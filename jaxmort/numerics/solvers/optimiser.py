"""Any Optax optimiser as a pure function, with a record of its losses and a status."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from jaxmort.numerics.solvers.solution import RUNNING, Solution
from jaxmort.numerics.status import Status


def optimise(
    loss: Callable[[Any], Array],
    start: Any,
    optimiser: optax.GradientTransformation,
    max_steps: int,
    tolerance: float,
) -> tuple[Solution, Array]:
    """Minimise a loss with an Optax optimiser, whose update is added to the point at each step.

    The search has converged when the gradient's norm has fallen to `tolerance` times its first
    value. It also ends after `max_steps`, or when neither the point nor the loss changes. The
    result is the solution and the loss before each step, with NaN after the last.
    """
    optimiser = optax.with_extra_args_support(optimiser)

    def step(
        carry: tuple[Solution, Array, Any, Any, Array],
    ) -> tuple[Solution, Array, Any, Any, Array]:
        last, history, point, state, first = carry
        value, gradient = jax.value_and_grad(loss)(point)
        size = optax.tree.norm(gradient)
        first = jnp.where(last.steps < 0, size, first)
        updates, state = optimiser.update(
            gradient, state, point, value=value, grad=gradient, value_fn=loss
        )
        steps = last.steps + 1
        status = jnp.where(steps >= max_steps, Status.MAX_STEPS.value, RUNNING)
        status = jnp.where(
            (optax.tree.norm(updates) == 0) & (value == last.loss), Status.STALLED.value, status
        )
        status = jnp.where(size <= tolerance * first + 1e-12, Status.CONVERGED.value, status)
        status = jnp.where(jnp.isfinite(value + size), status, Status.NOT_FINITE.value)
        here = Solution(point, value, status, steps)
        return here, history.at[steps].set(value), optax.apply_updates(point, updates), state, first

    nothing = Solution(start, jnp.array(jnp.inf), jnp.array(RUNNING), jnp.array(-1))
    carry = (nothing, jnp.full(max_steps + 1, jnp.nan), start, optimiser.init(start), jnp.zeros(()))
    return jax.lax.while_loop(lambda carry: carry[0].status == RUNNING, step, carry)[:2]
