"""The steps of STAD (Basellini and Camarda 2019), for models with a warp of one's own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike

from jaxmort.ages import Ages
from jaxmort.core.surface import Surface, as_ages
from jaxmort.demography.measures import ADULT_MODE_FROM
from jaxmort.documentation import documented
from jaxmort.engine.compiling import jitted
from jaxmort.errors import JaxmortError, keywords_checked
from jaxmort.models.stad import warping
from jaxmort.models.stad.landmarks import require_single_ages, whole_ages
from jaxmort.models.stad.steps import Densities, Standard
from jaxmort.numerics.arrays import is_traced
from jaxmort.numerics.linalg.dense import is_determined, solve_positive
from jaxmort.numerics.poisson import fisher_scoring, weighted
from jaxmort.numerics.settings import with_usual_settings
from jaxmort.numerics.status import Status, flag, usable, worst

# From ages and parameters to the corresponding ages of the standard.
Warp = Callable[[Array, Any], Array]


class FittedWarp(NamedTuple):
    """One year's fit. If it has failed, all but the status are NaN."""

    parameters: Any
    log_rates: Array
    # A `Status`.
    status: Array
    deviance: Array


@documented
@with_usual_settings
def smooth_densities(deaths: ArrayLike, exposures: ArrayLike, ages: ArrayLike | Ages) -> Densities:
    """Smooth each year's adult mortality by a rising P-spline, and extend it to the end of life.

    Args:
        ages: Single years of age, or `series.ages`, which says whether the last is open.

    Returns:
        `Densities`, with `log_rates` and a `status` for each year.

    Examples:
        >>> densities = jm.functions.smooth_densities(deaths, exposures, ages)
    """
    if np.ndim(deaths) != 2:
        raise JaxmortError(f"deaths has the shape {np.shape(deaths)}, but must be (age, year).")
    surface = Surface.of(deaths, exposures, ages, np.arange(np.shape(deaths)[1]))
    require_single_ages("smooth_densities", surface.ages)
    return _smooth_densities(surface)


@jitted
def _smooth_densities(surface: Surface) -> Densities:
    return Densities.of(surface)


@documented
@with_usual_settings
def density_mode(density: Densities | ArrayLike, ages: ArrayLike | Ages | None = None) -> Array:
    """Find the highest peak of a density among the adult ages.

    Args:
        density: `Densities`; or an array of positive values at single ages, with age as its first
            axis, through which a spline is laid.
        ages: The ages at which an array gives the density.

    Returns:
        The modal age of each density. It is NaN where the ages do not hold a peak.

    Examples:
        >>> round(float(jm.functions.density_mode(np.exp(-((ages - 80.5) ** 2) / 200), ages)), 2)
        80.5
    """
    if isinstance(density, Densities) != (ages is None):
        raise JaxmortError("Give either the result of smooth_densities, or an array and its ages.")
    if isinstance(density, Densities):
        return _modes(density)
    grid, values = as_ages(ages), jnp.asarray(density, float)  # type: ignore[arg-type]
    require_single_ages("density_mode", grid)
    if values.shape[:1] != (len(grid),):
        raise JaxmortError(f"The density has shape {values.shape}, but there are {len(grid)} ages.")
    if not is_traced(values) and (values <= 0).any():
        raise JaxmortError("The density must be positive at every age. Leave out those without.")
    return _modes_of_table(grid, values.reshape(len(grid), -1)).reshape(values.shape[1:])


@jitted
def _modes(densities: Densities) -> Array:
    modes, found = densities.modes()
    return jnp.where(found, modes, jnp.nan)


@jitted
def _modes_of_table(ages: Ages, values: Array) -> Array:
    spline = warping.tabulated_spline(ages.first, len(ages))
    coefficients = spline.fit(jnp.log(values / values.sum(axis=0)))[0]
    modes, found = jax.vmap(lambda own: spline.mode(own, ADULT_MODE_FROM), -1)(coefficients)
    return jnp.where(found, modes, jnp.nan)


