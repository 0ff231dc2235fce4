"""The base class of models: a few methods and attributes, from which the contract is composed."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmort.ages import Ages
from jaxmort.core.contract import AgeGrids, Contract, Estimator, Rates
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Forecaster, ModelError, Trend
from jaxmort.core.likelihood import Poisson
from jaxmort.core.parameters import Axes, Parameters, ParameterSet
from jaxmort.core.requirements import Requirements
from jaxmort.core.surface import Surface
from jaxmort.core.trends import TrendForecaster
from jaxmort.errors import JaxmortError, require_flag_fields
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.status import Status
from jaxmort.timeseries.random_walk import RandomWalk


class Model(eqx.Module):
    """The base class of mortality models. A model holds options, never data or results.

    A subclass needs a `name`, `axes`, `solve` and `log_rates`. The other members have defaults.
    """

    name: eqx.AbstractClassVar[str]
    # If true, years without data still get an estimate, as they do from a smoother.
    interpolates: ClassVar[bool] = False
    # If true, the model can be fitted to cohorts that are not extinct.
    takes_open_cohorts: ClassVar[bool] = True
    # If true, the model fills in the rest of the lives of cohorts that are not extinct.
    completes_cohorts: ClassVar[bool] = False
    # This says what to do about a status, and is raised as an error when every fit ends with it.
    advice: ClassVar[Mapping[Status, str]] = {}
    # These continuous options lie between 0 and 1. Any others are positive.
    shares: ClassVar[tuple[str, ...]] = ()
    needs_regular_years: ClassVar[bool] = False
    jump_off: ClassVar[str] = "smoothed"
    # A model of your own has the error of the Lee-Carter family, unless it states another.
    forecast_error: ClassVar[ModelError] = ModelError(0.013, 0.0068, 3.2)
    resampling: ClassVar[str] = "poisson"
    decomposition: ClassVar[str] = "gradient"

    def __check_init__(self) -> None:
        if type(self).__module__.startswith("jaxmort."):
            require_flag_fields(self)

    @property
    def contract(self) -> Contract:
        """The model's methods and attributes, as the parts that the rest of jaxmort works with.

        A model that needs another likelihood, solver or forecaster replaces that part.
        """
        method = partial(_deferred, self)
        solve = method("solve")
        return Contract(
            ParameterSet(
                self.axes(),
                self.yearly_names(),
                method("with_derived"),
                method("effects"),
                self.decomposition,
            ),
            Poisson(),
            Requirements(
                self.name,
                self.least_years,
                self.needs_regular_years,
                self.takes_open_cohorts,
                method("check"),
                method("check_time"),
            ),
            Estimator(solve, solve, self.per_year, self.interpolates, self.advice, self.resampling),
            Rates(partial(_log_rates_on, self), self.components, method("component_rates")),
            partial(trend_forecaster, self),
        )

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
        """Return each parameter's axes: any of `age`, `basis` and, last, `year`; or `cohort`.

        Parameters whose name begins with an underscore are left out of tables.
        """

    @abc.abstractmethod
    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        """Fit the model. `start` is an estimate from similar data, as in a bootstrap."""

    @abc.abstractmethod
    def log_rates(self, parameters: Parameters, ages: Ages) -> Float[Array, "age year"]:
        """Return the log rates that the parameters imply, each year's from its own values alone."""

    def check(self, ages: Ages) -> None:
        """Raise a `JaxmortError` if the model cannot take these ages."""

    def check_time(self, cohort: bool, step: int) -> None:
        """Raise a `JaxmortError` if the model cannot take data with this time axis."""

    def extrapolated(self, parameters: Parameters, fitted: Ages, wanted: Ages) -> Array:
        """Return the log rates at the `wanted` ages, which go beyond those of the fit."""
        raise JaxmortError(f"{self.name} has no rates above its ages. Use extension='kannisto'.")

    def component_rates(self, parameters: Parameters, ages: Ages) -> Float[Array, "part age year"]:
        """Return the rates of the `components`, with zero at the ages where one does not act."""
        return jnp.exp(self.log_rates(parameters, ages))[None]

    def trends(self) -> list[Trend]:
        """List the processes that forecast the yearly parameters, named as on the trend scale."""
        return [Trend(tuple(self.yearly_names()), RandomWalk())]

    def effects(self) -> dict[str, tuple[str, ...]]:
        """Group the yearly parameters for a decomposition, in the order of a stepwise one."""
        return {}

    def without_reference(self) -> "Model | None":
        """Return this model without its reference, or None if it has none. Its fits stay valid."""
        return None

    def to_trend_scale(self, parameters: Parameters) -> Parameters:
        """Transform the parameters to the trend scale, on which any real value is valid."""
        return parameters

    def from_trend_scale(self, paths: Parameters, parameters: Parameters) -> Parameters:
        """Transform forecast `paths` back from the trend scale, given the fit's `parameters`."""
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


def _deferred(model: Model, name: str) -> Callable[..., Any]:
    """Return a function that looks up the model's method only when it is called.

    Equinox makes a module of each method that is looked up, and a contract is made often.
    """
    return lambda *arguments: getattr(model, name)(*arguments)


def _log_rates_on(model: Model, parameters: Parameters, grid: AgeGrids) -> Array:
    if grid.ages == grid.fitted:
        return model.log_rates(parameters, grid.ages)
    return model.extrapolated(parameters, grid.fitted, grid.ages)


def trend_forecaster(model: Model, kind: type[TrendForecaster] = TrendForecaster) -> Forecaster:
    return kind(
        model,
        trends=tuple(Trend(tuple(trend.names), trend.process) for trend in model.trends()),
        jump_off=model.jump_off,
        completes_cohorts=model.completes_cohorts,
        error=model.forecast_error,
    )


class PerYearModel(Model):
    """A model fitted to each year alone, so years of any series can share a batch."""

    # A CPU fits this many years at once. A loop of 16 would be unrolled, and take longer to
    # compile.
    batch: ClassVar[int] = 24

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


def with_published(contract: Contract, trends: Callable[[], list[Trend]]) -> Contract:
    """Add the processes of the model's paper to a contract, for its published forecast."""
    return replace(
        contract,
        published_forecaster=lambda: replace(contract.forecaster(), trends=tuple(trends())),
    )
