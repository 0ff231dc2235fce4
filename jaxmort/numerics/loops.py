"""A while loop that is quicker to trace under `vmap`."""

from collections.abc import Callable
from typing import Any

import jax


def batchable_while_loop(
    going: Callable[[Any], Any], step: Callable[[Any], Any], state: Any
) -> Any:
    """Run `jax.lax.while_loop` in a form that is quicker to trace under `vmap`.

    `vmap` traces the body again whenever it finds that another part of the state differs within
    the batch. Here every part differs from the start.
    """
    varies = going(state)
    state = jax.tree.map(lambda part: jax.lax.select(varies, part, part), state)
    return jax.lax.while_loop(going, step, state)
