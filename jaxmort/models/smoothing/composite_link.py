"""The penalised composite link model (Rizzi, Gampe and Eilers 2015): single ages from groups."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.linalg import block_diag

from jaxmort.ages import Ages
from jaxmort.numerics.splines.b_splines import Knots, Roughness, basis
from jaxmort.numerics.splines.composite_link import CompositeLink, LinkSolution

# The weights are priors on the roughness of human mortality and of cohorts' sizes, so they need
# no search. They were chosen on half of the HMD's populations.
_RATE_SMOOTHING, _SIZE_SMOOTHING = 100.0, 3000.0
# The length of a spline's segment, in years on the stretched axis, as in the other age splines.
_SEGMENT = 5.0
# Mortality changes fastest in childhood, so the axis is `age + _STRETCH log(age)`.
_STRETCH = 10.0
# Grouped exposures and the rates are fitted in turn this many times, since each depends on the
# other.
_ROUNDS = 2
# The year's hazard is multiplied by this to give survivors, since the old have lived through higher
# mortality than the year's own.
_PAST_MORTALITY = 1.12
# This cap on the hazard, per year, keeps the survivors at the top ages from vanishing.
HIGHEST_HAZARD = 1.5
# The prior puts the log rate at age 0 this far above the next coefficient, and multiplies the usual
# tie between them by this factor. That matters where age 0 is hidden in the group 0-4.
_INFANT_EXCESS, _INFANT_TIE = 2.0, 30.0
# Exposures are scaled to this many person-years, so that every population is smoothed alike.
_NOMINAL_PEOPLE = 1e6


def ungrouped(
    groups: Ages, single: Ages, deaths: Array, exposures: Array
) -> tuple[Array, Array, Array]:
    """Spread one year's deaths and exposures over the `single` ages, and give a status too.

    `exposures` may be by group or by single age. Grouped ones are spread as the life table's
    survivors times a smooth size of the cohorts. They are fitted in turns with the rates, which
    matters most in an open group.
    """
    holding, rates = groups.holding(single), _Link.of(groups, single, _STRETCH, _RATE_SMOOTHING)
    if len(exposures) == len(single):
        found = rates.fit(deaths, exposures, None)
        return rates.spread(deaths, exposures, found.coefficients), exposures, found.status
    sizes = _Link.of(groups, single, 0.0, _SIZE_SMOOTHING)

    def turn(_: int, state: tuple[Any, ...]) -> tuple[Any, ...]:
        hazard = jnp.minimum(_PAST_MORTALITY * jnp.exp(rates.basis @ state[0]), HIGHEST_HAZARD)
        lived = jnp.exp(hazard / 2 - jnp.cumsum(hazard))
        # Any population is fitted as if it had the same size, since its counts are not noisy.
        scaled = exposures * (_NOMINAL_PEOPLE / exposures.sum())
        cohorts = sizes.fit(scaled, lived, None)
        people = sizes.spread(exposures, lived, cohorts.coefficients)
        found = rates.fit(deaths, people, state[0])
        return found.coefficients, people, jnp.maximum(found.status, cohorts.status)

    first = rates.start(deaths, exposures)
    point, people, status = jax.lax.fori_loop(
        0, _ROUNDS, turn, (first, exposures @ holding, jnp.array(0))
    )
    return rates.spread(deaths, people, point), people, status


class _Link(NamedTuple):
    """A model of counts by group, whose means sum `offsets * exp(basis @ point)` over ages."""

    holding: np.ndarray
    basis: np.ndarray
    penalty: np.ndarray
    # This is the prior's mean. Age 0 lies well above age 1, which counts where it is hidden in 0-4.
    usual: np.ndarray

    @classmethod
    def of(cls, groups: Ages, single: Ages, stretch: float, smoothing: float) -> "_Link":
        """Build the basis and the penalty. With a stretch, age 0 has a coefficient of its own."""
        infant = bool(stretch) and single.has_infants
        points = single.midpoints[infant:] + stretch * np.log(single.midpoints[infant:])
        knots = Knots.over(points[0], points[-1], max(1, round(np.ptp(points) / _SEGMENT)))
        matrix = block_diag(np.eye(int(infant)), basis(points, knots))
        scaled, tie = Roughness.of(matrix.shape[1], infant=infant)
        penalty = smoothing * scaled.T @ scaled + _INFANT_TIE * tie.T @ tie
        return cls(
            groups.holding(single),
            matrix,
            penalty,
            _INFANT_EXCESS * infant * np.eye(len(penalty))[0],
        )

    def start(self, counts: Array, sizes: Array) -> Array:
        """Return the smooth curve nearest to each group's own rate, at its first ten ages."""
        near = self.holding * (self.holding.cumsum(axis=1) <= 10)
        design = near @ self.basis / near.sum(axis=1, keepdims=True)
        projection = np.linalg.solve(
            design.T @ design + self.penalty / self.penalty.max() / 10, design.T
        )
        overall = (counts.sum() + 0.5) / sizes.sum()
        return jnp.matmul(projection, jnp.log((counts + 0.5) / (sizes + 0.5 / overall)))

    def fit(self, counts: Array, offsets: Array, start: Array | None) -> LinkSolution:
        start = self.start(counts, self.holding @ offsets) if start is None else start
        offsets = offsets * np.exp(self.basis @ self.usual)
        link = CompositeLink(counts, offsets, self.holding, self.basis, self.penalty)
        found = link.solve(start - self.usual)
        return found._replace(coefficients=found.coefficients + self.usual)

    def spread(self, counts: Array, offsets: Array, point: Array) -> Array:
        """Spread each group's own total over its single ages, in the fitted proportions."""
        means = offsets * jnp.exp(self.basis @ point)
        return means * ((counts / (self.holding @ means + 1e-100)) @ self.holding)
