"""Many small penalised Poisson regressions on one basis of hat functions, all at once.

The columns stay on the last axis, so every operation runs along them. The information is
tridiagonal, and no loss is ever computed. On the common solver in `solvers/newton.py`, 10,000
TOPALS fits take about three and a half times as long, which is why this one remains.
"""

from functools import partial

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
from jaxmort.numerics.splines.hats import Hats
from jaxmort.numerics.status import Status

# A fit stops when its expected gain in deviance is below the tolerance, and fails after this many
# steps. These are the tolerance of `Curve.fit` and the default limit of `newton.minimise`.
_TOLERANCE, _MAX_STEPS = 1e-7, 100
# This many first steps run in single precision, at under half the cost. They leave most columns one
# exact step to take.
_ROUGH_STEPS = 4


def fit_hats(
    hats: Hats,
    precision: Float[np.ndarray, "hat hat"],
    deaths: Float[Array, "row column"],
    exposures: Float[Array, "row column"],
    standard: Float[Array, "row column_or_1"],
) -> tuple[Solution, Array]:
    """Fit the log rates `standard + hats.curve(point)` to every column by Newton's method.

    With the gradient g and the penalised information H, a step is `-H^-1 g`, shortened so that no
    coefficient moves by more than 1. A column has converged when `g' H^-1 g` is below 1e-7. This is
    the penalised fit of TOPALS (de Beer 2012; Gonzaga and Schmertmann 2016). The result is the
    solution and each fit's effective dimension.

    The hats sum to 1, and the `precision` of the points' normal prior is tridiagonal.
    """
    assert not np.triu(precision, 2).any()
    totals, count = hats.values @ deaths, column_sums(deaths)
    expected, empty = exposures * jnp.exp(standard), count == 0
    runs = hats.in_runs(expected)
    information = partial(hats.information_at, runs=runs)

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
        coarse = runs.astype(np.float32)

        def rough_step(_: int, found: Solution) -> Solution:
            return step(found, hats.information_at(found.point, coarse))._replace(status=status)

        first = Solution(start, jnp.zeros(()), status, jnp.zeros_like(status))
        return jax.lax.while_loop(
            lambda found: (found.status == RUNNING).any(),
            lambda found: step(found, information(found.point)),
            jax.lax.fori_loop(0, _ROUGH_STEPS, rough_step, first),
        )

    def invert(hessian: Linear, right: Array, point: Array) -> Array:
        matrix = penalised(information(point))
        return jax.lax.custom_linear_solve(
            hessian, right, lambda _, side: matrix.solve(side), symmetric=True
        )

    level = jnp.log(jnp.where(empty, 1, count / column_sums(expected)))
    start = jnp.broadcast_to(jax.lax.stop_gradient(level), totals.shape)
    found = implicitly(lambda point: slope(point, information(point)), search, start, invert)
    # The rates are written as in the deviance, so that the compiler shares the work.
    own = hats.information(exposures * exposed_rates(exposures, standard + hats.curve(found.point)))
    return found, penalised(own).trace_with(own)
