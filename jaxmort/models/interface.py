"""What a model is. Fitting in bulk, bootstrap, forecast and output are written against this."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmort.ages import Ages
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.poisson import weighted

Parameters = dict[str, Array]
Axes = tuple[str, ...]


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

    @property
    def deaths(self) -> Float[Array, "age year"]:
        """Zero in the cells without weight, as are the exposures."""
        return weighted(self.raw_deaths, self.raw_exposures)[0]

    @property
    def exposures(self) -> Float[Array, "age year"]:
        return weighted(self.raw_deaths, self.raw_exposures)[1]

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


class Model(eqx.Module):
    """A specification: it holds options, never data or results."""

    name: eqx.AbstractClassVar[str]
    per_year: ClassVar[bool] = False
    # Whether years without data still get an estimate, as they do from a smoother.
    interpolates: ClassVar[bool] = False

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

    def yearly_names(self) -> list[str]:
        return [name for name, axes in self.axes().items() if "year" in axes]


class PerYearModel(Model):
    """A model fitted to each year alone, so years of any series can share a batch."""

    per_year: ClassVar[bool] = True

    @abc.abstractmethod
    def solve_year(
        self, deaths: Array, exposures: Array, ages: Ages, start: Parameters | None
    ) -> Solved:
        """Fit one schedule; the arrays have no year axis."""

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        def one_year(deaths: Array, exposures: Array, start: Parameters | None) -> Solved:
            return self.solve_year(deaths, exposures, surface.ages, start)

        return map_columns(one_year, surface.deaths, surface.exposures, start)
