"""Scores of simulated paths against what happened (Gneiting and Raftery 2007). Lower is better."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort import limits
from jaxmort.ages import Ages
from jaxmort.core.model import Model
from jaxmort.core.surface import as_ages
from jaxmort.demography.closing import complete_rates
from jaxmort.demography.life_table import MALE_SHARE
from jaxmort.demography.measures import MEASURES
from jaxmort.demography.whole_table import Reading, ends_too_early
from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError, require_choice, require_count
from jaxmort.evaluation import scoring
from jaxmort.forecasting.simulate import simulate
from jaxmort.inference.bands import quantile, require_level
from jaxmort.models.registry import as_model
from jaxmort.numerics.arrays import is_traced
from jaxmort.numerics.settings import with_usual_settings

_USUAL_LEVEL = 0.8
_SCORES = ("crps", "interval_score", "mae")
# Options of `simulate` that would make its rates differ from the observed ones in kind.
_OTHER_TABLES = {"to", "cohort", "age", "extend_to", "extension", "infant_rule", "without"}


@documented
@with_usual_settings
def crps(paths: ArrayLike, observed: ArrayLike) -> Array:
    """Compute the continuous ranked probability score. That of one path is its absolute error.

    Args:
        paths: Simulated values, with a last axis of paths. Failed paths are NaN and are ignored,
            unless they are half of all.
        observed: What happened, in the shape of one path.

    Returns:
        A score for each observed value, in its unit.

    Examples:
        >>> float(jm.functions.crps([1.0, 3.0], 2.0))
        0.5
    """
    return scoring.crps(*_sorted_with(paths, observed))


@documented
@with_usual_settings
def interval_score(paths: ArrayLike, observed: ArrayLike, level: float = _USUAL_LEVEL) -> Array:
    """Compute a central interval's width, plus `2 / (1 - level)` times the distance of a miss.

    Args:
        paths: As for `crps`.
        observed: What happened, in the shape of one path.

    Returns:
        A score for each observed value, in its unit.

    Examples:
        >>> float(jm.functions.interval_score([1.0, 2.0, 3.0], 2.0, level=0.5))
        1.0
    """
    require_level(level)
    ordered, observed = _sorted_with(paths, observed)
    lower, upper = (quantile(ordered, (1 + side * level) / 2) for side in (-1, 1))
    return scoring.interval_score(lower, upper, observed, level)


def _sorted_with(paths: ArrayLike, observed: ArrayLike) -> tuple[Array, Array]:
    paths, observed = jnp.asarray(paths, float), jnp.asarray(observed, float)
    if paths.shape[:-1] != observed.shape or not paths.ndim or not paths.shape[-1]:
        raise JaxmortError(
            f"The paths have the shape {paths.shape}, but need that of the observed values, "
            f"{observed.shape}, and a last axis of paths."
        )
    return jnp.sort(paths), observed


@documented
@with_usual_settings
def backtest_score(
    model: Model | str,
    deaths: ArrayLike,
    exposures: ArrayLike,
    ages: ArrayLike | Ages,
    years: ArrayLike,
    *,
    origin: int,
    horizon: int,
    window: int | None = None,
    measure: str = "log_rate",
    score: str = "crps",
    level: float = _USUAL_LEVEL,
    sex: str | Sequence[str] = "total",
    **options: Any,
) -> Array:
    """Fit up to an origin, forecast, and score against the later years, as a pure function.

    With the same seed, population and sex it is the score of `jaxmort.backtest`, with
    `poisson_noise=False`.

    Args:
        deaths: An (age, year) array, or (series, age, year) for a group. NaN marks a missing cell.
        origin: The last year to fit.
        horizon: Years to forecast, as far as the data go.
        window: Years to fit. By default, the last 50 up to the origin.
        measure: `"log_rate"`, which is scored where there were deaths, or a measure such as
            `"life_expectancy"`.
        score: `"crps"`, `"interval_score"`, or `"mae"` for the error of the median.
        sex: As for `jaxmort.simulate`.
        options: Those of `jaxmort.simulate`, such as `paths`, `seed` and `population`.

    Returns:
        The mean score, or one for each series of a group. It is NaN if the forecast failed.

    Examples:
        >>> cells = deaths, exposures, ages, years
        >>> score = jm.functions.backtest_score("gompertz", *cells, origin=2002, horizon=10)
    """
    require_choice("measure", measure, ["log_rate", *MEASURES])
    require_choice("score", score, _SCORES)
    if level != _USUAL_LEVEL and score != "interval_score":
        raise JaxmortError(f"level= is for score='interval_score', and not for {score!r}.")
    if refused := sorted(_OTHER_TABLES & options.keys()):
        raise JaxmortError(f"backtest_score takes no {refused[0]}=. Use jaxmort.backtest.")
    grid, (past, future) = as_ages(ages), _split_years(years, origin, horizon, window)
    deaths, exposures = (
        each if is_traced(each) else np.asarray(each, float) for each in (deaths, exposures)
    )
    if not np.shape(deaths) == np.shape(exposures) or np.shape(deaths)[-1:] != past.shape:
        raise JaxmortError(
            f"deaths and exposures have the shapes {np.shape(deaths)} and {np.shape(exposures)}, "
            f"but need one shape, whose last axis has the {past.size} years."
        )
    if measure != "log_rate" and ends_too_early(grid):
        raise JaxmortError(f"The ages {grid} end too early for a life table. Score 'log_rate'.")
    model, years = as_model(model), np.asarray(years)
    if (joint := model.contract.joint) and joint.within:
        model = joint.within(years[past][0], origin)
    known = deaths[..., past], exposures[..., past], grid, years[past]  # type: ignore[index]
    options["window"] = window and (None, None)
    forecast = simulate(model, *known, origin + horizon, sex=sex, cohort=False, **options)  # type: ignore[arg-type]
    paths = forecast.log_rates[..., np.searchsorted(forecast.years, years[future]), :]
    later = deaths[..., future], exposures[..., future]  # type: ignore[index]

    def of_series(paths: Array, deaths: Array, exposures: Array, male_share: Array) -> Array:
        return _mean_score(
            *_measured(measure, grid, paths, deaths, exposures, male_share), score, level
        )

    shares = np.vectorize(MALE_SHARE.get, "d")(np.broadcast_to(sex, paths.shape[:-3]))
    return (jax.vmap(of_series) if paths.ndim == 4 else of_series)(paths, *later, shares)  # type: ignore[arg-type]


def _split_years(years: Any, origin: int, horizon: int, window: int | None) -> tuple[Any, Any]:
    """Mark the years that are fitted, and those that are scored."""
    if is_traced((years, origin, horizon, window)):
        raise JaxmortError("years, origin, horizon and window must be concrete: do not trace them.")
    require_count("origin", origin, 0, limits.YEAR)
    require_count("horizon", horizon, 1, limits.STEPS)
    require_count("window", 1 if window is None else window, 1, limits.YEAR)
    years = np.atleast_1d(years)
    past = (years <= origin) & (years > origin - (window or np.inf))
    future = (years > origin) & (years <= origin + horizon)
    if not past.any() or not future.any():
        raise JaxmortError(
            f"A back-test needs years on both sides of origin={origin}, and the data have "
            f"{years.min()}-{years.max()}."
        )
    return past, future


def _measured(
    measure: str, ages: Ages, log_rates: Array, deaths: Array, exposures: Array, male_share: Array
) -> tuple[Array, Array]:
    """Return the measure on each path and as it was observed, which is NaN where it was not."""
    if measure == "log_rate":
        is_scored = (deaths > 0) & (exposures > 0)
        rates = jnp.where(is_scored, deaths, 1) / jnp.where(is_scored, exposures, 1)
        return log_rates, jnp.where(is_scored, jnp.log(rates), jnp.nan)
    reading, observed = Reading(ages), complete_rates(ages, deaths, exposures)
    is_scored = ~jnp.isnan(observed).any(axis=0)
    observed = reading.measure(measure, jnp.where(is_scored, observed, 0.1), male_share)
    paths = reading.measure(measure, jnp.exp(log_rates), male_share)
    return paths, jnp.where(is_scored, observed, jnp.nan)


def _mean_score(paths: Array, observed: Array, score: str, level: float) -> Array:
    is_scored = ~jnp.isnan(observed)
    observed = jnp.where(is_scored, observed, 0)
    if score == "mae":
        scores = jnp.abs(quantile(jnp.sort(paths), 0.5) - observed)
    else:
        scores = (
            crps(paths, observed) if score == "crps" else interval_score(paths, observed, level)
        )
    return jnp.where(is_scored, scores, 0).sum() / is_scored.sum()
