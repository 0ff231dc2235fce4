"""Differentiate a solver at its solution rather than through its loop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxmort.numerics.linalg.krylov import Linear, conjugate_gradients
from jaxmort.numerics.solvers.solution import Solution
from jaxmort.numerics.status import Status, usable

_differentiable = ContextVar("differentiable", default=True)


@contextmanager
def values_only() -> Iterator[None]:
    """Trace solvers without their derivatives, which takes half as long.

    No value changes. Use this only for a whole program that nothing will call or differentiate.
    """
    token = _differentiable.set(False)
    try:
        yield
    finally:
        _differentiable.reset(token)


def dense_solve(linear: Linear, right: Array) -> Array:
    """Solve `linear(x) = right` by building the matrix of the linear map."""
    matrix = jax.jacfwd(linear)(jnp.zeros(right.shape))
    size = right.size
    return jnp.linalg.solve(matrix.reshape(size, size), right.ravel()).reshape(right.shape)


def solve_iteratively(hessian: Linear, right: Any, near: Linear) -> Any:
    """Solve a symmetric system, given an approximate inverse; NaN if that does not converge."""
    # Flatten to one vector, since JAX cannot transpose the solve of a tree with an empty array.
    vector, unravel = ravel_pytree(right)

    def on_vectors(linear: Linear) -> Linear:
        return lambda flat: ravel_pytree(linear(unravel(flat)))[0]

    def exactly(times: Linear, side: Array) -> Array:
        solution, left = conjugate_gradients(
            times, on_vectors(near), side, 1e-14, 300, keeps_best=True
        )
        return jnp.where(left <= 1e-10, solution, jnp.nan)

    return unravel(
        jax.lax.custom_linear_solve(on_vectors(hessian), vector, exactly, symmetric=True)
    )


def implicitly(
    stationarity: Callable[[Any], Any],
    search: Callable[[Any], Solution],
    start: Any,
    solve: Callable[[Linear, Any, Any], Any],
) -> Solution:
    """Run `search`, and give its point the derivative of the root of `stationarity`.

    `solve(linear, right, point)` inverts the Jacobian of `stationarity` at the solution.
    Nothing is spent on derivatives unless they are asked for. Where the search failed they are
    NaN; where there was nothing to fit, zero.

    By the implicit function theorem, a root x of `F(x, data)` moves by
    `dx = -(dF/dx)^-1 (dF/d data) d data`.
    """
    if not _differentiable.get():
        return search(start)
    frozen = jax.lax.stop_gradient
    # Hoisting what the search closes over lets the loop run on values that carry no tangent.
    traced, shape = jax.make_jaxpr(search, return_shape=True)(start)
    outputs = jax.core.eval_jaxpr(
        traced.jaxpr, frozen(traced.consts), *frozen(jax.tree.leaves(start))
    )
    found = Solution(*jax.tree.unflatten(jax.tree.structure(shape), outputs))

    def root() -> Any:
        def inverse(linear: Linear, right: Any) -> Any:
            return solve(linear, right, found.point)

        return jax.lax.custom_root(stationarity, found.point, partial(_following, inverse), inverse)

    point = _if_differentiated(root, found.point)
    valid = usable(found.status) | (found.status == Status.NO_DATA.value)
    return found._replace(point=void_gradient(point, valid))


def _following(inverse: Callable[[Linear, Any], Any], stationarity: Linear, root: Any) -> Any:
    """Return the root, plus a Newton step that is zero but has the root's first derivative.

    Within a scan, JAX drops a custom rule once it has applied it. A second derivative then goes
    through this value, and would silently be zero if the value were a plain constant.
    """
    root = jax.lax.stop_gradient(root)
    residual, linear = jax.linearize(stationarity, root)
    zero = jax.tree.map(lambda value: value - jax.lax.stop_gradient(value), residual)
    step = inverse(linear, zero)
    return jax.tree.map(lambda at, by: at - jnp.where(jnp.isnan(by), 0, by), root, step)


def _if_differentiated(work: Callable[[], Any], value: Any) -> Any:
    """Return what `work` would give, which is `value`, and run it only for a derivative."""
    traced, shape = jax.make_jaxpr(work, return_shape=True)()
    jaxpr, structure = traced.jaxpr, jax.tree.structure(shape)

    def run(inputs: list[Any], _: Any) -> Any:
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(jaxpr, inputs))

    skipped = eqx.filter_custom_jvp(lambda _, value: value)
    skipped.def_jvp(partial(eqx.filter_jvp, run))
    return skipped(traced.consts, value)


@jax.custom_jvp
def void_gradient(value: Any, valid: Array) -> Any:
    """Return `value` unchanged, but make its derivative NaN unless it is `valid`."""
    return value


@void_gradient.defjvp
def _void_gradient_jvp(primals: tuple[Any, Array], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    value, valid = primals
    factor = jnp.where(valid, 1.0, jnp.nan)
    return void_gradient(value, valid), jax.tree.map(lambda change: change * factor, tangents[0])
