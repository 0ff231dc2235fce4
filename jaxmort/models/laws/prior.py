"""A law's prior: uniform within the bounds, and on the log scale for a positive parameter."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.density import Density
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.models.laws.constraints import Constraints
from jaxmort.models.laws.coordinates import Parameter

# A start on a bound is moved this far inside it, so that its unbounded coordinate is finite.
_INSIDE = 1e-4


def law_density(rules: Constraints) -> Density:
    def start(_: Surface, fitted: Parameters) -> Parameters:
        return {each.name: _unbounded(each, fitted[each.name]) for each in rules.free}

    def parameters(_: Surface, __: Parameters, free: Parameters) -> Parameters:
        return {each.name: each.natural(_bounded(each, free[each.name])[0]) for each in rules.free}

    def log_prior(_: Surface, __: Parameters, free: Parameters) -> Array:
        return jnp.stack([_bounded(each, free[each.name])[1].sum() for each in rules.free]).sum()

    return Density(start, parameters, log_prior)


def _bounded(parameter: Parameter, free: Array) -> tuple[Array, Array]:
    """Map an unbounded value into the bounds, and return it with the log of its derivative."""
    lower, upper = _ends(parameter)
    if np.isfinite([lower, upper]).all():
        slope = jax.nn.log_sigmoid(free) + jax.nn.log_sigmoid(-free)
        return lower + (upper - lower) * jax.nn.sigmoid(free), slope
    if np.isinf([lower, upper]).all():
        return free, 0 * free
    return lower + jnp.exp(free) if np.isfinite(lower) else upper - jnp.exp(free), free


def _unbounded(parameter: Parameter, value: Array) -> Array:
    (lower, upper), value = _ends(parameter), parameter.free(value)
    if np.isfinite([lower, upper]).all():
        return jax.scipy.special.logit(
            jnp.clip((value - lower) / (upper - lower), _INSIDE, 1 - _INSIDE)
        )
    if np.isinf([lower, upper]).all():
        return value
    return jnp.log(jnp.abs(value - (lower if np.isfinite(lower) else upper)) + _INSIDE)


def _ends(parameter: Parameter) -> tuple[float, float]:
    lower, upper = parameter.free_bounds
    return -np.inf if parameter.positive and parameter.lower <= 0 else lower, upper
