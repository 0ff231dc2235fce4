"""What a time-series model is."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.errors import require_flag_fields
from jaxmort.numerics.arrays import array_module
from jaxmort.numerics.linalg.dense import gram_root


class Fitted(NamedTuple):
    """`residuals` are NaN where there is none, and scaled for the degrees of freedom used."""

    state: Any
    residuals: Float[Array, "time series"]
    status: Array


class Process(eqx.Module):
    """Series are (time, series) arrays that end at the jump-off, with NaN in unused rows."""

    def __check_init__(self) -> None:
        require_flag_fields(self)

    @property
    def least_length(self) -> int:
        """How many observations a fit needs, at the very least."""
        return 3

    def coefficient_count(self, width: int) -> int:
        """How many normal deviates perturb the coefficients, for `width` series."""
        return width

    @abc.abstractmethod
    def fit(self, series: Float[Array, "time series"], like: Any = None) -> Fitted:
        """`like` is the state of a fit to similar data, whose discrete choices are kept."""

    @abc.abstractmethod
    def simulate(
        self, state: Any, shocks: Float[Array, "step series"], deviates: Array
    ) -> Float[Array, "step series"]:
        """One future path. Zero shocks and deviates give the point forecast."""

    def describe(self, state: Any) -> str:
        """The model that was fitted, in a few words."""
        return eqx.tree_pformat(self, width=200)


def known_rows(series: Array) -> tuple[Array, Array]:
    """Which rows are complete, and the series with zeros in the others."""
    known = ~jnp.isnan(series).any(axis=1)
    return known, jnp.where(known[:, None], series, 0)


def covariance_root(residuals: Float[Array, "time series"]) -> Float[Array, "series series"]:
    """A Cholesky factor of the residuals' covariance, even with more series than rows.

    Each variance uses all the residuals of its series.
    """
    return gram_root(*_scaled_and_ridge(residuals))


def whitened(residuals: np.ndarray | Array) -> np.ndarray:
    """What `covariance_root` turns back into the residuals."""
    xp, (scaled, ridge) = array_module(residuals), _scaled_and_ridge(residuals)
    units, root = xp.linalg.qr(xp.vstack([scaled, xp.diag(xp.sqrt(ridge))]))
    # A series without residuals must get exact zeros, by which its noise is left alone.
    return units[: len(scaled)] * xp.sign(xp.diagonal(root)) * scaled.any(axis=0)


def _scaled_and_ridge(residuals: Any) -> tuple[Any, Any]:
    xp = array_module(residuals)
    known = ~xp.isnan(residuals)
    scaled = xp.where(known, residuals, 0) / xp.sqrt(xp.maximum(known.sum(axis=0), 1))
    return scaled, 1e-9 * (scaled**2).sum(axis=0) + 1e-30


def spectral_radius(matrix: Array) -> Array:
    """By Gelfand's formula, to about 0.1%. Unlike eigenvalues, it runs on every backend."""
    logarithm, squarings = jnp.zeros(()), 12
    for power in range(squarings + 1):
        norm = jnp.abs(matrix).max() + 1e-150
        logarithm += jnp.log(norm) / 2**power
        matrix = ((matrix / norm)[:, :, None] * (matrix / norm)).sum(axis=1)
    return jnp.exp(logarithm)
