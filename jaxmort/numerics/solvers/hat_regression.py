"""Many small penalised Poisson regressions on one basis of hat functions, all at once.

The columns stay on the last axis, so every operation runs along them, and sums over the rows are
products with one constant matrix. The information is tridiagonal, and no loss is ever computed.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.numerics.linalg.krylov import Linear
from jaxmort.numerics.linalg.tridiagonal import Tridiagonal
from jaxmort.numerics.solvers.implicit import implicitly
from jaxmort.numerics.solvers.solution import RUNNING, Solution
from jaxmort.numerics.status import Status

_TOLERANCE, _MAX_STEPS = 1e-7, 100
# In single precision, at under half the cost. They leave most columns one exact step to take.
_ROUGH_STEPS = 4


def fit_hats(
    hats: Float[np.ndarray, "hat row"],
    precision: Float[np.ndarray, "hat hat"],
    deaths: Float[Array, "row column"],
    expected: Float[Array, "row column"],
) -> tuple[Solution, Array]:
    """Deaths with the means `expected * exp(hats.T @ point)`, and each fit's effective dimension.

    The hats sum to 1, and the `precision` of the points' normal prior is tridiagonal.
    """
    products, totals = np.vstack([hats * hats, hats[1:] * hats[:-1]]), hats @ deaths
    count = np.ones(len(hats)) @ totals
    empty = count == 0
    # With a spare row, XLA cannot work in place, which JAX 0.10 does without vector instructions.
    spread = np.pad(hats.T, [(0, 1), (0, 0)])

    def information(point: Array, dtype: type = np.float64) -> Tridiagonal:
        means = expected.astype(dtype) * jnp.exp((spread.astype(dtype) @ point.astype(dtype))[:-1])
        return Tridiagonal(*jnp.split((products.astype(dtype) @ means).astype(float), [len(hats)]))

    def penalised(own: Tridiagonal) -> Tridiagonal:
        # An empty column is not fitted, and must stay finite.
        diagonal = own.diagonal + np.diag(precision)[:, None] + empty
        return Tridiagonal(diagonal, own.beside + np.diag(precision, 1)[:, None])

    def slope(point: Array, own: Tridiagonal) -> Array:
        return precision @ point + own.row_sums() - totals + empty * point

    def step(found: Solution, dtype: type = np.float64) -> Solution:
        own, running = information(found.point, dtype), found.status == RUNNING
        gradient = slope(found.point, own)
        newton = penalised(own).solve(gradient)
        decrement = (newton * gradient).sum(axis=0)
        status = jnp.where(found.steps >= _MAX_STEPS, Status.MAX_STEPS.value, RUNNING)
        status = jnp.where(jnp.abs(decrement) < _TOLERANCE, Status.CONVERGED.value, status)
        status = jnp.where(jnp.isfinite(decrement), status, Status.NOT_FINITE.value)
        # A Newton step that moves no log rate by more than 1 always lowers a Poisson loss.
        point = found.point - newton / jnp.maximum(jnp.abs(newton).max(axis=0), 1)
        return found._replace(
            point=jnp.where(running & jnp.isfinite(decrement), point, found.point),
            status=jnp.where(running, status, found.status),
            steps=found.steps + running,
        )

    def search(start: Array) -> Solution:
        status = jnp.where(empty, Status.NO_DATA.value, RUNNING)
        rough = jax.lax.fori_loop(
            0,
            _ROUGH_STEPS,
            lambda _, found: step(found._replace(status=status), np.float32),
            Solution(start, jnp.zeros(()), status, jnp.zeros_like(status)),
        )
        return jax.lax.while_loop(
            lambda found: (found.status == RUNNING).any(), step, rough._replace(status=status)
        )

    def invert(hessian: Linear, right: Array, point: Array) -> Array:
        matrix = penalised(information(point))
        return jax.lax.custom_linear_solve(
            hessian, right, lambda _, side: matrix.solve(side), symmetric=True
        )

    level = jnp.log(jnp.where(empty, 1, count / (np.ones(len(deaths)) @ expected)))
    start = jnp.broadcast_to(jax.lax.stop_gradient(level), totals.shape)
    found = implicitly(lambda point: slope(point, information(point)), search, start, invert)
    own = information(found.point)
    return found, penalised(own).trace_with(own)
