"""`simulate`: a fit and its forecast as one pure function of arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.ages import Ages
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import as_ages
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.plausibility import impossibility, is_impossible
from jaxmort.data.series import SEXES, Series, as_counts, time_step
from jaxmort.engine.engine import Engine
from jaxmort.engine.jobs import current_job, within
from jaxmort.engine.trees import stacked
from jaxmort.errors import JaxmortError, keywords_checked, require_choice, require_room, warn
from jaxmort.forecasting.idle import warn_of_idle_options
from jaxmort.forecasting.options import PathOptions, TimeSeries
from jaxmort.forecasting.paths import Paths
from jaxmort.forecasting.window import recent_parts
from jaxmort.inference.batch import estimate_all
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.seeds import Seed
from jaxmort.inference.view import View
from jaxmort.models.registry import as_model
from jaxmort.numerics.arrays import array_module, is_traced
from jaxmort.numerics.settings import with_usual_settings
from jaxmort.numerics.status import Status, usable


class Future(NamedTuple):
    """Simulated paths as arrays. For a group, all but the years have a first axis of series."""

    # The (age, year, path) log rates. They are NaN where a forecast, or a refit, has failed.
    log_rates: Array
    years: np.ndarray
    # Those that vary over time are (..., year, path). The others have a last axis of refits.
    parameters: Parameters
    # A `Status`, as in `Forecast.status`.
    status: Array


@keywords_checked
@with_usual_settings
def simulate(
    model: Model | str,
    deaths: ArrayLike,
    exposures: ArrayLike,
    ages: ArrayLike | Ages,
    years: ArrayLike,
    to: int,
    *,
    sex: str | Sequence[str] = "total",
    population: str | Sequence[str] = "population",
    cohort: bool | None = None,
    published: bool = False,
    paths: int | None = None,
    refits: int = 0,
    seed: Seed = 0,
    method: str | None = None,
    jump_off: str | None = None,
    jump_off_year: int | None = None,
    window: int | tuple[int | None, int | None] | None = None,
    exclude_years: Iterable[int] = (),
    shock_years: Iterable[int] | str | None = None,
    fade: float = 0.5,
    time_series: TimeSeries = None,
    innovations: str = "normal",
    parameter_uncertainty: bool = True,
    fixed: Mapping[str, Any] | None = None,
    correlate_sexes: bool | None = None,
    life_expectancy: Mapping[Any, Any] | None = None,
    rotate: bool = False,
    long_term_rate: Any = None,
    convergence: Any = None,
    age: float | None = None,
    extend_to: float | None = None,
    extension: str = "kannisto",
    infant_rule: str = "andreev-kingkade",
    without: str | Iterable[str] = (),
) -> Future:
    """Fit a model and simulate its future, as a pure function for `jit`, `vmap` and `grad`.

    With the same seed, population and sex it gives the paths of `Fit.forecast`. The counts, a seed
    that is a key, a model's continuous options, `fade`, `long_term_rate`, and the drift and
    volatility of a `RandomWalk` may be traced.

    Args:
        deaths: An (age, year) array, or (series, age, year) for a group. NaN marks a missing cell.
        ages: The starts of the age groups, or `series.ages`, which says whether the last is open.
        years: The calendar years. They must be concrete.
        to: The last year of the forecast.
        sex: `"female"`, `"male"` or `"total"`; for a group, a list unless the populations differ.
        population: A name, or one for each series. With the sex, it chooses a seed's draws.
        cohort: Whether the years are those of birth. By default, only for a model that needs it.
        seed: A whole number, or a JAX key.
        method: As for `Fit.forecast`.
        window: As for `Fit.forecast`.
        life_expectancy: As for `Fit.forecast`.
        rotate: As for `Fit.forecast`.

    Returns:
        The arrays `log_rates`, as (age, year, path), `years`, `parameters` and `status`.

    Examples:
        >>> future = jm.simulate("gompertz", deaths, exposures, ages, years, to=2030, paths=10)
        >>> future.log_rates.shape
        (69, 18, 10)
    """
    if is_traced((to, paths, refits, jump_off_year, window, exclude_years, shock_years)):
        raise JaxmortError(
            "to, the counts of paths and the options that name years must be concrete."
        )
    model = as_model(model)
    options = PathOptions(
        published=published,
        paths=paths,
        refits=refits,
        seed=seed,
        method=method,
        jump_off=jump_off,
        jump_off_year=jump_off_year,
        window=window,
        exclude_years=exclude_years,
        shock_years=shock_years,
        fade=fade,
        time_series=time_series,
        innovations=innovations,
        parameter_uncertainty=parameter_uncertainty,
        fixed=fixed,
        correlate_sexes=correlate_sexes,
        life_expectancy=life_expectancy,
        rotate=rotate,
        long_term_rate=long_term_rate,
        convergence=convergence,
    )
    view = View(model).changed(
        age=age, extend_to=extend_to, extension=extension, infant_rule=infant_rule, without=without
    )
    numbers = model, deaths, exposures, seed, fade, time_series, long_term_rate, convergence
    engine = Engine(progress=False, is_traced=is_traced(numbers))
    is_by_cohort = not _takes_periods(model) if cohort is None else bool(cohort)
    series = _as_series(deaths, exposures, as_ages(ages), years, population, sex, is_by_cohort)
    model.contract.requirements.check_data([_with_known_counts(each) for each in series])
    with within(current_job()):
        # Only a coherent extension, for its slope, needs the fit to all the years.
        recent = tuple(series) if extension == "coherent" else recent_parts(model, series, options)
        fit = FittedModel(model, MortalityData(recent), estimate_all(model, recent, engine), engine)
        forecasts = Paths.of(fit, to, options, view)
        warn_of_idle_options(model, series, options)
        # A group's arrays begin with the first year that all its series forecast.
        count = min(len(each.plan.future) for each in forecasts)
        size = len(series) * len(view.ages(series[0].ages)) * count * options.path_count
        require_room("The log rates", size, "Ask for fewer paths, or use Fit.forecast.")
        futures = engine.map(lambda each: _arrays(each, count, engine), forecasts)
    log_rates, parameters, status = stacked(futures) if np.ndim(deaths) == 3 else futures[0]
    return Future(log_rates, forecasts[0].plan.future[-count:], parameters, status)


def _arrays(paths: Paths, count: int, engine: Engine) -> tuple[Any, Parameters, Any]:
    draws, outcome = paths.checked(engine)
    declared, first = paths.model.contract.parameters, len(draws.years) - count
    rates = draws.rates(paths.view, engine, slice(first, None))
    shown = {name: value for name, value in draws.parameters.items() if name in declared.shown}
    xp = array_module(rates, outcome.status)
    # Single paths may fail, as their refits do. The forecast fails if all of them have.
    is_lost = usable(outcome.status) & xp.isnan(rates).any(axis=(0, 1)).all()
    return (
        xp.log(rates) * xp.where(usable(outcome.status), 1, np.nan),
        declared.changed_over_time(shown, lambda value: value[..., first:, :]),
        xp.where(is_lost, Status.NOT_FINITE.value, outcome.status),
    )


def _takes_periods(model: Model) -> bool:
    try:
        model.contract.requirements.check_time(False, 1)
    except JaxmortError:
        return False
    return True


def _as_series(
    deaths: Any, exposures: Any, ages: Ages, years: Any, population: Any, sex: Any, cohort: bool
) -> tuple[Series, ...]:
    if is_traced(years):
        raise JaxmortError("years must be concrete: close over a NumPy array, do not trace them.")
    years = np.atleast_1d(years)
    if years.dtype.kind not in "iuf" or (years % 1).any() or (np.diff(years) <= 0).any():
        raise JaxmortError("years must be whole numbers that increase.")
    if not years.size:
        raise JaxmortError("A forecast needs some years of data, and years is empty.")
    years = years.astype(int)
    xp = jnp if is_traced((deaths, exposures)) else np
    deaths, exposures = (
        xp.asarray(each if is_traced(each) else as_counts(each), float)
        for each in (deaths, exposures)
    )
    cells = (len(ages), len(years))
    if deaths.shape != exposures.shape or deaths.shape[-2:] != cells or deaths.ndim > 3:
        raise JaxmortError(
            f"deaths and exposures have the shapes {deaths.shape} and {exposures.shape}, but "
            f"(ages, years) is {cells}. A group has a first axis of series."
        )
    deaths, exposures = deaths.reshape(-1, *cells), exposures.reshape(-1, *cells)
    series = tuple(
        Series(*labels, ages, years, deaths[at], exposures[at], time_step(years), cohort)
        for at, labels in enumerate(_labels(population, sex, len(deaths)))
    )
    return _blanked_if_impossible(series) if xp is jnp else tuple(map(_checked, series))


def _checked(series: Series) -> Series:
    if fault := impossibility(series.validated("deaths", "exposures")):
        if fault.certain:
            raise JaxmortError(f"arrays: {fault.message}")
        warn(f"arrays: {fault.message}")
    return series


def _blanked_if_impossible(series: tuple[Series, ...]) -> tuple[Series, ...]:
    """Blank all the data if any traced count is impossible, since no error can be raised."""
    factor: Any = jnp.where(sum(map(is_impossible, series)) > 0, jnp.nan, 1)
    return tuple(replace(each, deaths=factor * each.deaths) for each in series)


def _labels(population: Any, sex: Any, count: int) -> list[tuple[str, str]]:
    names, sexes = (
        [given] * count if np.ndim(given) == 0 else list(given) for given in (population, sex)
    )
    for each in sexes:
        require_choice("sex", each, SEXES)
    labels = list(zip(map(str, names), map(str, sexes), strict=False))
    if not len(names) == len(sexes) == len(set(labels)) == count:
        raise JaxmortError(
            f"Each of the {count} series needs a population and a sex of its own. Give lists, as "
            "in sex=['female', 'male'] or population=['North', 'South']."
        )
    return labels


def _with_known_counts(series: Series) -> Series:
    """Replace traced counts by ones, so that the checks of ages and years can run."""
    if not is_traced(series.deaths):
        return series
    ones = np.ones(series.deaths.shape)
    return replace(series, deaths=ones, exposures=ones)
