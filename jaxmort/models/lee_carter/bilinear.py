"""What all Lee-Carter variants share."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.model import Model
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.models.smoothing.age_spline import require_ages
from jaxmort.numerics.linalg.principal_axes import principal_axes


class Bilinear(Model):
    """The base class of models with `log m(x, t) = alpha(x) + beta(x) kappa(t)`; beta sums to 1."""

    def axes(self) -> dict[str, Axes]:
        return {"alpha": ("age",), "beta": ("age",), "kappa": ("year",)}

    def check(self, ages: Ages) -> None:
        require_ages(self.name, ages, 2)

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return bilinear_log_rates(parameters)


def bilinear_log_rates(parameters: Parameters) -> Array:
    return parameters["alpha"][:, None] + parameters["beta"][:, None] * parameters["kappa"]


def mean_over(values: Array, used: Array) -> Array:
    return (values * used).sum(axis=-1) / jnp.maximum(used.sum(), 1e-300)


def first_component(values: Array, used: Array) -> Parameters:
    """Fit alpha, beta and kappa to the `used` years by least squares; beta has unit length."""
    alpha = mean_over(values, used)
    centred = (values - alpha[:, None]) * used
    beta = principal_axes(centred, 1)[:, 0]
    return {"alpha": alpha, "beta": beta, "kappa": beta @ centred}


def identified(parameters: Parameters, used: Array) -> Parameters:
    """Return parameters for the same surface, with beta summing to 1 and kappa to 0."""
    alpha, beta, kappa = parameters["alpha"], parameters["beta"], parameters["kappa"]
    centre, scale = mean_over(kappa, used), beta.sum()
    return {
        "alpha": alpha + beta * centre,
        "beta": beta / scale,
        "kappa": (kappa - centre) * scale * used,
    }


def free_parameters(ages: Ages, used: Array) -> Array:
    """Count Lee-Carter's parameters, minus the two constraints."""
    return 2.0 * len(ages) + used.sum() - 2
