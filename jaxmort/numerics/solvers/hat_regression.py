"""Many small penalised Poisson regressions on one basis of hat functions, all at once.

The columns stay on the last axis, so every operation runs along them, and sums over the rows are
products with one constant matrix. The information is tridiagonal, and no loss is ever computed.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.numerics.arrays import column_sums
from jaxmort.numerics.linalg.krylov import Linear
from jaxmort.numerics.linalg.tridiagonal import Tridiagonal
from jaxmort.numerics.solvers.implicit import implicitly
from jaxmort.numerics.solvers.solution import RUNNING, Solution
from jaxmort.numerics.special import exposed_rates
from jaxmort.numerics.status import Status

_TOLERANCE, _MAX_STEPS = 1e-7, 100
# In single precision, at under half the cost. They leave most columns one exact step to take.
_ROUGH_STEPS = 3


def spread(hats: Float[np.ndarray, "hat row"], point: Array) -> Float[Array, "row column"]:
    """`hats.T @ point`. With a spare row, XLA cannot go on to work in place, which JAX 0.10 does
    without vector instructions."""
    return (np.pad(hats.T, [(0, 1), (0, 0)]).astype(point.dtype) @ point)[:-1]


def fit_hats(
    hats: Float[np.ndarray, "hat row"],
    precision: Float[np.ndarray, "hat hat"],
    deaths: Float[Array, "row column"],
    exposures: Float[Array, "row column"],
    standard: Float[Array, "row column_or_1"],
) -> tuple[Solution, Array]:
    """The log rates `standard + hats.T @ point`, and each fit's effective dimension.

    The hats sum to 1, and the `precision` of the points' normal prior is tridiagonal.
    """
    assert not np.triu(precision, 2).any()
    products, totals = np.vstack([hats * hats, hats[1:] * hats[:-1]]), hats @ deaths
    count, expected = column_sums(deaths), exposures * jnp.exp(standard)
    empty = count == 0

    def gathered(means: Array) -> Tridiagonal:
        sums = products.astype(means.dtype) @ means
        return Tridiagonal(*jnp.split(sums.astype(float), [len(hats)]))

    def information(point: Array, dtype: type = np.float64) -> Tridiagonal:
        return gathered(expected.astype(dtype) * jnp.exp(spread(hats, point.astype(dtype))))

    def penalised(own: Tridiagonal) -> Tridiagonal:
        # An empty column is not fitted, and must stay finite.
        diagonal = own.diagonal + np.diag(precision)[:, None] + empty
        return Tridiagonal(diagonal, own.beside + np.diag(precision, 1)[:, None])

    def slope(point: Array, own: Tridiagonal) -> Array:
        return precision @ point + own.row_sums() - totals + empty * point

    def step(found: Solution, own: Tridiagonal) -> Solution:
        gradient, running = slope(found.point, own), found.status == RUNNING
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

        def rough_step(found: Solution, own: Tridiagonal) -> Solution:
            return step(found, own)._replace(status=status)

        first = Solution(start, jnp.zeros(()), status, jnp.zeros_like(status))
        rough = jax.lax.fori_loop(
            0,
            _ROUGH_STEPS,
            lambda _, found: rough_step(found, information(found.point, np.float32)),
            rough_step(first, Tridiagonal(*(each * ratio for each in flat))),
        )
        return jax.lax.while_loop(
            lambda found: (found.status == RUNNING).any(),
            lambda found: step(found, information(found.point)),
            rough,
        )

    def invert(hessian: Linear, right: Array, point: Array) -> Array:
        matrix = penalised(information(point))
        return jax.lax.custom_linear_solve(
            hessian, right, lambda _, side: matrix.solve(side), symmetric=True
        )

    # From a level start, the first step needs no exponential.
    flat = gathered(jax.lax.stop_gradient(expected).astype(np.float32))
    ratio = jnp.where(empty, 1, jax.lax.stop_gradient(count) / flat.row_sums().sum(axis=0))
    start = jnp.broadcast_to(jnp.log(ratio), totals.shape)
    found = implicitly(lambda point: slope(point, information(point)), search, start, invert)
    # Written as for the deviance, so that the two share the work.
    own = gathered(exposures * exposed_rates(exposures, standard + spread(hats, found.point)))
    return found, penalised(own).trace_with(own)
