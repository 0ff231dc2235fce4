"""Move chosen parameters of a fit until a loss is least, or targets are met."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxmort import limits
from jaxmort.core.contract import AgeGrids
from jaxmort.core.forecaster import Forecaster, History
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.demography.whole_table import Reading
from jaxmort.engine.compiling import compiled, jitted
from jaxmort.engine.trees import to_host
from jaxmort.errors import JaxmortError
from jaxmort.numerics.solvers.optimiser import optimise
from jaxmort.numerics.solvers.solution import Solution
from jaxmort.numerics.status import Status, usable

# Paths over decades are ill-conditioned, and the usual memory of 10 crawls on them.
LBFGS = optax.lbfgs(memory_size=100)
# Targets count as met within this share of their value.
MET = 1e-5
# The weight in a loss of a target's squared relative miss.
TARGET_WEIGHT = 1e4


class Calibrated(NamedTuple):
    search: Solution
    losses: Array
    parameters: Parameters
    log_rates: Array


class Candidate(NamedTuple):
    """What a loss sees of one series. Arrays are (age, year), and `initial` is the fit."""

    parameters: Parameters
    log_rates: Array
    initial: Parameters
    deaths: Array
    exposures: Array
    ages: np.ndarray
    years: Array


def calibration_problem(
    model: Model,
    series: Series,
    parameters: Parameters,
    wanted: np.ndarray | None,
    targets: Mapping[str, Any],
) -> tuple[Parameters, Surface, dict[str, np.ndarray]]:
    years = series.years[-1:] if wanted is None else wanted
    future = years > series.years[-1]
    if not (future | np.isin(years, series.years)).all():
        raise JaxmortError(f"{series.name} has no fit for some of the years {years.tolist()}.")
    columns = np.minimum(np.searchsorted(series.years, years), len(series.years) - 1)
    declared = model.contract.parameters
    start = declared.changed_over_time(
        declared.as_columns(parameters, series.ages), lambda value: value[..., columns]
    )
    if future.any():
        start |= _moved_with_calendar(model, series, parameters, years, start)
    cells = [
        np.where(future, np.nan, each[:, columns]) for each in (series.deaths, series.exposures)
    ]
    try:
        values = {
            name: np.broadcast_to(
                np.asarray(
                    each[series.population, series.sex] if isinstance(each, Mapping) else each,
                    float,
                ),
                years.shape,
            )
            for name, each in targets.items()
        }
    except (KeyError, TypeError, ValueError):
        raise JaxmortError(
            f"The targets lack a number for {series.name} in each of the years."
        ) from None
    if not all((np.isfinite(each) & (each > 0)).all() for each in values.values()):
        raise JaxmortError("Every target must be a positive number.")
    return start, Surface.of(cells[0], cells[1], series.ages, years, series.sex), values


def _moved_with_calendar(
    model: Model, series: Series, parameters: Parameters, years: np.ndarray, start: Parameters
) -> Parameters:
    """Give time and a cohort index, in the years after the data, their central forecast."""
    declared = model.contract.parameters
    ahead, between = np.divmod(years - series.years[-1], series.step)
    if between.any() or ahead.max() > limits.STEPS:
        raise JaxmortError(
            f"Years after {series.years[-1]} must come in steps of {series.step}, and at most "
            f"{limits.STEPS} of those ahead."
        )
    if not (names := [*declared.calendar, *declared.by_cohort]):
        return {}
    # The paths start after the last year with an estimate.
    fitted: Any = ~np.isnan(parameters[declared.yearly_names[0]]).reshape(
        -1, len(series.years)
    ).any(0)
    ahead, history = ahead + np.argmax(fitted[::-1]), History(parameters, fitted)
    paths = to_host(_central(model.contract.forecaster(), history, int(ahead.max())))
    columns = declared.as_columns({name: paths[name][..., 0] for name in names}, series.ages)
    steps, future = np.maximum(ahead - 1, 0), years > series.years[-1]
    return {name: np.where(future, columns[name][..., steps], start[name]) for name in names}  # type: ignore[misc]


@compiled
def _central(forecaster: Forecaster, history: History, steps: int) -> Parameters:
    return forecaster.central(history, steps)[0]


def calibrate_series(*arguments: Any) -> Any:
    return to_host(_search(*arguments[:-1], *arguments[-1]))


@jitted
def _search(
    model: Model,
    names: tuple[str, ...],
    loss: Callable[[Candidate], Array] | None,
    optimiser: optax.GradientTransformation,
    max_steps: int,
    tolerance: float,
    start: Parameters,
    surface: Surface,
    targets: dict[str, Array],
) -> Calibrated:
    ages, contract = surface.ages, model.contract
    positive = contract.parameters.positive

    def moved(changes: Parameters) -> Parameters:
        return start | {
            name: start[name] * jnp.exp(by) if name in positive else start[name] + by
            for name, by in changes.items()
        }

    def misses(log_rates: Array) -> Array:
        rates, measure = jnp.exp(log_rates), Reading(ages).measure
        return jnp.array(
            [
                measure(name, rates, surface.male_share) / value - 1
                for name, value in targets.items()
            ]
        )

    def total(changes: Parameters) -> Array:
        parameters = moved(changes)
        log_rates = contract.rates.log_rates(parameters, AgeGrids(ages, ages))
        candidate = Candidate(
            parameters,
            log_rates,
            start,
            surface.deaths,
            surface.exposures,
            ages.starts,
            surface.years,
        )
        return TARGET_WEIGHT * (misses(log_rates) ** 2).sum() + (loss(candidate) if loss else 0)

    search, history = optimise(
        total,
        {name: jnp.zeros_like(start[name]) for name in names},
        optimiser,
        max_steps,
        tolerance,
    )
    parameters = contract.parameters.with_derived(moved(search.point))
    log_rates = contract.rates.log_rates(parameters, AgeGrids(ages, ages))
    if loss is None:
        met = (jnp.abs(misses(log_rates)) < MET).all()
        search = search._replace(
            status=jnp.where(
                met, Status.CONVERGED.value, jnp.maximum(search.status, Status.WEAK.value)
            )
        )
    blank = jnp.where(usable(search.status), 1.0, jnp.nan)
    return Calibrated(
        search, history, *jax.tree.map(lambda value: value * blank, (parameters, log_rates))
    )
