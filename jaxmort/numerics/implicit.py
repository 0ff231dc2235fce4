"""Differentiate a solver at its solution rather than through its loop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.numerics.krylov import Linear, conjugate_gradients
from jaxmort.numerics.status import Status, usable

_differentiable = ContextVar("differentiable", default=True)


@contextmanager
def values_only() -> Iterator[None]:
    """Trace solvers without their derivatives, which takes half as long.

    Only for a whole program that nothing else will call or differentiate.
    """
    token = _differentiable.set(False)
    try:
        yield
    finally:
        _differentiable.reset(token)


def is_differentiable() -> bool:
    return _differentiable.get()


class Outcome(NamedTuple):
    point: Any
    status: Array
    steps: Array


def dense_solve(linear: Linear, right: Array) -> Array:
    matrix = jax.jacfwd(linear)(jnp.zeros(right.shape))
    size = right.size
    return jnp.linalg.solve(matrix.reshape(size, size), right.ravel()).reshape(right.shape)


def solve_iteratively(hessian: Linear, right: Any, near: Linear) -> Any:
    """Solve a symmetric system, given an approximate inverse; NaN if that does not converge."""

    def exactly(times: Linear, side: Any) -> Any:
        solution, left = conjugate_gradients(times, near, side, 1e-14, 300)
        return jax.tree.map(lambda x: jnp.where(left <= 1e-10, x, jnp.nan), solution)

    return jax.lax.custom_linear_solve(hessian, right, exactly, symmetric=True)


def implicitly(
    stationarity: Callable[[Any], Any],
    search: Callable[[Any], Outcome],
    start: Any,
    solve: Callable[[Linear, Any, Any], Any],
) -> Outcome:
    """Run `search`, and give its point the derivative of the root of `stationarity`.

    `solve(linear, right, point)` inverts the Jacobian of `stationarity` at the solution.
    Nothing is spent on derivatives unless they are asked for. Where the search failed they are
    NaN; where there was nothing to fit, zero.
    """
    if not is_differentiable():
        return search(start)
    frozen = jax.lax.stop_gradient
    # Hoisting what the search closes over lets the loop run on values that carry no tangent.
    traced, shape = jax.make_jaxpr(search, return_shape=True)(start)
    outputs = jax.core.eval_jaxpr(
        traced.jaxpr, frozen(traced.consts), *frozen(jax.tree.leaves(start))
    )
    found = Outcome(*jax.tree.unflatten(jax.tree.structure(shape), outputs))
    point = jax.lax.custom_root(
        stationarity,
        found.point,
        lambda _, solution: solution,
        lambda linear, right: solve(linear, right, found.point),
    )
    valid = usable(found.status) | (found.status == Status.NO_DATA.value)
    return found._replace(point=void_gradient(point, valid))


@jax.custom_jvp
def void_gradient(value: Any, valid: Array) -> Any:
    """`value` unchanged, with NaN for a derivative unless it is `valid`."""
    return value


@void_gradient.defjvp
def _void_gradient_jvp(primals: tuple[Any, Array], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    value, valid = primals
    factor = jnp.where(valid, 1.0, jnp.nan)
    return void_gradient(value, valid), jax.tree.map(lambda change: change * factor, tangents[0])
