"""What a time-series model is."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.numerics.arrays import array_module
from jaxmort.numerics.linalg.dense import cholesky


class Fitted(NamedTuple):
    """`residuals` are NaN where there is none, and scaled for the degrees of freedom used."""

    state: Any
    residuals: Float[Array, "time series"]
    status: Array


class Process(eqx.Module):
    """Series are (time, series) arrays that end at the jump-off, with NaN in unused rows."""

    # For `covariance_root`. The forecaster sets it.
    _shrinkage: float = eqx.field(default=0.0, static=True, repr=False, kw_only=True)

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


def covariance_root(
    residuals: Float[Array, "time series"], shrinkage: float
) -> Float[Array, "series series"]:
    """A Cholesky factor of the residuals' covariance, even with more series than rows.

    Each variance uses all the residuals of its series. If many series nearly depend on others,
    rounding turns the factor, and so a seed's paths. A little `shrinkage` of the correlations
    prevents that.
    """
    return cholesky(_scaled_and_covariance(residuals, shrinkage)[1])


def whitened(residuals: np.ndarray | Array, shrinkage: float) -> np.ndarray:
    """What `covariance_root` turns back into the residuals."""
    scaled, covariance = _scaled_and_covariance(np.asarray(residuals), shrinkage)
    return np.linalg.solve(np.linalg.cholesky(covariance), scaled.T).T


def _scaled_and_covariance(residuals: Any, shrinkage: float) -> tuple[Any, Any]:
    xp = array_module(residuals)
    known = ~xp.isnan(residuals)
    scaled = xp.where(known, residuals, 0) / xp.sqrt(xp.maximum(known.sum(axis=0), 1))
    covariance = scaled.T @ scaled
    if shrinkage:
        covariance *= 1 - shrinkage * (1 - np.eye(len(covariance)))
    return scaled, covariance + xp.diag(1e-9 * xp.diagonal(covariance) + 1e-30)


def spectral_radius(matrix: Array) -> Array:
    """By Gelfand's formula, to about 0.1%. Unlike eigenvalues, it runs on every backend."""
    logarithm, squarings = jnp.zeros(()), 12
    for power in range(squarings + 1):
        norm = jnp.abs(matrix).max() + 1e-150
        logarithm += jnp.log(norm) / 2**power
        matrix = ((matrix / norm)[:, :, None] * (matrix / norm)).sum(axis=1)
    return jnp.exp(logarithm)