@documented
@with_usual_settings
def aligned_standard(densities: Densities, landmarks: ArrayLike) -> Standard:
    """Shift every year's density until its landmark is that of the first, and take their mean.

    Args:
        densities: From `smooth_densities`.
        landmarks: An age for each year, such as its `density_mode`. NaN leaves a year out.

    Returns:
        A `Standard`, whose `landmark` is that of the first year.

    Examples:
        >>> densities = jm.functions.smooth_densities(deaths, exposures, ages)
        >>> modes = jm.functions.density_mode(densities)
        >>> standard = jm.functions.aligned_standard(densities, modes)
    """
    if not isinstance(densities, Densities):
        raise JaxmortError("densities must be the result of smooth_densities.")
    landmarks = jnp.asarray(landmarks, float)
    if landmarks.shape != densities.status.shape:
        raise JaxmortError(
            f"The landmarks have shape {landmarks.shape}, but there are {densities.status.size} "
            "years."
        )
    if not is_traced(landmarks) and not _is_landmark(densities, landmarks).any():
        raise JaxmortError(f"No year has a landmark within the ages {densities.ages}.")
    return _aligned_standard(densities, landmarks)


def _is_landmark(densities: Densities, landmarks: Array) -> Array:
    return (landmarks >= densities.ages.first) & (landmarks <= whole_ages(densities.ages)[-1])


@jitted
def _aligned_standard(densities: Densities, landmarks: Array) -> Standard:
    used = ~jnp.isnan(landmarks) & usable(densities.status)
    standard = densities.standard(jnp.where(used, landmarks, 0), used)
    is_valid = used.any() & (_is_landmark(densities, landmarks) | ~used).all()
    return jax.tree.map(lambda value: value * jnp.where(is_valid, 1, jnp.nan), standard)


@documented
@with_usual_settings
def warped_log_rates(standard: Standard, warp: Warp, parameters: Any) -> Array:
    """Compute the log rates of the life table whose deaths are those of a warped standard.

    Args:
        standard: From `aligned_standard`.
        warp: A function `(age, parameters)` that gives the standard's age for each age of an
            array, as `functions.warp` does.
        parameters: The warp's, for one year.

    Returns:
        A log rate for each age of the standard's data.

    Examples:
        >>> densities = jm.functions.smooth_densities(deaths, exposures, ages)
        >>> modes = jm.functions.density_mode(densities)
        >>> standard = jm.functions.aligned_standard(densities, modes)
        >>> later = jm.functions.warped_log_rates(standard, lambda age, s: age - s, 5.0)
    """
    if not isinstance(standard, Standard) or not callable(warp):
        raise JaxmortError("Give the result of aligned_standard, and a function (age, parameters).")
    points = jnp.asarray(whole_ages(standard.ages), float)
    if jnp.shape(warped := warp(points, parameters)) != points.shape:
        raise JaxmortError(
            f"The warp must return one age for each of the {points.size} that it gets, but gave "
            f"the shape {jnp.shape(warped)}. For several years, use jax.vmap."
        )
    return warping.log_rates_of(standard.log_density(warped), standard.ages)


