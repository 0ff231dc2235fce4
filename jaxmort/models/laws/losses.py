"""The papers' least-squares losses on q(x), log q(x) and the life table's d(x).

- `code`: the mean of MSE / variance over log q and d (de Beer and Janssen 2016).
- `code-2.1`: the same over all three (Bardoutsos, de Beer and Janssen 2018).
- `nidi`: 250 RMSE(q) + 25 RMSE(log10 q) + 5000 RMSE(d) (de Beer and Janssen 2014).
- `relative`: the mean square of fitted over observed q, less 1 (Heligman and Pollard 1980).

Ages without deaths are left out of the log and relative terms, and unexposed ones out of all.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.demography.closing import closed_rates
from jaxmort.numerics.poisson import deviance, with_slopes
from jaxmort.numerics.solvers.newton import Quadratic

# These are the weights of each loss's terms, from the papers above.
_WEIGHTS = {
    "code": {"log": 1 / 2, "deaths": 1 / 2},
    "code-2.1": {"plain": 1 / 3, "log": 1 / 3, "deaths": 1 / 3},
    "nidi": {"plain": 250.0, "log": 25.0 / np.log(10), "deaths": 5000.0},
    "relative": {"relative": 1.0},
}
LOSSES = ("poisson", *_WEIGHTS)
# These bring each loss to about the size of a deviance, for which the solver's tolerances are set.
_SCALES = {"code": 3e4, "code-2.1": 3e4, "nidi": 30.0, "relative": 3e3}
# Probabilities of dying are capped here, so that `log(1 - q)` stays finite.
_HIGHEST = 0.999


def probability_of(rate: Array) -> Array:
    """Convert a central death rate to a probability of dying, capped just below 1."""
    return jnp.minimum(rate / (1 + rate / 2), _HIGHEST)


def log_rate_of(probability: Array) -> Array:
    probability = jnp.minimum(probability, _HIGHEST)
    return jnp.log(probability / (1 - probability / 2))


def _transformed(term: str, probability: Array, observed: Array) -> Array:
    """Convert probabilities by age to the quantity that a term of the loss compares."""
    if term == "deaths":
        return probability * jnp.exp(np.tri(probability.size, k=-1) @ jnp.log1p(-probability))
    if term == "relative":
        return probability / jnp.where(observed > 0, observed, 1)
    return jnp.log(jnp.where(probability > 0, probability, 1)) if term == "log" else probability


class _Target(NamedTuple):
    """One schedule's observed values and weights for each term of a loss, as (term, age) arrays."""

    loss: str
    observed: Array
    values: Array
    scales: Array

    @classmethod
    def of(cls, loss: str, deaths: Array, exposures: Array) -> "_Target":
        observed, terms = probability_of(closed_rates(deaths, exposures)), _WEIGHTS[loss]
        values = jnp.stack([_transformed(term, observed, observed) for term in terms])
        used = jnp.stack(
            [(exposures > 0) & ((observed > 0) | (term in ("plain", "deaths"))) for term in terms]
        )
        count = jnp.maximum(used.sum(axis=1, keepdims=True), 2)
        spread = jnp.ones(())
        if loss.startswith("code"):
            centred = used * (values - (used * values).sum(axis=1, keepdims=True) / count)
            spread = (centred**2).sum(axis=1, keepdims=True) / (count - 1) + 1e-30
        return cls(loss, observed, values, used / jnp.sqrt(count * spread))

    def residuals(self, probability: Array) -> Array:
        fitted = jnp.stack(
            [_transformed(term, probability, self.observed) for term in _WEIGHTS[self.loss]]
        )
        return (fitted - self.values) * self.scales

    def combined(self, residuals: Array) -> tuple[Array, Array]:
        """Return the loss, and twice its derivative in each term's sum of squares."""
        squares, weights = (residuals**2).sum(axis=1), jnp.array(list(_WEIGHTS[self.loss].values()))
        if self.loss != "nidi":
            return weights @ squares, 2 * weights
        roots = jnp.sqrt(squares + 1e-24)
        return weights @ roots, weights / roots


def least_squares(
    loss: str, probability: Callable[[Array], Array], deaths: Array, exposures: Array
) -> Callable[[Array], Quadratic]:
    """Build the function that gives a paper's scaled loss, gradient and Gauss-Newton curvature."""
    target, scale = _Target.of(loss, deaths, exposures), _SCALES[loss]

    def quadratic(point: Array) -> Quadratic:
        fitted, slopes = with_slopes(lambda at: jnp.minimum(probability(at), _HIGHEST), point)
        residuals = target.residuals(fitted)
        value, weights = target.combined(residuals)
        # Except for d(x), a term depends on its own age's q alone, so those terms share a product.
        pulls, stiffness, products = jnp.zeros(()), jnp.zeros(()), jnp.zeros(())
        for term, residual, scales, weight in zip(
            _WEIGHTS[loss], residuals, target.scales, weights, strict=True
        ):
            if term == "deaths":
                lost = (slopes * (1 / (1 - fitted))) @ np.tri(fitted.size, k=-1).T
                own = (slopes * (1 / fitted) - lost) * (scales * _transformed(term, fitted, fitted))
                products = weight * (own @ jnp.vstack([own, residual]).T)
            else:
                change = jax.jvp(
                    partial(_transformed, term, observed=target.observed), (fitted,), (scales,)
                )[1]
                pulls = pulls + weight * change * residual
                stiffness = stiffness + weight * change**2
        products = scale * (products + slopes @ jnp.vstack([slopes * stiffness, pulls]).T)
        return Quadratic(scale * value, products[:, -1], products[:, :-1])

    return quadratic


def loss_value(loss: str, deaths: Array, exposures: Array, log_rates: Array) -> Array:
    """Return one schedule's loss on the scale of its paper, or the deviance for `poisson`."""
    if loss == "poisson":
        return deviance(deaths, exposures, log_rates) + 0 * log_rates[0]
    target = _Target.of(loss, deaths, exposures)
    return target.combined(target.residuals(probability_of(jnp.exp(log_rates))))[0]
