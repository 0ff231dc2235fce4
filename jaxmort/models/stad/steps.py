"""The steps from deaths to STAD's standard: smooth densities, aligned and then averaged."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxmort.ages import Ages
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.models.stad.landmarks import (
    Hazards,
    Modes,
    fine_grid,
    hazard_knots,
    oldest_observed,
    smooth_years,
)
from jaxmort.models.stad.steadiness import Landmarks, steady_landmarks
from jaxmort.models.stad.warping import StandardSpline
from jaxmort.numerics.splines.b_splines import basis
from jaxmort.numerics.status import Status, flag, usable

# The splines have a segment per this many years of age, as in Basellini (2020, ch. 3).
_YEARS_A_SEGMENT = 3
# Each year's smoothing is chosen between these powers of ten, as in the same chapter.
_SMOOTHINGS = (-1.0, 6.0)


def standard_spline(ages: Ages) -> StandardSpline:
    return StandardSpline(fine_grid(ages), _YEARS_A_SEGMENT, 2e-6)


class Standard(eqx.Module):
    """A standard distribution of deaths, from `aligned_standard`.

    `landmark` is the age at which the years were aligned, such as its mode, and `ed` is the
    effective dimension of its spline. `log_density(age)` evaluates it at any ages.
    """

    coefficients: Array
    landmark: Array
    ed: Array
    ages: Ages = eqx.field(static=True)

    def log_density(self, age: ArrayLike) -> Array:
        return standard_spline(self.ages).log_density(self.coefficients, jnp.asarray(age))


class Densities(eqx.Module):
    """Each year's smooth distribution of deaths, from `smooth_densities`.

    `log_rates` has their (age, year) log rates. `status` and `smoothing` have a value a year.
    """

    # These are the coefficients of the log hazard's spline, which runs on to the end of life.
    coefficients: Float[Array, "basis year"]
    smoothing: Array
    status: Array
    # This is the highest age with exposure in each year.
    oldest: Array
    ages: Ages = eqx.field(static=True)

    @classmethod
    def of(cls, surface: Surface, start: Parameters | None = None) -> "Densities":
        smooth = smooth_years(surface, _YEARS_A_SEGMENT, _SMOOTHINGS, start)[0]
        status = jnp.maximum(smooth.status, flag(~surface.has_data, Status.NO_DATA))
        return cls(
            smooth.point.coefficients,
            smooth.point.smoothing,
            status,
            oldest_observed(surface),
            surface.ages,
        )

    @property
    def _hazards(self) -> Hazards:
        knots = hazard_knots(self.ages, _YEARS_A_SEGMENT)
        return Hazards(self.coefficients, knots, fine_grid(self.ages))

    @property
    def log_rates(self) -> Array:
        log_rates = jnp.matmul(basis(self.ages.starts, self._hazards.knots), self.coefficients)
        return jnp.where(usable(self.status), log_rates, jnp.nan)

    def modes(self) -> Modes:
        modes = self._hazards.modes(self.oldest)
        return Modes(modes.ages, modes.found & usable(self.status))

    def steady_landmarks(self, modes: Modes, years: Array, start: Parameters | None) -> Landmarks:
        hazards = self._hazards
        return steady_landmarks(
            modes.ages, hazards.log_densities, hazards.grid, years, modes.found, start
        )

    def standard(self, landmarks: Array, used: Array) -> Standard:
        """Shift each `used` year until its landmark is that of the first, and take their mean."""
        first = landmarks[jnp.argmax(used)]
        aligned = self._hazards.aligned(jnp.where(used, landmarks - first, 0))
        total = jax.nn.logsumexp(jnp.where(used, aligned, -1e4), axis=1)
        mean = total - jnp.log(jnp.maximum(used.sum(), 1))
        coefficients, ed = standard_spline(self.ages).fit(mean)
        return Standard(coefficients, first, ed, self.ages)
