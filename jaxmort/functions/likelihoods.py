"""The log-likelihood of each cell. One that is missing, or has no exposure, gives zero."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.core.likelihood import Binomial, Likelihood, NegativeBinomial, Poisson
from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError
from jaxmort.numerics.arrays import is_traced
from jaxmort.numerics.poisson import require_same_cells, weighted
from jaxmort.numerics.settings import with_usual_settings


@documented
@with_usual_settings
def poisson_log_likelihood(deaths: ArrayLike, exposures: ArrayLike, log_rates: ArrayLike) -> Array:
    """Compute `D log(E m) - E m - log D!` for each cell.

    Returns:
        An array in the shape of the deaths.

    Examples:
        >>> cells = jm.functions.poisson_log_likelihood(deaths, exposures, found.log_rates)
    """
    return _by_cell(Poisson(), deaths, exposures, log_rates)


@documented
@with_usual_settings
def binomial_log_likelihood(deaths: ArrayLike, exposures: ArrayLike, log_rates: ArrayLike) -> Array:
    """Compute the log-likelihood of `D` deaths among `E + D / 2` lives, for each cell.

    Each life dies with the probability `q = m / (1 + m / 2)`, as under `link="logit"`. A rate
    above 2 has no such probability, and gives minus infinity.

    Returns:
        An array in the shape of the deaths.

    Examples:
        >>> cells = jm.functions.binomial_log_likelihood(deaths, exposures, found.log_rates)
    """
    is_impossible = jnp.asarray(log_rates) > np.log(2)
    cells = _by_cell(Binomial(), deaths, exposures, jnp.where(is_impossible, 0, log_rates))
    return jnp.where(is_impossible & (weighted(deaths, exposures)[1] > 0), -jnp.inf, cells)


@documented
@with_usual_settings
def negative_binomial_log_likelihood(
    deaths: ArrayLike, exposures: ArrayLike, log_rates: ArrayLike, dispersion: ArrayLike
) -> Array:
    """Compute the log-likelihood of deaths with the mean `mu = E m`, for each cell.

    Args:
        dispersion: A positive number, or one for each cell. The variance is
            `mu + dispersion mu**2`.

    Returns:
        An array in the shape of the deaths.

    Examples:
        >>> logs = found.log_rates
        >>> cells = jm.functions.negative_binomial_log_likelihood(deaths, exposures, logs, 0.01)
    """
    require_same_cells(deaths, exposures, log_rates, dispersion)
    if not is_traced(dispersion) and not (np.asarray(dispersion) > 0).all():
        raise JaxmortError("dispersion must be positive. For none, use poisson_log_likelihood.")
    likelihood = NegativeBinomial(dispersion=jnp.asarray(dispersion, float))
    return _by_cell(likelihood, deaths, exposures, log_rates)


def _by_cell(
    likelihood: Likelihood, deaths: ArrayLike, exposures: ArrayLike, log_rates: ArrayLike
) -> Array:
    require_same_cells(deaths, exposures, log_rates)
    is_negative = (jnp.asarray(deaths) < 0) | (jnp.asarray(exposures) < 0)
    if not is_traced(is_negative) and is_negative.any():
        raise JaxmortError("Deaths and exposures cannot be negative.")
    deaths, exposures = weighted(deaths, exposures)
    # Cells without weight get a harmless life, so that no NaN reaches a gradient.
    has_weight = (exposures > 0) & ~((deaths == 0) & (jnp.asarray(log_rates) == -jnp.inf))
    cells = likelihood.log_density(
        deaths, jnp.where(has_weight, exposures, 1), jnp.where(has_weight, log_rates, 0)
    )
    return jnp.where(is_negative, jnp.nan, jnp.where(has_weight, cells, 0))
