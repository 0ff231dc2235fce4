"""The data that a model sees."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmort.ages import Ages
from jaxmort.data.series import as_counts
from jaxmort.demography.closing import positive_log_rates
from jaxmort.demography.life_table import MALE_SHARE
from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError, require_choice
from jaxmort.numerics.arrays import column_sums, require_float64
from jaxmort.numerics.poisson import weighted


def as_ages(ages: ArrayLike | Ages) -> Ages:
    if isinstance(ages, Ages):
        return ages
    if isinstance(ages, jax.core.Tracer):
        raise JaxmortError("ages must be concrete: close over a NumPy array, do not trace them.")
    return Ages.from_starts(np.atleast_1d(np.asarray(ages)))


class Surface(eqx.Module):
    """The data of one series. NaN marks a missing cell.

    Years are padded to a few lengths, so that one compiled program serves many series. The
    first `n_years` are real; the rest continue the calendar and are missing throughout.
    """

    raw_deaths: Float[Array, "age year"]
    raw_exposures: Float[Array, "age year"]
    years: Float[Array, " year"]
    n_years: Array
    male_share: Array
    ages: Ages = eqx.field(static=True)
    # Without counts, only the ratio of deaths to exposures is data.
    counted: bool = eqx.field(default=True, static=True)
    # If true, the years are years of birth.
    cohort: bool = eqx.field(default=False, static=True)

    @classmethod
    @documented
    def of(
        cls,
        deaths: ArrayLike,
        exposures: ArrayLike,
        ages: ArrayLike | Ages,
        years: ArrayLike,
        sex: str = "total",
    ) -> "Surface":
        """Build a surface from (age, year) arrays, without padding.

        Returns:
            A `Surface`.

        Examples:
            >>> surface = jm.Surface.of(deaths, exposures, ages, years)
        """
        require_float64()
        require_choice("sex", sex, MALE_SHARE)
        grid, times = as_ages(ages), jnp.atleast_1d(jnp.asarray(years, dtype=float))
        deaths, exposures = (
            jnp.asarray(as_counts(each) if np.ma.isMaskedArray(each) else each, dtype=float)
            for each in (deaths, exposures)
        )
        for name, array in (("deaths", deaths), ("exposures", exposures)):
            if array.shape != (len(grid), times.size):
                raise JaxmortError(
                    f"{name} has shape {array.shape}, but (ages, years) is "
                    f"{(len(grid), times.size)}."
                )
        return cls(
            deaths,
            exposures,
            times,
            jnp.array(times.size, int),
            jnp.array(MALE_SHARE[sex], float),
            grid,
        )

    @property
    def deaths(self) -> Float[Array, "age year"]:
        """The deaths, with zero in the cells without weight, as in `exposures`."""
        return weighted(self.raw_deaths, self.raw_exposures)[0]

    @property
    def exposures(self) -> Float[Array, "age year"]:
        return weighted(self.raw_deaths, self.raw_exposures)[1]

    @property
    def missing(self) -> Bool[Array, "age year"]:
        """A mask of the cells that are not observed, as opposed to observed with nobody at risk."""
        return jnp.isnan(self.raw_deaths + self.raw_exposures)

    @property
    def log_rates(self) -> Float[Array, "age year"]:
        """The observed log rates, made finite in every cell by `positive_log_rates`."""
        return positive_log_rates(self.deaths, self.exposures, self.missing)

    @property
    def has_data(self) -> Bool[Array, " year"]:
        return column_sums(self.deaths) > 0

    @property
    def is_real(self) -> Bool[Array, " year"]:
        return jnp.arange(self.years.size) < self.n_years

    @property
    def without_lump(self) -> "Surface":
        """A copy with nobody at risk in a lumped last group, which lies on no curve over age."""
        if not self.ages.lumped:
            return self
        kept = (self.ages.starts < self.ages.last)[:, None]
        return replace(
            self, raw_deaths=self.raw_deaths * kept, raw_exposures=self.raw_exposures * kept
        )
