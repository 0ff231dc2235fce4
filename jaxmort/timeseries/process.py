"""The interface of a time-series model, and helpers for its residuals."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.errors import require_flag_fields
from jaxmort.numerics.arrays import array_module, is_traced
from jaxmort.numerics.linalg.dense import gram_root, gram_schmidt


class Fitted(NamedTuple):
    """A fitted process: its state, its residuals and a `Status`.

    The residuals are NaN where there is none, and are scaled for the degrees of freedom used.
    """

    state: Any
    residuals: Float[Array, "time series"]
    status: Array


class Process(eqx.Module):
    """The base class of time-series models.

    Series are (time, series) arrays that end at the jump-off year, with NaN in unused rows.
    """

    def __check_init__(self) -> None:
        require_flag_fields(self)

    @property
    def least_length(self) -> int:
        """The fewest observations that a fit needs."""
        return 3

    def coefficient_count(self, width: int) -> int:
        """Count the normal deviates that perturb the coefficients of `width` series."""
        return width

    @abc.abstractmethod
    def fit(self, series: Float[Array, "time series"], like: Any = None) -> Fitted:
        """Fit the process, keeping the discrete choices of `like`, the state of a similar fit."""

    @abc.abstractmethod
    def simulate(
        self, state: Any, shocks: Float[Array, "step series"], deviates: Array
    ) -> Float[Array, "step series"]:
        """Simulate one future path. Zero shocks and deviates give the point forecast."""

    def describe(self, state: Any) -> str:
        """Describe the fitted model in a few words."""
        return eqx.tree_pformat(self, width=200)


def known_rows(series: Array) -> tuple[Array, Array]:
    """Return a mask of the complete rows, and the series with zeros in the other rows."""
    known = ~jnp.isnan(series).any(axis=1)
    return known, jnp.where(known[:, None], series, 0)


def covariance_root(residuals: Float[Array, "time series"]) -> Float[Array, "series series"]:
    """Return a Cholesky factor of the residuals' covariance, even with more series than rows.

    Each variance uses all the residuals of its series.
    """
    return gram_root(*_scaled_and_ridge(residuals))


def whitened(residuals: np.ndarray | Array) -> np.ndarray:
    """Return uncorrelated rows that `covariance_root` maps back to the residuals.

    The residuals are taken with each series divided by the square root of its count.
    """
    xp, (scaled, ridge) = array_module(residuals), _scaled_and_ridge(residuals)
    if is_traced(scaled):
        # Under a user's `vmap`, batches for LAPACK can wait for each other for ever.
        return gram_schmidt(scaled, ridge)[0] * scaled.any(axis=0)  # type: ignore[return-value]
    units, root = xp.linalg.qr(xp.vstack([scaled, xp.diag(xp.sqrt(ridge))]))
    # A series without residuals must get exact zeros, by which its noise is left alone.
    return units[: len(scaled)] * xp.sign(xp.diagonal(root)) * scaled.any(axis=0)


def _scaled_and_ridge(residuals: Any) -> tuple[Any, Any]:
    """Scale the residuals so that `X'X` is their covariance, and give a tiny ridge for it."""
    xp = array_module(residuals)
    known = ~xp.isnan(residuals)
    scaled = xp.where(known, residuals, 0) / xp.sqrt(xp.maximum(known.sum(axis=0), 1))
    return scaled, 1e-9 * (scaled**2).sum(axis=0) + 1e-30


def spectral_radius(matrix: Array) -> Array:
    """Estimate the spectral radius by Gelfand's formula, to about 0.1%.

    Unlike an eigenvalue routine, this runs on every backend.
    """
    logarithm, squarings = jnp.zeros(()), 12
    for power in range(squarings + 1):
        norm = jnp.abs(matrix).max() + 1e-150
        logarithm += jnp.log(norm) / 2**power
        matrix = ((matrix / norm)[:, :, None] * (matrix / norm)).sum(axis=1)
    return jnp.exp(logarithm)
