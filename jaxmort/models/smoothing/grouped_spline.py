"""A spline over single ages, fitted to the deaths of age groups."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.estimates import Solved
from jaxmort.demography.age_groups import OLDEST, group_log_rates, yearly_group_log_rates
from jaxmort.models.smoothing.age_spline import AgeSpline
from jaxmort.numerics.linalg.dense import solve_positive
from jaxmort.numerics.mapping import one_by_one
from jaxmort.numerics.poisson import fisher_scoring, penalised, rounding_noise
from jaxmort.numerics.solvers.newton import minimise
from jaxmort.numerics.solvers.solution import Solution
from jaxmort.numerics.splines.selection import criterion_value
from jaxmort.numerics.status import Status

# The criterion chooses among these smoothing parameters. Each needs a full fit, so they are a
# decade apart.
_SMOOTHINGS = 10 ** np.arange(-2.0, 5.0)


def spline_log_rates(spline: AgeSpline, coefficients: Array, wanted: Ages, grouped: bool) -> Array:
    """Return the log rates at the `wanted` ages. If `grouped`, pool each group's single ages."""
    if not grouped:
        return spline.basis(wanted) @ coefficients
    return yearly_group_log_rates(spline.basis(wanted.singly(OLDEST)) @ coefficients, wanted)


def solve_grouped(
    spline: AgeSpline, ages: Ages, deaths: Array, exposures: Array, smoothing: Any, criterion: str
) -> Solved:
    """Fit one year's spline to grouped deaths by `minimise`, choosing any missing smoothing."""
    basis, too_few = spline.basis(), (deaths > 0).sum() < 3
    deaths, exposures = jnp.where(too_few, 1, deaths), jnp.where(too_few, 1, exposures)
    steps = ages.holding(spline.ages).T @ jnp.log((deaths + 0.5) / (exposures + 1))
    projection = np.linalg.solve(
        basis.T @ basis + spline.roughness.scaled.T @ spline.roughness.scaled, basis.T
    )

    def fitted(deaths: Array, exposures: Array, weight: Array) -> tuple[Solution, Array, Array]:
        likelihood = fisher_scoring(lambda at: group_log_rates(basis @ at, ages), deaths, exposures)
        penalty, start = spline.roughness.matrix(weight), jax.lax.stop_gradient(projection @ steps)
        found = minimise(
            penalised(likelihood, penalty), start, tolerance=1e-8, noise=rounding_noise(deaths)
        )
        half_deviance, _, information = likelihood(found.point)
        ed = jnp.trace(solve_positive(information + penalty, information))
        return found, ed, criterion_value(criterion, 2 * half_deviance, ed, exposures)

    if smoothing is None:
        frozen = partial(fitted, *jax.lax.stop_gradient((deaths, exposures)))
        scores = one_by_one(frozen, _SMOOTHINGS)[2]
        smoothing = jnp.asarray(_SMOOTHINGS)[jnp.argmin(scores)]
    found, ed, _ = fitted(deaths, exposures, smoothing)
    status = jnp.where(too_few, Status.TOO_FEW_DATA.value, found.status)
    return Solved(
        {"coefficient": found.point, "smoothing": jnp.asarray(smoothing)}, status, found.steps, ed
    )
