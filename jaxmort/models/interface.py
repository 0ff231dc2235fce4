"""What a model is. Fitting in bulk, bootstrap, forecast and output are written against this."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmort.ages import Ages
from jaxmort.errors import JaxmortError, require_choice
from jaxmort.numerics.closing import positive_log_rates
from jaxmort.numerics.life_table import MALE_SHARE
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.poisson import weighted
from jaxmort.numerics.status import Status
from jaxmort.timeseries.process import Process
from jaxmort.timeseries.random_walk import RandomWalk

Parameters = dict[str, Array]
Axes = tuple[str, ...]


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

    @classmethod
    def of(
        cls,
        deaths: ArrayLike,
        exposures: ArrayLike,
        ages: ArrayLike | Ages,
        years: ArrayLike,
        sex: str = "total",
    ) -> "Surface":
        """From (age, year) arrays, without padding."""
        require_choice("sex", sex, MALE_SHARE)
        grid, times = as_ages(ages), jnp.atleast_1d(jnp.asarray(years, dtype=float))
        deaths, exposures = jnp.asarray(deaths, dtype=float), jnp.asarray(exposures, dtype=float)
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
        """Zero in the cells without weight, as are the exposures."""
        return weighted(self.raw_deaths, self.raw_exposures)[0]

    @property
    def exposures(self) -> Float[Array, "age year"]:
        return weighted(self.raw_deaths, self.raw_exposures)[1]

    @property
    def missing(self) -> Bool[Array, "age year"]:
        """Not observed, as opposed to observed with nobody at risk."""
        return jnp.isnan(self.raw_deaths + self.raw_exposures)

    @property
    def log_rates(self) -> Float[Array, "age year"]:
        """Observed, and finite in every cell by the rule of `positive_log_rates`."""
        return positive_log_rates(self.deaths, self.exposures, self.missing)

    @property
    def has_data(self) -> Bool[Array, " year"]:
        return (self.deaths > 0).any(axis=0)

    @property
    def is_real(self) -> Bool[Array, " year"]:
        return jnp.arange(self.years.size) < self.n_years


class Solved(NamedTuple):
    """What a model's solver finds. The rates and the deviance follow from the parameters."""

    parameters: Parameters
    status: Array
    iterations: Array
    ed: Array
    log_rate_errors: Array | None = None
    # For a model that chooses its own period.
    fitted_years: Array | None = None


class Trend(NamedTuple):
    """Yearly parameters that one time-series model forecasts together."""

    names: tuple[str, ...]
    process: Process


class Estimate(NamedTuple):
    """A fitted model as arrays, with year as the last axis of whatever varies by year.

    `status` (see `Status`), `iterations` and the effective dimension `ed` are by year for a
    per-year model and scalars otherwise. Where a fit failed, the estimated values are NaN.
    """

    log_rates: Float[Array, "age year"]
    parameters: Parameters
    status: Array
    iterations: Array
    deviance: Float[Array, " year"]
    ed: Array
    log_rate_errors: Float[Array, "age year"] | None = None


class Model(eqx.Module):
    """A specification: it holds options, never data or results."""

    name: eqx.AbstractClassVar[str]
    # Whether years without data still get an estimate, as they do from a smoother.
    interpolates: ClassVar[bool] = False
    # Whether it can be fitted to cohorts that are not extinct.
    takes_open_cohorts: ClassVar[bool] = True
    # Whether it fills in the rest of the lives of cohorts that are not extinct.
    completes_cohorts: ClassVar[bool] = False
    # What to do about a status, said as an error when every fit ends with it.
    advice: ClassVar[Mapping[Status, str]] = {}
    needs_regular_years: ClassVar[bool] = False
    jump_off: ClassVar[str] = "fitted"
    resampling: ClassVar[str] = "poisson"
    decomposition: ClassVar[str] = "gradient"

    @property
    def per_year(self) -> bool:
        return False

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the parts whose rates add up to the model's, if it has such."""
        return ()

    @property
    def least_years(self) -> int:
        return 1 if self.per_year else 3

    @abc.abstractmethod
    def axes(self) -> dict[str, Axes]:
        """Each parameter's axes, among `age`, `basis` and, last, `year`.

        Parameters whose name begins with an underscore are left out of tables.
        """

    @abc.abstractmethod
    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        """Fit the model. `start` is an estimate from similar data, as in a bootstrap."""

    @abc.abstractmethod
    def log_rates(self, parameters: Parameters, ages: Ages) -> Float[Array, "age year"]:
        """The rates that the parameters imply. Each year's depend on that year's values alone."""

    def check(self, ages: Ages) -> None:
        """Raise a `JaxmortError` if the model cannot take these ages."""

    def check_time(self, cohort: bool, step: int) -> None:
        """Raise a `JaxmortError` if the model cannot take data with this time axis."""

    def extrapolated(self, parameters: Parameters, fitted: Ages, wanted: Ages) -> Array:
        """The log rates at ages beyond those of the fit."""
        raise JaxmortError(f"{self.name} has no rates above its ages. Use extension='kannisto'.")

    def component_rates(self, parameters: Parameters, ages: Ages) -> Float[Array, "part age year"]:
        """The rates of `components`; zero at the ages where one does not act."""
        return jnp.exp(self.log_rates(parameters, ages))[None]

    def trends(self) -> list[Trend]:
        """How the yearly parameters are forecast, by their names on the trend scale."""
        return [Trend(tuple(self.yearly_names()), RandomWalk())]

    def effects(self) -> dict[str, tuple[str, ...]]:
        """Groups of yearly parameters for a decomposition, in the order of a stepwise one."""
        return {}

    def to_trend_scale(self, parameters: Parameters) -> Parameters:
        """The parameters on a scale where any real value is valid."""
        return parameters

    def from_trend_scale(self, paths: Parameters, parameters: Parameters) -> Parameters:
        """The yearly parameters that forecast `paths` imply, given the fit's `parameters`."""
        return paths

    def with_derived(self, parameters: Parameters) -> Parameters:
        """Bring up to date the parameters that merely restate others."""
        return parameters

    def by_year(self, function: Callable[[Parameters], Array], parameters: Parameters) -> Array:
        """Apply a function of one year's parameters to every year, along a new last axis."""
        axes = {name: -1 if name in self.yearly_names() else None for name in parameters}
        return jax.vmap(function, (axes,), -1)(parameters)

    def yearly_names(self) -> list[str]:
        return [name for name, axes in self.axes().items() if "year" in axes]


class PerYearModel(Model):
    """A model fitted to each year alone, so years of any series can share a batch."""

    batch: ClassVar[int] = 16

    @property
    def per_year(self) -> bool:
        return True

    @abc.abstractmethod
    def solve_year(
        self, deaths: Array, exposures: Array, ages: Ages, start: Parameters | None
    ) -> Solved:
        """Fit one schedule; the arrays have no year axis."""

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        def one_year(deaths: Array, exposures: Array, start: Parameters | None) -> Solved:
            return self.solve_year(deaths, exposures, surface.ages, start)

        return map_columns(one_year, surface.deaths, surface.exposures, start, batch=self.batch)


def tuning(value: Any) -> Any:
    """Hold a continuous option as an array: changing it needs no compiling, and has a gradient."""
    if value is None or isinstance(value, Array):
        return value
    if isinstance(value, list | tuple):
        return tuple(tuning(each) for each in value)
    if not np.all((array := np.asarray(value, dtype=float)) > 0) or not np.isfinite(array).all():
        raise JaxmortError(f"A smoothing parameter or weight must be positive, not {value}.")
    return array