@keywords_checked
@with_usual_settings
def fit_warp(
    standard: Standard,
    warp: Warp,
    start: Any,
    deaths: ArrayLike,
    exposures: ArrayLike,
    *,
    lower: Any = -np.inf,
    upper: Any = np.inf,
) -> FittedWarp:
    """Fit the parameters of a warp to one year's deaths, by their Poisson likelihood.

    The result has implicit derivatives in the data, the standard and all that the warp closes
    over. For several years, use `jax.vmap`. The search is local, so start near the identity. A
    warp that ends up falling, or that reaches the standard's landmark from no age, has the status
    `NO_MODE`. One with a parameter that the data do not determine has `TOO_FEW_DATA`.

    Args:
        standard: From `aligned_standard`.
        warp: As for `warped_log_rates`.
        start: The first parameters: an array, or a dict or tuple of them.
        deaths: A value for each age of the standard's data. NaN marks a missing one.
        lower: A bound for all parameters, or bounds in the form of `start`.
        upper: The same from above.

    Returns:
        `parameters, log_rates, status, deviance`. A fit that failed has NaN values, and a `Status`
        above 2.

    Examples:
        >>> densities = jm.functions.smooth_densities(deaths, exposures, ages)
        >>> modes = jm.functions.density_mode(densities)
        >>> standard = jm.functions.aligned_standard(densities, modes)
        >>> shift = lambda age, s: age - s
        >>> fitted = jm.functions.fit_warp(standard, shift, 0.0, deaths[:, -1], exposures[:, -1])
    """
    start, lower, upper = (_as_floats(each) for each in (start, lower, upper))
    jax.eval_shape(lambda: warped_log_rates(standard, warp, start))
    deaths, exposures = jnp.asarray(deaths, float), jnp.asarray(exposures, float)
    if not deaths.shape == exposures.shape == (len(standard.ages),):
        raise JaxmortError(
            f"deaths and exposures have the shapes {deaths.shape} and {exposures.shape}, but need "
            f"a value for each of the ages {standard.ages}. For several years, use jax.vmap."
        )
    bounds = [_flat_bound(each, start) for each in (lower, upper)]
    if not is_traced(bounds) and not (bounds[0] <= bounds[1]).all():
        raise JaxmortError("Each lower bound must be at most its upper one.")
    return _fit_warp(standard, warp, start, deaths, exposures, bounds)


def _as_floats(tree: Any) -> Any:
    return jax.tree.map(
        lambda value: jnp.asarray(value, float), tree, is_leaf=lambda node: isinstance(node, list)
    )


def _flat_bound(bound: Any, start: Any) -> Array:
    try:
        whole = jax.tree.map(jnp.broadcast_to, jax.tree.broadcast(bound, start), _shapes(start))
    except ValueError:
        raise JaxmortError("A bound is one number, or has the form of start.") from None
    return ravel_pytree(whole)[0]


def _shapes(tree: Any) -> Any:
    return jax.tree.map(jnp.shape, tree)


@jitted
def _fit_warp(
    standard: Standard, warp: Warp, start: Any, deaths: Array, exposures: Array, bounds: Any
) -> FittedWarp:
    (first, unravel), is_invalid = ravel_pytree(start), ((deaths < 0) | (exposures < 0)).any()
    deaths, exposures = weighted(deaths, exposures)

    def log_rates(point: Array) -> Array:
        return warped_log_rates(standard, warp, unravel(point))

    scoring, is_empty = fisher_scoring(log_rates, deaths, exposures), ~(deaths > 0).any()
    found = warping.fit_warp(scoring, deaths, first, tuple(bounds), is_empty | is_invalid)
    half_deviance, _, information = scoring(found.point)
    status = worst(found.status, _fault(standard, warp, unravel(found.point), information))
    blank = jnp.where(usable(status), 1.0, jnp.nan)
    fitted = blank * log_rates(found.point)
    return FittedWarp(unravel(blank * found.point), fitted, status, blank * 2 * half_deviance)


def _fault(standard: Standard, warp: Warp, parameters: Any, information: Array) -> Array:
    """Flag a warp that loses the standard or turns it round, or that the data do not determine."""
    warped = warp(jnp.asarray(whole_ages(standard.ages), float), parameters)
    rises = (jnp.diff(warped[: len(standard.ages)]) > 0).all()
    keeps_landmark = (warped[0] < standard.landmark) & (standard.landmark < warped[-1])
    inverse = solve_positive(information, jnp.eye(len(information)))
    return worst(
        flag(~(rises & keeps_landmark), Status.NO_MODE),
        flag(~is_determined(information, inverse), Status.TOO_FEW_DATA),
    )
