"""Deaths as Poisson counts with mean exposure times rate (Brillinger 1986).

Deaths may be fractional. A cell with no exposure, or with a NaN, has weight zero.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError, listing
from jaxmort.numerics.linalg.dense import solve_positive
from jaxmort.numerics.settings import with_usual_settings
from jaxmort.numerics.solvers.newton import Quadratic


def weighted(deaths: ArrayLike, exposures: ArrayLike) -> tuple[Array, Array]:
    """Return the deaths and exposures, both set to zero in the cells that have no weight."""
    keep = (jnp.asarray(exposures) > 0) & ~jnp.isnan(deaths)
    return jnp.where(keep, deaths, 0.0), jnp.where(keep, exposures, 0.0)


def log_densities(deaths: ArrayLike, exposures: ArrayLike, log_rates: ArrayLike) -> Array:
    """Return each cell's Poisson log probability, or zero where it has no weight."""
    deaths, exposures = weighted(deaths, exposures)
    exposed = exposures > 0
    log_mean = jnp.where(exposed, log_rates, 0) + jnp.log(jnp.where(exposed, exposures, 1))
    cells = deaths * log_mean - jnp.exp(log_mean) - jax.scipy.special.gammaln(deaths + 1)
    return jnp.where(exposed, cells, 0)


@documented
@with_usual_settings
def log_likelihood(deaths: ArrayLike, exposures: ArrayLike, log_rates: ArrayLike) -> Array:
    """Return the Poisson log-likelihood, the sum over cells of `D log(E m) - E m - log D!`.

    Returns:
        A number.

    Examples:
        >>> value = jm.functions.log_likelihood(deaths, exposures, found.log_rates)
    """
    require_same_cells(deaths, exposures, log_rates)
    return log_densities(deaths, exposures, log_rates).sum()


def observed_log_rates(deaths: Array, exposures: Array) -> Array:
    """Return `log(D / E)`, or zero where there are no deaths."""
    some = deaths > 0
    return jnp.log(jnp.where(some, deaths, 1) / jnp.where(some, exposures, 1))


def cell_deviances(deaths: ArrayLike, exposures: ArrayLike, log_rates: ArrayLike) -> Array:
    """Return each cell's deviance, `2 (D log(D / (E m)) - D + E m)`."""
    deaths, exposures = weighted(deaths, exposures)
    log_rates = jnp.where(exposures > 0, log_rates, 0)
    gap = observed_log_rates(deaths, exposures) - log_rates
    return 2 * (deaths * gap - deaths + exposures * jnp.exp(log_rates))


@documented
@with_usual_settings
def deviance(deaths: ArrayLike, exposures: ArrayLike, log_rates: ArrayLike) -> Array:
    """Return the Poisson deviance, summed over all cells.

    Returns:
        A number.

    Examples:
        >>> value = jm.functions.deviance(deaths, exposures, found.log_rates)
    """
    require_same_cells(deaths, exposures, log_rates)
    return cell_deviances(deaths, exposures, log_rates).sum()


def require_same_cells(*arrays: ArrayLike) -> None:
    """Refuse shapes that would pair the deaths of one age with the rate of another."""
    shapes = [jnp.shape(array) for array in arrays]
    try:
        whole = np.broadcast_shapes(*shapes)
    except ValueError:
        whole = None
    # Broadcasting lays a vector along the last axis, but one as long as the first axis is probably
    # meant to be by age.
    if whole not in shapes or (len(whole) > 1 and whole[0] > 1 and whole[:1] in shapes):
        raise JaxmortError(
            f"The deaths, exposures and log rates have the shapes {listing(shapes)}. Give them "
            "one shape, with age as the first axis."
        )


def rounding_noise(deaths: Array) -> Array:
    """Estimate how much of a difference between two deviances can be rounding error."""
    return 1e-14 * deaths.sum() + 1e-12


