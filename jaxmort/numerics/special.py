"""Functions whose plain formulas lose their value or their gradient at a limit."""

import jax
import jax.numpy as jnp
from jaxtyping import Array


def log1p_over(shape: Array, z: Array) -> Array:
    """Return `log(1 + shape z) / shape`, which is smooth through shape = 0."""
    return z * _log1p_ratio(shape * z)


@jax.custom_jvp
def _log1p_ratio(x: Array) -> Array:
    """Return `log1p(x) / x`. Custom derivatives keep the Taylor series out of every tangent."""
    return jnp.where(x == 0, 1, jnp.log1p(x) / x)


@jax.custom_jvp
def _log1p_ratio_slope(x: Array) -> Array:
    small = jnp.abs(x) < 1e-3
    series = -1 / 2 + x * (2 / 3 + x * (-3 / 4 + x * 4 / 5))
    return jnp.where(small, series, (1 / (1 + x) - _log1p_ratio(x)) / x)


def _log1p_ratio_bend(x: Array) -> Array:
    """Return the second derivative of `log1p(x) / x`."""
    small = jnp.abs(x) < 1e-3
    exact = (-1 / (1 + x) ** 2 - 2 * _log1p_ratio_slope(x)) / jnp.where(small, 1, x)
    return jnp.where(small, 2 / 3 + x * (-3 / 2 + x * 12 / 5), exact)


_log1p_ratio.defjvps(lambda change, _, x: change * _log1p_ratio_slope(x))
_log1p_ratio_slope.defjvps(lambda change, _, x: change * _log1p_ratio_bend(x))


def log_one_minus_exp_neg_exp(x: Array) -> Array:
    """Return `log(1 - exp(-exp(x)))`, which tends to x as x falls."""
    low = x < -30
    return jnp.where(low, x, jnp.log(-jnp.expm1(-jnp.exp(jnp.where(low, 0, x)))))


def log_rising_factorial(x: Array, count: Array) -> Array:
    """Return `log(Gamma(x + count) / Gamma(x))`, by Stirling's series where the logs cancel."""
    is_large, log_gamma = x > 1e3, jax.scipy.special.gammaln
    small, large = jnp.where(is_large, 1, x), jnp.where(is_large, x, 1)
    series = (large - 0.5) * jnp.log1p(count / large) + count * (jnp.log(large + count) - 1)
    series -= count / (12 * large) / (large + count)
    return jnp.where(is_large, series, log_gamma(small + count) - log_gamma(small))


def exposed_rates(exposures: Array, log_rates: Array) -> Array:
    """Return the rates, with 1 where there is no exposure and the log rate may be anything."""
    return jnp.exp(jnp.where(exposures > 0, log_rates, 0))
