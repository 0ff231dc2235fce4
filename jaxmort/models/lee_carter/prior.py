"""Lee-Carter's prior: kappa is a random walk, and alpha and beta are smooth.

Where many die it hardly matters. Where few do, it keeps their noise from becoming a trend.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.density import Density
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.models.thin_data import overall_rates

# These are prior standard deviations for single years of age. The first two are of alpha's second
# differences, in general and at infancy. The others are of beta's distance from its mean and of its
# first differences, in units of that mean.
_BEND, _INFANT_BEND, _BETA_SPREAD, _BETA_STEP = 0.1, 2.0, 0.7, 0.1
# These standard deviations of the yearly shock to overall log mortality are tried. Their prior is
# log-normal, with the median and the standard deviation in logs below.
_SHOCKS = np.geomspace(0.003, 0.3, 41)
_USUAL_SHOCK, _SHOCK_SPREAD = 0.02, 0.5
# The prior standard deviation of the yearly drift in log mortality, wide enough for any real trend.
_DRIFT_SPREAD = 0.05


def _overall_level(surface: Surface) -> tuple[Array, Array]:
    """Return each year's log standardised mortality, and its sampling variance."""
    expected = overall_rates(surface.deaths, surface.exposures) @ surface.exposures
    return jnp.log((surface.deaths.sum(axis=0) + 0.5) / (expected + 0.5)), 1 / (expected + 1e-3)


def _shock_size(surface: Surface) -> Array:
    """Return the most probable size of the yearly shock, given the overall level's changes."""
    level, variance = _overall_level(surface)
    changes = np.diff(np.eye(level.size), axis=0)
    noise = changes * variance @ changes.T + _DRIFT_SPREAD**2

    def log_density(size: Array) -> Array:
        covariance = noise + size**2 * jnp.eye(len(changes))
        normal = jax.scipy.stats.multivariate_normal
        return jnp.asarray(normal.logpdf(changes @ level, 0 * level[1:], covariance))

    prior = -((np.log(_SHOCKS / _USUAL_SHOCK) / _SHOCK_SPREAD) ** 2) / 2
    return jnp.asarray(_SHOCKS)[jnp.argmax(jax.lax.map(log_density, jnp.asarray(_SHOCKS)) + prior)]


def _start(surface: Surface, _: Parameters) -> Parameters:
    """Start from the overall rates and level, since a small population's fit may be far off."""
    level = _overall_level(surface)[0]
    alpha = jnp.log(overall_rates(surface.deaths, surface.exposures))
    return {"alpha": alpha, "beta": jnp.zeros(len(alpha) - 1), "kappa": (level - level.mean())[1:]}


def _scaled(surface: Surface, free: Parameters) -> tuple[Array, Array]:
    """Return beta with a mean of 1 over the deaths, and kappa with a sum of 0.

    Kappa is then the overall level of log mortality.
    """
    weights = surface.deaths.sum(axis=1) + 1e-3
    beta = jnp.append(0, free["beta"])
    return 1 + beta - weights @ beta / weights.sum(), jnp.append(
        -free["kappa"].sum(), free["kappa"]
    )


def _parameters(surface: Surface, _: Parameters, free: Parameters) -> Parameters:
    beta, kappa = _scaled(surface, free)
    return {"alpha": free["alpha"], "beta": beta / beta.sum(), "kappa": kappa * beta.sum()}


def _log_prior(surface: Surface, given: Parameters, free: Parameters) -> Array:
    (beta, kappa), widths = _scaled(surface, free), surface.ages.widths
    bends = np.where(surface.ages.starts[:-2] < 1, _INFANT_BEND, _BEND * widths[1:-1] ** 1.5)
    bends[-1:] = _INFANT_BEND if surface.ages.lumped else bends[-1:]
    steps = jnp.diff(kappa)
    deviates = (
        jnp.diff(free["alpha"], 2) / bends,
        (beta - 1) / _BETA_SPREAD * np.sqrt(widths / 10),
        jnp.diff(beta) / (_BETA_STEP * np.sqrt(widths[1:])),
        (steps - steps.mean()) / given["shock_size"],
        steps.mean() / _DRIFT_SPREAD,
    )
    return -jnp.stack([(each**2).sum() for each in deviates]).sum() / 2


LEE_CARTER_DENSITY = Density(
    _start, _parameters, _log_prior, lambda surface: {"shock_size": _shock_size(surface)}
)
