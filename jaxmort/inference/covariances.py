"""The covariance of each year's estimates, for the models that give it."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.engine.batches import map_alike
from jaxmort.engine.compiling import compiled
from jaxmort.errors import JaxmortError
from jaxmort.inference.fitted import FittedModel


def covariances(fit: FittedModel, classic: bool) -> list[tuple[Parameters, np.ndarray]]:
    """Return each series' parameters, with their (parameter, parameter, year) covariance."""
    contract = fit.model.contract
    names = list(contract.parameters.axes)
    if contract.estimator.covariance is None:
        raise JaxmortError(
            f"Correlations need a law's Poisson fit to each year, which {fit.model.name} is not. "
            "Use a bootstrap's draws."
        )
    if classic:
        names = list(classic_form(fit.model)(dict.fromkeys(names, jnp.ones(()))))
    arguments = [
        (estimate.parameters, np.where(series.observed, series.exposures, 0))
        for series, estimate in fit._pairs()
    ]
    grids = [series.ages for series in fit.data.series]
    results = map_alike(partial(_covariances, fit.model, classic), grids, arguments, fit._engine)
    return [(dict(zip(names, values, strict=True)), matrix) for values, matrix in results]


def classic_form(model: Model) -> Callable[[Parameters], Parameters]:
    if (classic := model.contract.parameters.classic) is None:
        raise JaxmortError(f"Only parametric laws have classic parameters; {model.name} has none.")
    return classic


@compiled
def _covariances(
    model: Model, classic: bool, ages: Ages, parameters: Parameters, exposures: Array
) -> tuple[Array, Array]:
    names, of_year = list(model.contract.parameters.axes), model.contract.estimator.covariance
    assert of_year is not None

    def to_classic(vector: Array) -> Array:
        return jnp.stack(list(classic_form(model)(dict(zip(names, vector, strict=True))).values()))

    def one_year(values: Parameters, exposures: Array) -> tuple[Array, Array]:
        vector = jnp.stack([values[name] for name in names])
        covariance = of_year(values, exposures, ages)
        if not classic:
            return vector, covariance
        slopes = jax.jacfwd(to_classic)(vector)
        return to_classic(vector), slopes @ covariance @ slopes.T

    return jax.vmap(one_year, in_axes=-1, out_axes=-1)(parameters, exposures)
