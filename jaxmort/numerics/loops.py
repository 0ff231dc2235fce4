"""JAX's loops, in a form that allows flat tracing.

Each function of `jax.numpy` is jitted, and so traced as a program of its own for each new shape.
That is a quarter of tracing a model. `jax.disable_jit` saves it, but also unrolls JAX's loops. The
loops here stay loops, and their bodies are traced flat too.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax

_flat = ContextVar("flat", default=False)


@contextmanager
def flat_tracing(flat: bool = True) -> Iterator[None]:
    """Turn it off around another library's code, which may have loops."""
    if flat == _flat.get():
        yield
        return
    token = _flat.set(flat)
    try:
        with jax.disable_jit(flat):
            yield
    finally:
        _flat.reset(token)


def _kept_rolled(loop: Callable[..., Any], bodies: tuple[int, ...]) -> Callable[..., Any]:
    """`bodies` are the positions of the arguments that are functions."""

    def rolled(*arguments: Any, **options: Any) -> Any:
        if not _flat.get():
            return loop(*arguments, **options)
        given = [
            flat_tracing()(each) if at in bodies else each for at, each in enumerate(arguments)
        ]
        with flat_tracing(False):
            return loop(*given, **options)

    return rolled


scan = _kept_rolled(jax.lax.scan, bodies=(0,))
map = _kept_rolled(jax.lax.map, bodies=(0,))
fori_loop = _kept_rolled(jax.lax.fori_loop, bodies=(2,))
while_loop = _kept_rolled(jax.lax.while_loop, bodies=(0, 1))


def batchable_while_loop(
    going: Callable[[Any], Any], step: Callable[[Any], Any], state: Any
) -> Any:
    """Quicker to trace under `vmap`, which goes through the body again whenever it
    finds that another part of the state differs within the batch. Here all do from the start."""
    varies = going(state)
    state = jax.tree.map(lambda part: jax.lax.select(varies, part, part), state)
    return while_loop(going, step, state)
