"""Move chosen parameters of a fit until a loss is least, or targets are met."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from jaxtyping import Array

from jaxmort.analysis.fit import Fit
from jaxmort.analysis.parameters import parameter_blocks
from jaxmort.analysis.schedules import Schedule, measures_table, rates_table
from jaxmort.data.series import Series
from jaxmort.data.tables import html_summary, tidy
from jaxmort.engine.chunks import to_host
from jaxmort.errors import JaxmortError, listing, require_choice, require_count, warn
from jaxmort.models.interface import Model, Parameters, Surface
from jaxmort.models.laws.constraints import as_names
from jaxmort.models.laws.law import Law
from jaxmort.numerics.descent import Descent, optimise
from jaxmort.numerics.life_table import life_table
from jaxmort.numerics.measures import MEASURES
from jaxmort.numerics.status import Status, status_words, usable

# Paths over decades are ill-conditioned, and the usual memory of 10 crawls on them.
_LBFGS = optax.lbfgs(memory_size=100)
# Targets count as met within this share of their value.
_MET = 1e-5


class Candidate(NamedTuple):
    """What a loss sees of one series. Arrays are (age, year), and `initial` is the fit."""

    parameters: Parameters
    log_rates: Array
    initial: Parameters
    deaths: Array
    exposures: Array
    ages: np.ndarray
    years: Array


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Where a calibration failed, its parameters and rates are NaN."""

    fit: Fit
    _years: list[np.ndarray]
    _results: list[tuple[Descent, Parameters, np.ndarray]]

    def __repr__(self) -> str:
        return f"Calibration({self.fit!r})"

    def _repr_html_(self) -> str:
        return html_summary(self, self.status())

    def _each(self) -> Any:
        return (
            (series, years, *result)
            for series, years, result in zip(
                self.fit.data.series, self._years, self._results, strict=True
            )
        )

    def status(self) -> pd.DataFrame:
        """`weak` marks a search that converged on values that miss the targets."""
        return tidy(
            (
                series,
                {
                    "status": status_words(found.status),
                    "iterations": found.steps,
                    "loss": found.loss,
                },
            )
            for series, _, found, _, _ in self._each()
        )

    def history(self) -> pd.DataFrame:
        return tidy(
            (series, {"step": np.arange(found.steps + 1), "loss": found.history[: found.steps + 1]})
            for series, _, found, _, _ in self._each()
        )

    def parameters(self) -> pd.DataFrame:
        axes = self.fit.model.axes()
        return tidy(
            block
            for series, years, _, values, _ in self._each()
            for block in parameter_blocks(series, years, axes, {"value": values})
        )

    def _schedules(self) -> list[Schedule]:
        return [
            Schedule(series, series.ages, years, np.exp(log_rates))
            for series, years, _, _, log_rates in self._each()
        ]

    def rates(self) -> pd.DataFrame:
        return rates_table(self._schedules())

    def measures(self) -> pd.DataFrame:
        return measures_table(self._schedules(), "andreev-kingkade", self.fit._engine)


def calibrate(
    fit: Fit,
    free: str | Iterable[str],
    *,
    targets: Mapping[str, Any] | None = None,
    loss: Callable[[Candidate], Array] | None = None,
    years: int | Iterable[int] | None = None,
    optimiser: optax.GradientTransformation | None = None,
    max_steps: int = 500,
    tolerance: float = 1e-7,
    **execution: Any,
) -> Calibration:
    """Change the `free` parameters of each series to minimise `loss(candidate)` plus the squared
    relative distance to the `targets`.

    `years` are those to calibrate (default: the last); a year after the data starts from the
    last one's values. A target maps a measure to a number, to one for each of the years, or to
    a dict of those by `(population, sex)`. The optimiser is any of Optax's; the default is L-BFGS.
    """
    if not isinstance(fit, Fit) or (loss is None and not targets):
        raise JaxmortError("calibrate needs a Fit, and a loss or targets.")
    require_count("max_steps", max_steps)
    model, names = fit.model, as_names(free)
    for name in names or [""]:
        require_choice("parameter", name, [each for each in model.axes() if each[0] != "_"])
    for name in targets or ():
        require_choice("measure", name, MEASURES)
    wanted = (
        None
        if years is None
        else np.atleast_1d(list(years) if isinstance(years, Iterable) else years)
    )
    problems = [
        _problem(model, series, found.parameters, wanted, targets or {})
        for series, found in fit._pairs()
    ]
    task = partial(_calibrate_series, model, names, loss, optimiser or _LBFGS, max_steps, tolerance)
    results = fit._engine.with_options(execution).map(task, problems, "Calibrating")
    for (series, estimate), (found, _, _) in zip(fit._pairs(), results, strict=True):
        if found.steps == 0 and found.status == Status.NOT_FINITE and usable(estimate.status).all():
            raise JaxmortError(
                f"The loss or its gradient is not finite at the start, for {series.name} (loss "
                f"{found.loss}). Check it for logarithms of zero, and for missing cells or years."
            )
    troubled = [
        series.name
        for series, (found, _, _) in zip(fit.data.series, results, strict=True)
        if found.status != Status.CONVERGED
    ]
    if troubled:
        warn(
            f"The calibration failed or missed its targets for {listing(troubled)}. See its status."
        )
    return Calibration(fit, [np.asarray(problem[1].years, int) for problem in problems], results)


def _problem(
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
    yearly = model.yearly_names()
    start = {
        name: value[..., columns] if name in yearly else value for name, value in parameters.items()
    }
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
    return start, Surface.of(cells[0], cells[1], series.ages, years, series.sex), values


def _calibrate_series(*arguments: Any) -> Any:
    return to_host(_search(*arguments[:-1], *arguments[-1]))


@eqx.filter_jit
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
) -> tuple[Descent, Parameters, Array]:
    ages = surface.ages
    positive = (
        {each.name for each in model.parameters if each.positive}
        if isinstance(model, Law)
        else set()
    )

    def moved(changes: Parameters) -> Parameters:
        return start | {
            name: start[name] * jnp.exp(by) if name in positive else start[name] + by
            for name, by in changes.items()
        }

    def misses(log_rates: Array) -> Array:
        table = life_table(jnp.exp(log_rates), ages, surface.male_share)
        return jnp.array(
            [MEASURES[name](table, ages) / value - 1 for name, value in targets.items()]
        )

    def total(changes: Parameters) -> Array:
        parameters = moved(changes)
        log_rates = model.log_rates(parameters, ages)
        candidate = Candidate(
            parameters,
            log_rates,
            start,
            surface.deaths,
            surface.exposures,
            ages.starts,
            surface.years,
        )
        return 1e4 * (misses(log_rates) ** 2).sum() + (loss(candidate) if loss else 0)

    found = optimise(
        total,
        {name: jnp.zeros_like(start[name]) for name in names},
        optimiser,
        max_steps,
        tolerance,
    )
    parameters = model.with_derived(moved(found.point))
    log_rates = model.log_rates(parameters, ages)
    if loss is None:
        met = (jnp.abs(misses(log_rates)) < _MET).all()
        found = found._replace(
            status=jnp.where(
                met, Status.CONVERGED.value, jnp.maximum(found.status, Status.WEAK.value)
            )
        )
    blank = jnp.where(usable(found.status), 1.0, jnp.nan)
    return found, jax.tree.map(lambda value: value * blank, parameters), log_rates * blank
