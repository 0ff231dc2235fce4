"""Conversions between hazard, survival and density on an age grid. Age is the first axis.

The hazard is constant within each age group, so each conversion is exact and has an inverse.
Survival is given at the edges of the groups, one value more than there are groups, and the
density is the share of all deaths in each group.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.documentation import documented
from jaxmort.numerics.settings import with_usual_settings


def _per_age(widths: ArrayLike, like: Array) -> Array:
    return jnp.reshape(widths, (-1, *[1] * (like.ndim - 1)))


@documented
@with_usual_settings
def hazard_to_survival(hazard: Array, widths: ArrayLike = 1.0) -> Array:
    """Convert hazard to survival, with a constant hazard within each age group.

    Returns:
        The share alive at each edge of the age groups.

    Examples:
        >>> survival = jm.functions.hazard_to_survival(jnp.array([0.5, 0.3, 0.2]))
    """
    cumulative = jnp.cumsum(hazard * _per_age(widths, hazard), axis=0)
    return jnp.exp(-jnp.concatenate([jnp.zeros_like(cumulative[:1]), cumulative]))


@documented
@with_usual_settings
def survival_to_hazard(survival: Array, widths: ArrayLike = 1.0) -> Array:
    """Convert survival to hazard, with a constant hazard within each age group.

    Args:
        survival: The share alive at each edge of the age groups.

    Returns:
        The hazard in each age group.

    Examples:
        >>> hazard = jm.functions.survival_to_hazard(jnp.array([0.5, 0.3, 0.2]))
    """
    return -jnp.diff(jnp.log(survival), axis=0) / _per_age(widths, survival)


@documented
@with_usual_settings
def survival_to_density(survival: Array) -> Array:
    """Convert survival to density, with a constant hazard within each age group.

    Args:
        survival: The share alive at each edge of the age groups.

    Returns:
        The share of all deaths in each age group.

    Examples:
        >>> density = jm.functions.survival_to_density(jnp.array([0.5, 0.3, 0.2]))
    """
    return -jnp.diff(survival, axis=0)


@documented
@with_usual_settings
def density_to_survival(density: Array, beyond: ArrayLike = 0.0) -> Array:
    """Convert density to survival, with a constant hazard within each age group.

    Returns:
        The share alive at each edge of the age groups.

    Examples:
        >>> survival = jm.functions.density_to_survival(jnp.array([0.5, 0.3, 0.2]))
    """
    tail = jnp.broadcast_to(beyond, density[:1].shape)
    # Sum from the top, so that the small shares of old age keep their precision.
    return jnp.cumsum(jnp.concatenate([density, tail])[::-1], axis=0)[::-1]


@documented
@with_usual_settings
def hazard_to_density(hazard: Array, widths: ArrayLike = 1.0) -> Array:
    """Convert hazard to density, with a constant hazard within each age group.

    Returns:
        The share of all deaths in each age group.

    Examples:
        >>> density = jm.functions.hazard_to_density(jnp.array([0.5, 0.3, 0.2]))
    """
    dying = -jnp.expm1(-hazard * _per_age(widths, hazard))
    return hazard_to_survival(hazard, widths)[:-1] * dying


@documented
@with_usual_settings
def density_to_hazard(density: Array, widths: ArrayLike = 1.0, beyond: ArrayLike = 0.0) -> Array:
    """Convert density to hazard, with a constant hazard within each age group.

    Returns:
        The hazard in each age group.

    Examples:
        >>> hazard = jm.functions.density_to_hazard(jnp.array([0.5, 0.3, 0.2]))
    """
    later = density_to_survival(density, beyond)[1:]
    return jnp.log1p(density / later) / _per_age(widths, density)
