"""Fitting as a pure function of arrays."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.ages import Ages
from jaxmort.errors import JaxmortError
from jaxmort.models.interface import Estimate, Model, Parameters, Surface
from jaxmort.models.registry import as_model
from jaxmort.numerics.poisson import cell_deviances
from jaxmort.numerics.status import Status, flag, usable

# Beyond this a rate underflows or overflows.
_ABSURD_LOG_RATE = 705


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
    """Fit a model to (age, year) arrays. Works under `jit`, `vmap`, `grad` and `jacfwd`.

    `ages` set the shape of the program, so they must be concrete: close over them. `sex`
    chooses the life table's infant rule, for the models that use one.
    """
    model, surface = as_model(model), Surface.of(deaths, exposures, ages, years, sex)
    model.check(surface.ages)
    require_years(model, surface.years.size)
    return _estimate_surface(model, surface, start)


def require_years(model: Model, count: int) -> None:
    if count < model.least_years:
        raise JaxmortError(
            f"{model.name} needs at least {model.least_years} years of data; there are {count}."
        )


def estimate_surface(model: Model, surface: Surface, start: Parameters | None) -> Estimate:
    """Solve, derive rates and deviance, and blank whatever failed."""
    solved = model.solve(surface, None if start is None else jax.tree.map(jnp.nan_to_num, start))
    log_rates = model.log_rates(solved.parameters, surface.ages)
    covered = surface.is_real if model.interpolates else surface.has_data
    if solved.fitted_years is not None:
        covered &= solved.fitted_years
    deviance = cell_deviances(surface.deaths, surface.exposures, log_rates).sum(axis=0)
    broken = covered & ~(jnp.abs(log_rates) < _ABSURD_LOG_RATE).all(axis=0)
    empty = ~surface.has_data
    if not model.per_year:
        broken, empty = broken.any(), empty.all()
    status = jnp.where(broken & usable(solved.status), Status.NOT_FINITE.value, solved.status)
    if not model.per_year:
        status = jnp.maximum(
            status, flag(surface.has_data.sum() < model.least_years, Status.TOO_FEW_DATA)
        )
        status = jnp.minimum(status, Status.TOO_FEW_DATA.value)
    status = jnp.where(empty, Status.NO_DATA.value, status)
    fitted = usable(status)

    def blank(values: Array, keep: Array) -> Array:
        # A factor, unlike `where`, also makes the derivative of a failed fit NaN.
        kept = values * jnp.where(fitted | empty, 1.0, jnp.nan)
        return jnp.where((keep & ~empty) | ~(fitted | empty), kept, jnp.nan)

    yearly, always = model.yearly_names(), jnp.array(True)
    return Estimate(
        blank(log_rates, covered),
        {
            name: blank(values, covered if name in yearly else always)
            for name, values in solved.parameters.items()
        },
        status,
        solved.iterations,
        blank(deviance, covered),
        blank(solved.ed, always),
        None if solved.log_rate_errors is None else blank(solved.log_rate_errors, covered),
    )


_estimate_surface = eqx.filter_jit(estimate_surface)
