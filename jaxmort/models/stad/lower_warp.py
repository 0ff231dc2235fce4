"""C-STAD's cubic warp below the mode, and its fit to one cohort."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.parameters import Parameters
from jaxmort.models.stad.period import SLOPE_RANGE, Warped
from jaxmort.models.stad.warping import fit_warp
from jaxmort.numerics.poisson import fisher_scoring
from jaxmort.numerics.status import usable

LOWER = ("b_lower", "c_lower", "d_lower")
# Below the mode the warp's slope is a quadratic. It is searched through its three Bernstein
# coefficients, which all have the size of a slope; keeping them positive keeps the warp rising.
_BOUNDS = (np.array([SLOPE_RANGE[0], 0.01, 0.01]), np.full(3, SLOPE_RANGE[1]))


class Prior(NamedTuple):
    mean: Array
    root: Array


def fit_cohort(
    model: Warped,
    fixed: Parameters,
    ages: Ages,
    deaths: Array,
    exposures: Array,
    first: Array,
    skip: Array,
    prior: Prior | None = None,
) -> tuple[Parameters, Array, Array]:
    """Fit one cohort's lower warp, and the upper one too unless it is among the `fixed`."""
    span = fixed["standard_mode"] + fixed["s"] - ages.first

    def named(point: Array) -> Parameters:
        lower = dict(
            zip(
                LOWER,
                (
                    point[0],
                    (point[0] - point[1]) / span,
                    (point[0] - 2 * point[1] + point[2]) / (3 * span**2),
                ),
                strict=True,
            )
        )
        return lower if "b_upper" in fixed else lower | {"b_upper": point[3]}

    bounds = [
        np.append(side, end)[: first.size] for side, end in zip(_BOUNDS, SLOPE_RANGE, strict=True)
    ]
    found = fit_warp(
        fisher_scoring(
            lambda point: model.year_log_rates(fixed | named(point), ages), deaths, exposures
        ),
        deaths,
        first,
        (bounds[0], bounds[1]),
        skip,
        prior and (prior.mean, jnp.linalg.inv(prior.root @ prior.root.T)),
    )
    # That the warp must rise is part of the model, not a bound that a fit runs into.
    return named(found.point), found.status * ~usable(found.status) * ~skip, found.steps


def bernstein(parameters: Parameters, ages: Ages) -> Array:
    """Convert the lower warp to the three Bernstein coefficients of its slope."""
    b, c, d = (parameters[name] for name in LOWER)
    span = parameters["standard_mode"] + parameters["s"] - ages.first
    return jnp.stack([b, b - c * span, b - 2 * c * span + 3 * d * span**2])


def ramp(x: Array) -> Array:
    """Rise smoothly from 0 at x = 0 to 1 at x = 1."""
    x = jnp.clip(x, 0, 1)
    return x * x * (3 - 2 * x)
