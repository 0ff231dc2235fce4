"""The identifiability constraints, which choose among parameters that give the same rates."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.models.age_period_cohort.scoring import Point, WeightedCells
from jaxmort.models.age_period_cohort.terms import FREE
from jaxmort.numerics.linalg.principal_axes import principal_axes


def identified(cells: WeightedCells, point: Point) -> Point:
    """Return the parameters that give the same rates and meet the constraints.

    Each kappa is made orthogonal to a constant, and to time, where a parameter by age can take that
    part over.

    Free age functions are orthogonal to the given ones and to each other. A lone one sums to 1;
    otherwise each has unit length, and its largest value is positive.
    """
    terms, loadings, known = cells.predictor
    by_age, kappa, gamma = point.by_age, point.kappa * cells.years, cells.allowed(point.gamma)
    if terms.known:
        known = known * cells.years
        moved = known @ kappa.T / ((known**2).sum(axis=1, keepdims=True) + 1e-300)
        by_age = by_age.at[: len(known)].add(moved @ cells.predictor.period_loadings(point))
        kappa -= moved.T @ known
    if terms.free:
        free, rows = np.array(terms.free), len(known) + np.arange(len(terms.free))
        betas, indices = by_age[rows], kappa[free]
        if free.size < len(terms.period):
            shares = betas @ np.linalg.pinv(loadings.period)
            betas, kappa = betas - shares @ loadings.period, kappa + shares.T @ indices
        if len(terms.period) == 1:
            betas, indices = betas / betas.sum(), indices * betas.sum()
        else:
            product = betas.T @ indices
            axes = principal_axes(product, free.size)
            betas = (axes * jnp.where(axes.max(axis=0) < -axes.min(axis=0), -1, 1)).T
            indices = betas @ product
        by_age, kappa = by_age.at[rows].set(betas), kappa.at[free].set(indices)
    if terms.cohort == FREE:
        total = by_age[-1].sum()
        by_age, gamma = by_age.at[-1].divide(total), gamma * total
    return Point(by_age, kappa, gamma)


def parameter_count(cells: WeightedCells) -> Array:
    """Count the parameters, minus the constraints."""
    terms, loadings, _ = cells.predictor
    count = len(terms.by_age) * len(cells.deaths) + cells.cohorts.sum() - loadings.constraints
    yearly = cells.years.sum() - len(terms.known) - len(terms.free)
    return 1.0 * (count + len(terms.period) * yearly - (terms.cohort == FREE))


def cohort_trend(cells: WeightedCells, point: Point) -> Array:
    """Return the least-squares change in the cohort term per cohort, averaged over the ages."""
    position = jnp.arange(cells.cohorts.size)
    centred = cells.cohorts * (position - position @ cells.cohorts / cells.cohorts.sum())
    slope = centred @ point.gamma / (centred @ centred)
    return slope * cells.predictor.cohort_loading(point).mean()
