"""The exact Gaussian likelihood of an ARMA series with gaps (Durbin and Koopman 2012).

Every order is held as a (3, 3) model with zeros in it, so that all share one program.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

# The most autoregressive or moving-average terms, as in the STAD forecasts (p, q <= 3).
MAX_ORDER = 3
# The state of an ARMA(p, q) model has max(p, q + 1) entries.
STATE_SIZE = MAX_ORDER + 1


class Filtered(NamedTuple):
    """Standardised prediction errors of each column, and the prediction for the next time."""

    errors: Array
    log_variances: Array
    state: Array
    covariance: Array


def polynomial(partials: Array) -> Array:
    """Turn partial autocorrelations in (-1, 1) into stationary autoregressive coefficients."""
    a, b, c = partials
    return jnp.stack([a - a * b - b * c, b - c * (a - a * b), c])


def system(partials: Array) -> tuple[Array, Array]:
    """Return the transition matrix's first column, and the loading of a shock on the state."""
    ar, ma = polynomial(partials[:MAX_ORDER]), -polynomial(partials[MAX_ORDER:])
    return jnp.append(ar, 0.0), jnp.append(1.0, ma)


def transition(ar: Array) -> Array:
    return jnp.hstack([ar[:, None], jnp.eye(ar.size, ar.size - 1)])


def advance(ar: Array, state: Array) -> Array:
    """Multiply a (state, column) array by the transition matrix."""
    return ar[:, None] * state[0] + jnp.pad(state[1:], [(0, 1), (0, 0)])


def kalman_filter(partials: Array, columns: Array, known: Array) -> Filtered:
    """Filter several (time, column) series of the same model, such as data and a regressor."""
    ar, loading = system(partials)
    shock = loading[:, None] * loading

    def double(_: int, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        power, covariance = pair
        return power @ power, covariance + power @ covariance @ power.T

    stationary = jax.lax.fori_loop(0, 11, double, (transition(ar), shock))[1]

    def step(
        carry: tuple[Array, Array], row: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        (state, covariance), (values, seen) = carry, row
        error, variance = values - state[0], covariance[0, 0]
        gain = covariance[:, :1] * (seen / variance)
        covariance = advance(ar, advance(ar, covariance - gain * covariance[0]).T) + shock
        return (advance(ar, state + gain * error), covariance), jnp.append(error, variance)

    start = (jnp.zeros((STATE_SIZE, columns.shape[1])), stationary)
    (state, covariance), rows = jax.lax.scan(step, start, (columns, known))
    errors = rows[:, :-1] * known[:, None] * jax.lax.rsqrt(rows[:, -1:])
    return Filtered(errors, known * jnp.log(rows[:, -1]), state, covariance)