def fisher_scoring(
    log_rates: Callable[[Array], Array], deaths: Array, exposures: Array
) -> Callable[[Array], Quadratic]:
    """Build the function that gives half a schedule's deviance, its gradient and information."""
    exposed = exposures > 0
    observed = observed_log_rates(deaths, exposures)

    def quadratic(point: Array) -> Quadratic:
        fitted, slopes = with_slopes(lambda at: jnp.where(exposed, log_rates(at), 0), point)
        expected = exposures * jnp.exp(fitted)
        # One product gives the information and the gradient.
        products = slopes @ jnp.vstack([slopes * expected, expected - deaths]).T
        loss = (expected - deaths + deaths * (observed - fitted)).sum()
        return Quadratic(loss, products[:, -1], products[:, :-1])

    return quadratic


def penalised(
    likelihood: Callable[[Array], Quadratic], precision: ArrayLike, mean: ArrayLike = 0.0
) -> Callable[[Array], Quadratic]:
    """Add a normal prior, or equally a quadratic penalty, to a loss and its derivatives."""

    def quadratic(point: Array) -> Quadratic:
        pull = jnp.matmul(precision, point - mean)
        prior = Quadratic(pull @ (point - mean) / 2, pull, precision)
        return jax.tree.map(jnp.add, likelihood(point), prior)

    return quadratic


def newton_scoring(
    log_rates: Callable[[Array], Array], deaths: Array, exposures: Array
) -> Callable[[Array], Quadratic]:
    """Build a loss like `fisher_scoring`'s, with the exact Hessian where it is positive definite.

    Fisher scoring crawls when a law fits badly. With few parameters, second derivatives are cheap.
    The log rates must be finite in every cell, with or without exposure.
    """
    observed = observed_log_rates(deaths, exposures)

    def quadratic(point: Array) -> Quadratic:
        size = point.size
        rows, columns = np.tril_indices(size)
        (fitted, first), (second, mixed) = jax.vmap(
            lambda a, b: jax.jvp(lambda at: jax.jvp(log_rates, (at,), (a,)), (point,), (b,)),
            out_axes=((None, 0), 0),
        )(np.eye(size)[rows], np.eye(size)[columns])
        expected = exposures * jnp.exp(fitted)
        gradient = first[rows == columns] @ (expected - deaths)
        place = np.zeros((size, size), int)
        place[rows, columns] = place[columns, rows] = np.arange(rows.size)
        information = ((first * second) @ expected)[place]
        hessian = information + (mixed @ (expected - deaths))[place]
        definite = jnp.isfinite(solve_positive(hessian, gradient)).all()
        loss = (expected - deaths + deaths * (observed - fitted)).sum()
        return Quadratic(loss, gradient, jnp.where(definite, hessian, information))

    return quadratic


def with_slopes(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array]:
    """Return a vector function's value and its (coordinate, output) Jacobian."""
    value, slopes = jax.vmap(
        lambda direction: jax.jvp(function, (point,), (direction,)), 0, (None, 0)
    )(jnp.eye(point.size))
    return value, slopes


def deaths_with_residual(residuals: Array, expected: Array) -> Array:
    """Return the death count with the given deviance residual, or zero if none is that low."""
    some = expected > 0
    scaled = residuals / jnp.sqrt(jnp.where(some, expected, 1))
    # With t = D / expected the equation is t log t - t + 1 = scaled**2 / 2.
    target = scaled**2 / 2
    slack = jnp.clip(1 - target, 1e-300, 0.5)
    near_zero = slack / (1 - jnp.log(slack) + jnp.log(1 - jnp.log(slack)))
    series = 1 + scaled + scaled**2 / 6 - jnp.minimum(scaled, 1) ** 3 / 72
    ratio = jnp.where(scaled < -1, near_zero, series)
    for _ in range(4):
        ratio = (ratio - 1 + target) / jnp.log(ratio)
    ratio = jnp.where(jnp.abs(scaled) < 2e-3, series, ratio)
    return jnp.where(some & (scaled > -jnp.sqrt(2)), expected * ratio, 0)


def working_start(deaths: Array, exposures: Array) -> tuple[Array, Array]:
    """Return weights and log rates for the least-squares fit from which scoring starts."""
    exposed = exposures > 0
    # Half a death keeps the logarithm finite. Less is added where the exposure is below one.
    counts = deaths + jnp.minimum(0.5, exposures / 2)
    return counts, jnp.log(jnp.where(exposed, counts, 1) / jnp.where(exposed, exposures, 1))
