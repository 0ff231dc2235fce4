"""Vector autoregression by least squares (Lutkepohl 2005)."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort import limits
from jaxmort.errors import require_count
from jaxmort.numerics.gaps import interpolated
from jaxmort.numerics.linalg.dense import solve_positive
from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries.process import Fitted, Process, covariance_root, known_rows, spectral_radius

# If the other regressors leave less than this share of one's variance, rounding sets the slopes.
_LEAST_OWN_SHARE = 1e-6


class VARState(NamedTuple):
    """The fit of a VAR, with the roots of its covariances and its latest values.

    Given any `slopes`, the best constant and trend are `on_terms - lags_on_terms @ slopes`.
    """

    slopes: Array
    on_terms: Array
    lags_on_terms: Array
    slopes_root: Array
    terms_root: Array
    shock_root: Array
    recent: Array
    last: Array


class VAR(Process):
    """A vector autoregression, in which each series depends on the past of all.

    It may have a constant and a trend, and models the changes if `differences=1`.

    Slopes that would explode, whether estimated or drawn, are scaled back to a unit root.
    """

    lags: int = eqx.field(default=1, static=True)
    constant: bool = eqx.field(default=True, static=True)
    trend: bool = eqx.field(default=False, static=True)
    differences: int = eqx.field(default=0, static=True)

    def __check_init__(self) -> None:
        require_count("lags", self.lags, 1, limits.LAGS)
        require_count("differences", self.differences, 0, 1)

    @property
    def least_length(self) -> int:
        return 3 * self.lags + self.constant + self.trend + self.differences + 2

    def coefficient_count(self, width: int) -> int:
        return (self.lags * width + self.constant + self.trend) * width

    def _terms(self, times: np.ndarray) -> np.ndarray:
        """Return the columns of the constant and the trend. Time counts from the jump-off."""
        return np.stack([np.ones(len(times)), times], axis=1)[
            :, np.array([self.constant, self.trend], bool)
        ]

    def fit(self, series: Array, like: Any = None) -> Fitted:
        known, levels = known_rows(series)
        values = interpolated(levels.T, known).T
        if self.differences:
            values = jnp.diff(values, axis=0, prepend=values[:1])
        used = known
        for lag in range(1, self.lags + self.differences + 1):
            used &= jnp.pad(known, (lag, 0))[:-lag]
        rows = used[:, None]
        lagged = rows * jnp.hstack([jnp.roll(values, lag + 1, axis=0) for lag in range(self.lags)])
        terms = rows * self._terms(np.arange(1 - known.size, 1))
        on_terms, terms_root = _regress(terms, jnp.hstack([rows * values, lagged]))
        on_terms, lags_on_terms = jnp.split(on_terms, [values.shape[1]], axis=1)
        target, lagged = rows * values - terms @ on_terms, lagged - terms @ lags_on_terms
        slopes, slopes_root = _regress(lagged, target)
        spare = used.sum() - lagged.shape[1] - terms.shape[1]
        scale = jnp.sqrt(used.sum() / jnp.maximum(spare, 1))
        residuals = jnp.where(rows, (target - lagged @ slopes) * scale, jnp.nan)
        recent = values[::-1][: self.lags].ravel()
        roots = (slopes_root, terms_root, covariance_root(residuals))
        state = VARState(slopes, on_terms, lags_on_terms, *roots, recent, levels[-1])
        inflation = (slopes_root**2).sum(axis=1) * (lagged**2).sum(axis=0)
        dependent = (inflation * _LEAST_OWN_SHARE > 1).any()
        return Fitted(state, residuals, flag((spare < 2) | dependent, Status.TOO_FEW_DATA))

    def simulate(self, state: VARState, shocks: Array, deviates: Array) -> Array:
        size, width = state.slopes.shape
        deviates = deviates.reshape(-1, width) @ state.shock_root.T
        slopes = state.slopes + state.slopes_root @ deviates[:size]
        companion = jnp.vstack([slopes.T, jnp.eye(size - width, size)])
        shrink = 1 / jnp.maximum(spectral_radius(companion), 1)
        slopes *= shrink ** (1 + np.arange(size) // width)[:, None]
        on_terms = (
            state.on_terms - state.lags_on_terms @ slopes + state.terms_root @ deviates[size:]
        )

        def step(carry: tuple[Array, Array], push: Array) -> tuple[tuple[Array, Array], Array]:
            recent, level = carry
            value = (recent[:, None] * slopes).sum(axis=0) + push
            level = value + self.differences * level
            return (jnp.concatenate([value, recent[:-width]]), level), level

        pushes = shocks + self._terms(np.arange(1, len(shocks) + 1)) @ on_terms
        return jax.lax.scan(step, (state.recent, state.last), pushes)[1]


def _regress(design: Array, targets: Array) -> tuple[Array, Array]:
    """Return least-squares coefficients and a root of `(X'X)^-1`. A zero column gets zero."""
    gram = design.T @ design
    if not gram.size:
        return jnp.zeros((0, targets.shape[1])), gram
    gram += jnp.diag(1e-11 * jnp.diagonal(gram) + 1e-18)
    inverse = solve_positive(gram, jnp.eye(len(gram)))
    return inverse @ (design.T @ targets), jnp.linalg.cholesky(inverse)
