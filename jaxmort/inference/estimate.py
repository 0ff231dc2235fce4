"""Fitting as a pure function of arrays."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Estimate, Solved
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.documentation import documented
from jaxmort.engine.compiling import jitted
from jaxmort.errors import JaxmortError
from jaxmort.models.registry import as_model
from jaxmort.numerics.arrays import array_module, column_sums
from jaxmort.numerics.settings import with_usual_settings
from jaxmort.numerics.special import exposed_rates
from jaxmort.numerics.status import Status, flag, usable

# Beyond this a rate underflows or overflows.
_ABSURD_LOG_RATE = 705


@documented
@with_usual_settings
def estimate(
    model: Model | str,
    deaths: ArrayLike,
    exposures: ArrayLike,
    ages: ArrayLike | Ages,
    years: ArrayLike,
    *,
    sex: str = "total",
    start: Parameters | None = None,
) -> Estimate:
    """Fit a model to arrays, as a pure function. It works under `jit`, `vmap`, `grad` and `jacfwd`.

    A joint model takes one group, as (series, age, year) arrays, and its estimate has that first
    axis too.

    Args:
        sex: It chooses the life table's infant rule, for the models that use one.
        start: The parameters of an estimate from similar data.

    Returns:
        An `Estimate`.

    Examples:
        >>> found = jm.estimate("gompertz", deaths, exposures, ages, years)
    """
    model = as_model(model)
    requirements = model.contract.requirements
    if (joint := model.contract.joint) and joint.source:
        raise JaxmortError(
            f"As a pure function, {model.name} needs a standard of log rates by age."
        )
    if requirements.across and (jnp.ndim(deaths) != 3 or jnp.shape(deaths)[0] < 2):
        raise JaxmortError(f"{model.name} takes (series, age, year) arrays of two series or more.")
    if requirements.across:
        stacked = jax.vmap(partial(Surface.of, ages=ages, years=years, sex=sex))(deaths, exposures)
        requirements.check(stacked.ages)
        requirements.check_length(stacked.years.shape[1])
        return _estimate_group(model, stacked)
    surface = Surface.of(deaths, exposures, ages, years, sex)
    requirements.check(surface.ages)
    requirements.check_length(surface.years.size)
    if not isinstance(years, jax.core.Tracer):
        # The counts may be traced, so only the axes are checked.
        labels, unknown = np.atleast_1d(years), np.full(surface.raw_deaths.shape, np.nan)
        step = np.diff(labels).min() if labels.size > 1 else 1
        requirements.check_series(
            Series("the", "data", surface.ages, labels, unknown, unknown, step)
        )
    return _estimate_surface(model, surface, start)


def estimate_surface(
    model: Model, surface: Surface, start: Parameters | None, refit: bool = False
) -> Estimate:
    """Fit one series. In a joint model, its `start` holds the shared parameters."""
    contract = model.contract
    solve = contract.estimator.refit if refit else contract.estimator.solve
    return _finished(contract, surface, solve(surface, jax.tree.map(jnp.nan_to_num, start)))


def estimate_group(model: Model, stacked: Surface) -> Estimate:
    """Fit a joint model to arrays with a first axis of series, which share a calendar."""
    joint = model.contract.joint
    assert joint is not None
    cells = joint.pooling.pooled(stacked.raw_deaths, stacked.raw_exposures)
    axes = stacked.years[0], stacked.n_years[0], stacked.male_share.mean(), stacked.ages
    common = estimate_surface(joint.common, Surface(cells[0], cells[1], *axes), None)
    shared = joint.shared_of(common.parameters)
    each = jax.vmap(lambda surface: estimate_surface(model, surface, shared))(stacked)
    return jax.vmap(partial(given_common, common.status))(each)


def given_common(status: Any, estimate: Estimate) -> Estimate:
    """Give a series' estimate its group's status if that is worse, and blank it if that failed."""
    xp = array_module(status, estimate.status)
    factor = xp.where(usable(status), 1.0, np.nan)
    blanked = jax.tree.map(lambda value: value * factor, estimate)
    return blanked._replace(
        status=xp.maximum(status, estimate.status), iterations=estimate.iterations
    )


def _finished(contract: Contract, surface: Surface, solved: Solved) -> Estimate:
    """Derive the rates and the deviance, and blank whatever failed."""
    log_rates, likelihood = contract.log_rates(solved.parameters, surface.ages), contract.likelihood
    has_data = surface.has_data
    covered = surface.is_real if contract.estimator.interpolates else has_data
    if solved.fitted_years is not None:
        covered &= solved.fitted_years
    deaths, exposures = surface.deaths, surface.exposures
    rates = exposed_rates(exposures, log_rates)
    weights = likelihood.weights.of(exposures > 0, surface.years)
    deviance = column_sums(
        weights * likelihood.given(solved.parameters).misfits(deaths, exposures, rates)
    )
    broken = covered & ~(jnp.abs(log_rates) < _ABSURD_LOG_RATE).all(axis=0)
    empty, per_year = ~has_data, contract.estimator.per_year
    if not per_year:
        broken, empty = broken.any(), empty.all()
    status = jnp.where(broken & usable(solved.status), Status.NOT_FINITE.value, solved.status)
    if not per_year:
        too_few = has_data.sum() < contract.requirements.least_years
        status = jnp.maximum(status, flag(too_few, Status.TOO_FEW_DATA))
        status = jnp.minimum(status, Status.TOO_FEW_DATA.value)
    status = jnp.where(empty, Status.NO_DATA.value, status)
    fitted = usable(status)
    failed = ~(fitted | empty)
    # A factor, unlike `where`, also makes the derivative of a failed fit NaN.
    factor, in_years = jnp.where(failed, jnp.nan, 1.0), (covered & ~empty) | failed

    def blank(values: Array, keep: Array) -> Array:
        return jnp.where(keep, values * factor, jnp.nan)

    yearly, always = contract.parameters.yearly_names, ~empty
    return Estimate(
        blank(log_rates, in_years),
        {
            name: blank(values, in_years if name in yearly else always)
            for name, values in solved.parameters.items()
        },
        status,
        solved.iterations,
        blank(deviance, in_years),
        blank(solved.ed, always),
        None if solved.log_rate_errors is None else blank(solved.log_rate_errors, in_years),
    )


_estimate_surface = jitted(estimate_surface)
_estimate_group = jitted(estimate_group)
