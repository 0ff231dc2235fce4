"""ARIMA by exact maximum likelihood, with the order chosen by AICc (Hyndman and Khandakar 2008)."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.errors import JaxmortError
from jaxmort.numerics.gaps import interpolated
from jaxmort.numerics.poisson import with_slopes
from jaxmort.numerics.solvers.newton import Quadratic, descend, minimise
from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries import kalman
from jaxmort.timeseries.kalman import MAX_ORDER, STATE_SIZE
from jaxmort.timeseries.process import Fitted, Process, known_rows, spectral_radius

# The 5% critical value of the KPSS statistic for a stationary level (Kwiatkowski and others 1992).
_KPSS_5_PERCENT = 0.463
# The bound on each partial autocorrelation, which keeps the model stationary and invertible.
_LARGEST_PARTIAL = 0.995
# An automatic choice passes over models with a root of smaller modulus, too near the unit circle.
_SMALLEST_ROOT = 1.01
# The largest p + q that an automatic choice tries, as in R's `auto.arima`.
_MAX_TERMS = 5


class ARIMAState(NamedTuple):
    """The ARIMA fit of one series. `order` holds p, q and whether there is a constant."""

    order: Array
    d: Array
    partials: Array
    log_likelihood: Array
    aicc: Array
    constant: Array
    constant_error: Array
    state: Array
    state_by_constant: Array
    state_root: Array
    last: Array


class ARIMA(Process):
    """A separate ARIMA(p, d, q) model for each series.

    Options left as None are chosen from the data: `d` (up to `max_d`) by the KPSS test, and `p`,
    `q` (each up to 3, together up to 5) and the `constant` or drift by AICc.
    """

    p: int | None = eqx.field(default=None, static=True)
    d: int | None = eqx.field(default=None, static=True)
    q: int | None = eqx.field(default=None, static=True)
    constant: bool | None = eqx.field(default=None, static=True)
    max_d: int = eqx.field(default=1, static=True)

    def __check_init__(self) -> None:
        orders = (None, *range(MAX_ORDER + 1))
        if self.p not in orders or self.q not in orders or self.d not in (None, 0, 1, 2):
            raise JaxmortError(f"ARIMA takes p and q up to {MAX_ORDER}, and d up to 2.")
        if self.max_d not in (1, 2):
            raise JaxmortError(f"max_d is 1 or 2, not {self.max_d!r}.")

    @property
    def least_length(self) -> int:
        return 6 + (self.p or 0) + (self.q or 0)

    def coefficient_count(self, width: int) -> int:
        return (1 + STATE_SIZE) * width

    def _orders(self) -> np.ndarray:
        """List the candidate models as rows of (p, q, constant)."""

        def choices(given: Any, every: range) -> Any:
            return every if given is None else [int(given)]

        orders = np.array(
            [
                (p, q, constant)
                for p in choices(self.p, range(MAX_ORDER + 1))
                for q in choices(self.q, range(MAX_ORDER + 1))
                for constant in choices(
                    False if self.d == 2 and not self.constant else self.constant, range(2)
                )
            ]
        )
        return orders if len(orders) < 3 else orders[orders[:, :2].sum(axis=1) <= _MAX_TERMS]

    def fit(self, series: Array, like: Any = None) -> Fitted:
        known, values = known_rows(series)
        state, residuals, status = jax.lax.map(
            lambda each: self._fit_one(each[0], known, each[1]), (values.T, like)
        )
        too_few = flag(known.sum() < self.least_length, Status.TOO_FEW_DATA)
        return Fitted(state, residuals.T, jnp.maximum(status.max(), too_few))

    def _fit_one(
        self, levels: Array, known: Array, like: ARIMAState | None
    ) -> tuple[ARIMAState, Array, Array]:
        filled = interpolated(levels, known)
        first, second = (jnp.pad(jnp.diff(filled, n), (n, 0)) for n in (1, 2))
        d = self._differences(levels, first, known) if like is None else like.d
        for lag in (1, 2):
            known &= (d < lag) | jnp.pad(known, (1, 0))[:-1]
        values = jnp.stack([filled, first, second])[d] * known
        if like is None:
            order, start = self._choose(_Likelihood(jax.lax.stop_gradient(values), known), d)
        else:
            order, start = like.order, like.partials
        likelihood, bound = _Likelihood(values, known), _bounds(order)
        found = minimise(
            lambda at: likelihood.quadratic(at, order),
            start,
            lower=-bound,
            upper=bound,
            tolerance=1e-7,
            max_steps=500,
        )
        filtered, errors, constant, information = likelihood.filtered(found.point, order)
        scale = jnp.sqrt(known.sum() / jnp.maximum(known.sum() - order.sum(), 1))
        deviation = scale * jnp.sqrt(likelihood.variance(errors))
        loading = kalman.system(found.point)[1]
        unknown = filtered.covariance - loading[:, None] * loading + 1e-9 * jnp.eye(STATE_SIZE)
        loss = likelihood.quadratic(found.point, order).loss
        state = ARIMAState(
            order,
            d,
            found.point,
            -loss,
            likelihood.aicc(loss, order),
            constant,
            order[2] * deviation / jnp.sqrt(information),
            filtered.state[:, 0],
            filtered.state[:, 1],
            deviation * jnp.linalg.cholesky(unknown),
            jnp.stack([filled[-1], first[-1]]),
        )
        return state, jnp.where(known, errors * scale, jnp.nan), found.status

    def _differences(self, levels: Array, changes: Array, known: Array) -> Array:
        """Return the order of differencing, as given or as chosen by the KPSS test."""
        if self.d is not None:
            return jnp.array(self.d)
        d = (kpss(levels, known) > _KPSS_5_PERCENT).astype(int)
        if self.max_d == 1:
            return d
        return d + d * (kpss(changes, known & jnp.pad(known, (1, 0))[:-1]) > _KPSS_5_PERCENT)

    def _choose(self, likelihood: "_Likelihood", d: Array) -> tuple[Array, Array]:
        """Return the candidate order with the best AICc, and its rough partial autocorrelations."""
        orders = jnp.asarray(self._orders())
        if len(orders) == 1:
            return orders[0], jnp.zeros(2 * MAX_ORDER)

        def candidate(order: Array) -> tuple[Array, Array]:
            bound = _bounds(order)
            found = descend(
                lambda at: likelihood.quadratic(at, order), 0 * bound, -bound, bound, 30, 1e-3
            )
            radius = jax.vmap(
                lambda part: spectral_radius(kalman.transition(kalman.polynomial(part)))
            )
            aicc = jnp.nan_to_num(likelihood.aicc(found.loss, order), nan=1e9, posinf=1e9)
            near_unit_root = radius(found.point.reshape(2, -1)).max() > 1 / _SMALLEST_ROOT
            # With two differences, a constant would be a trend that bends for ever.
            bends = (d == 2) & (order[2] == 1) & (self.constant is None)
            return aicc + 1e6 * near_unit_root + 1e10 * bends, found.point

        scores, points = jax.vmap(candidate)(orders)
        return orders[jnp.argmin(scores)], points[jnp.argmin(scores)]

    def describe(self, state: ARIMAState) -> str:
        return ", ".join(
            f"ARIMA({p},{d},{q}){' with constant' * bool(constant)}"
            for (p, q, constant), d in zip(state.order, state.d, strict=True)
        )

    def simulate(self, state: ARIMAState, shocks: Array, deviates: Array) -> Array:
        return jax.vmap(_simulate_one, (0, 1, 0), 1)(
            state, shocks, deviates.reshape(-1, 1 + STATE_SIZE)
        )


def _simulate_one(fit: ARIMAState, shocks: Array, deviates: Array) -> Array:
    ar, loading = kalman.system(fit.partials)
    constant = fit.constant + fit.constant_error * deviates[0]

    def step(
        carry: tuple[Array, Array, Array], shock: Array
    ) -> tuple[tuple[Array, Array, Array], Array]:
        state, level, slope = carry
        state += loading * shock
        slope = constant + state[0] + (fit.d == 2) * slope
        level = slope + (fit.d > 0) * level
        return (kalman.advance(ar, state[:, None])[:, 0], level, slope), level

    state = fit.state - constant * fit.state_by_constant + fit.state_root @ deviates[1:]
    return jax.lax.scan(step, (state, fit.last[0], fit.last[1]), shocks)[1]


def _bounds(order: Array) -> Array:
    """Bound the six partial autocorrelations, with zero for those that the order leaves out."""
    return _LARGEST_PARTIAL * (jnp.arange(MAX_ORDER) < order[:2, None]).ravel()


class _Likelihood(NamedTuple):
    """The ARMA likelihood as least squares, with the constant and variance concentrated out."""

    values: Array
    known: Array

    def filtered(
        self, partials: Array, order: Array
    ) -> tuple[kalman.Filtered, Array, Array, Array]:
        """Return the filter's output, the errors, the best constant and its information."""
        columns = jnp.stack([self.values, jnp.ones_like(self.values)], axis=1)
        filtered = kalman.kalman_filter(partials, columns, self.known)
        data, ones = filtered.errors.T
        information = (ones**2).sum() + 1e-30
        constant = order[2] * (data * ones).sum() / information
        return filtered, data - constant * ones, constant, information

    def variance(self, errors: Array) -> Array:
        return (errors**2).sum() / jnp.maximum(self.known.sum(), 1) + 1e-24

    def quadratic(self, partials: Array, order: Array) -> Quadratic:
        count = jnp.maximum(self.known.sum(), 1)

        def scaled_errors(at: Array) -> Array:
            filtered, errors, _, _ = self.filtered(at, order)
            return errors * jnp.exp(filtered.log_variances.sum() / (2 * count))

        errors, slopes = with_slopes(scaled_errors, partials)
        variance = self.variance(errors)
        loss = count / 2 * (jnp.log(2 * jnp.pi * variance) + 1)
        return Quadratic(loss, slopes @ errors / variance, slopes @ slopes.T / variance)

    def aicc(self, loss: Array, order: Array) -> Array:
        terms, count = order.sum() + 1, self.known.sum()
        return jnp.where(
            count > terms + 1, 2 * loss + 2 * terms * count / (count - terms - 1), jnp.inf
        )


def kpss(values: Array, known: Array) -> Array:
    """Return the KPSS statistic, which tests for a stationary level.

    The test is that of Kwiatkowski, Phillips, Schmidt and Shin (1992).
    """
    count = jnp.maximum(known.sum(), 1)
    errors = known * (values - (known * values).sum() / count)
    lags = jnp.floor(3 * jnp.sqrt(count) / 13)
    long_run = errors @ errors
    for lag in range(1, int(3 * np.sqrt(known.size) / 13) + 1):
        long_run += 2 * jnp.maximum(1 - lag / (lags + 1), 0) * (errors[lag:] @ errors[:-lag])
    return (known * jnp.cumsum(errors) ** 2).sum() / (count * long_run)
