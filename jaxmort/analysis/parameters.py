"""Parameters as rows of a table, and their standard errors."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.analysis.batch import map_years
from jaxmort.data.series import Series
from jaxmort.data.tables import Block
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, require_choice
from jaxmort.models.interface import Axes, Model, Parameters
from jaxmort.models.laws.law import Law
from jaxmort.models.laws.losses import LOSSES, loss_value
from jaxmort.numerics.poisson import weighted


def parameter_blocks(
    series: Series,
    years: np.ndarray,
    axes: Mapping[str, Axes],
    columns: Mapping[str, Mapping[str, np.ndarray | Array]],
    draws: bool = False,
) -> Iterator[Block]:
    """Rows for `parameter, year, age` and the given columns, each a dict by parameter.

    With `draws`, the arrays have a further last axis, numbered in a `draw` column.
    """
    present = next(iter(columns.values()))
    for name, names in axes.items():
        if name.startswith("_") or name not in present:
            continue
        shape = present[name].shape
        labels: dict[str, object] = {"parameter": name, "year": np.nan, "age": np.nan}
        for position, axis in enumerate([*names, "draw"] if draws else names):
            count = np.arange(shape[position])
            if axis == "basis":
                column, values = "parameter", np.array([f"{name}_{index + 1}" for index in count])
            else:
                column, values = axis, {"year": years, "age": series.ages.labels}.get(axis, count)
            labels[column] = values.reshape(-1, *[1] * (len(shape) - position - 1))
        yield series, labels | {column: values[name] for column, values in columns.items()}


def has_covariance(model: Model) -> bool:
    return isinstance(model, Law) and model.per_year and model.loss == "poisson"


def as_law(model: Model, wanted: str) -> Law:
    if not isinstance(model, Law):
        raise JaxmortError(f"Only parametric laws have {wanted}; {model.name} has none.")
    return model


def with_covariances(
    law: Law,
    series: Sequence[Series],
    parameters: Sequence[Parameters],
    classic: bool,
    engine: Engine,
) -> list[tuple[Parameters, np.ndarray]]:
    """For each series, the parameters and their (parameter, parameter, year) covariance."""
    arguments = [
        (values, np.where(each.observed, each.exposures, 0))
        for each, values in zip(series, parameters, strict=True)
    ]
    grids = [each.ages for each in series]
    names = _names(law, classic)
    found = map_years(partial(_covariances, law, classic), grids, arguments, engine)
    return [(dict(zip(names, values, strict=True)), covariance) for values, covariance in found]


def _names(law: Law, classic: bool) -> list[str]:
    return list(law.classic(dict.fromkeys(law.axes(), jnp.ones(()))) if classic else law.axes())


@compiled
def _covariances(
    law: Law, classic: bool, ages: Ages, parameters: Parameters, exposures: Array
) -> tuple[Array, Array]:
    names = list(law.axes())

    def to_classic(vector: Array) -> Array:
        return jnp.stack(list(law.classic(dict(zip(names, vector, strict=True))).values()))

    def one_year(values: Parameters, exposures: Array) -> tuple[Array, Array]:
        vector = jnp.stack([values[name] for name in names])
        covariance = law.covariance(values, exposures, ages)
        if not classic:
            return vector, covariance
        slopes = jax.jacfwd(to_classic)(vector)
        return to_classic(vector), slopes @ covariance @ slopes.T

    return jax.vmap(one_year, in_axes=-1, out_axes=-1)(parameters, exposures)


def loss_values(
    loss: str, series: Sequence[Series], log_rates: Sequence[Array], engine: Engine
) -> list[np.ndarray]:
    require_choice("loss", loss, LOSSES)
    arguments = [
        (each.deaths, each.exposures, fitted)
        for each, fitted in zip(series, log_rates, strict=True)
    ]
    return map_years(partial(_losses, loss), [each.ages for each in series], arguments, engine)


@compiled
def _losses(loss: str, ages: Ages, deaths: Array, exposures: Array, log_rates: Array) -> Array:
    return jax.vmap(partial(loss_value, loss), -1)(*weighted(deaths, exposures), log_rates)
