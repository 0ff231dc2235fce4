"""A model as everything outside `models/` sees it: six parts.

Batched fits, the bootstrap, forecasts, back-tests and output are written once against these.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.density import Density
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Forecaster
from jaxmort.core.likelihood import Likelihood
from jaxmort.core.parameters import Parameters, ParameterSet
from jaxmort.core.pooling import Pooling
from jaxmort.core.requirements import Requirements
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.numerics.status import Status

# A solver takes one series' data, and perhaps a start, and returns a `Solved`.
Solver = Callable[[Surface, Any], Solved]


class AgeGrids(NamedTuple):
    """The `ages` at which rates are wanted, and the `fitted` ages of the parameters.

    Time is not here: it reaches the rates through the parameters' columns, so that any years
    of any draws can be evaluated together.
    """

    fitted: Ages
    ages: Ages


class Warp(NamedTuple):
    """A standard's deaths by age, and the (age, year) array of warped ages at which it is read."""

    standard: Array
    ages: Array


@dataclass(frozen=True)
class Rates:
    """The functions that give (age, year) rates from `ParameterSet.as_columns` parameters."""

    log_rates: Callable[[Parameters, AgeGrids], Array]
    # These name the parts whose rates add up to the model's, if it has any.
    components: tuple[str, ...]
    component_rates: Callable[[Parameters, Ages], Array]
    # If true, the components are rates in their own right, and not merely shares of the rate.
    additive: bool = True
    # This is given by a model that warps a standard distribution of deaths.
    warped: Callable[[Parameters, Ages], Warp] | None = None


@dataclass(frozen=True)
class Estimator:
    """A model's solvers, and what callers need to know about their behaviour."""

    solve: Solver
    # This fits resampled deaths, starting from the estimate. It may stop sooner than `solve`.
    refit: Solver
    # If true, each year is fitted alone, so that years of any series can share a batch.
    per_year: bool
    # If true, years without data still get an estimate, as they do from a smoother.
    interpolates: bool
    # This says what to do about a status, and is raised as an error when every fit ends with it.
    advice: Mapping[Status, str]
    # This is the default bootstrap method.
    resampling: str
    # This is advice for a status that never stops a call, and is added to the warning.
    hints: Mapping[Status, str] = field(default_factory=dict)
    # This names the loss that is minimised, if it is not the deviance.
    loss: str | None = None
    # If true, the estimate is the maximum of the likelihood, perhaps penalised, with no further
    # step.
    maximises_likelihood: bool = False
    # If true, a penalty draws refits away from the estimate. They then start from the refit of the
    # fitted deaths, about which they scatter.
    refits_shrink: bool = False
    # If true, refits are biased away from the estimate, because it is smoothed or made in several
    # steps. A bootstrap then moves them, so that their mean is the estimate.
    refits_lean: bool = False
    # If true, rounding can decide where a search ends, as on a flat ridge of the loss.
    sensitive_to_rounding: bool = False
    # This maps one year's parameters, exposures and ages to the covariance of those parameters.
    covariance: Callable[[Parameters, Array, Ages], Array] | None = None


@dataclass(frozen=True)
class Joint:
    """The two-stage fit of a group: the `common` model to its pooled data, then each series.

    So the work is linear in the group, and can be shared out. In the second stage the solver's
    start holds the shared parameters, which it leaves as they are.
    """

    common: Any
    pooling: Pooling
    # This maps each shared parameter's name to its name in the common model.
    shared: Mapping[str, str]
    # Given a series, this returns other data to fit `common` to, in place of its group's.
    source: Callable[[Series], Series] | None = None
    # This rebuilds the model with only the years from a first to a last of those other data.
    within: Callable[[float, float], Any] | None = None

    def shared_of(self, common: Mapping[str, Any]) -> dict[str, Any]:
        """Rename the common model's parameters to the names under which the members share them."""
        return {name: common[source] for name, source in self.shared.items() if source in common}


@dataclass(frozen=True)
class Contract:
    """The parts through which the rest of jaxmort fits, evaluates and forecasts a model."""

    parameters: ParameterSet
    likelihood: Likelihood
    requirements: Requirements
    estimator: Estimator
    rates: Rates
    # The forecaster is made on demand, since a fit needs none.
    forecaster: Callable[[], Forecaster]
    # This makes the forecaster of the model's paper, where that is not the default.
    published_forecaster: Callable[[], Forecaster] | None = None
    joint: Joint | None = None
    density: Density | None = None

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        """Return the (age, year) log rates at the fitted ages."""
        return self.rates.log_rates(
            self.parameters.as_columns(parameters, ages), AgeGrids(ages, ages)
        )

    def path_log_rates(self, parameters: Parameters, paths: Parameters, ages: Ages) -> Array:
        """Return the (age, step, path) log rates of a forecast from a fit with these parameters."""
        over_time = self.parameters.over_time
        constant = {name: value for name, value in parameters.items() if name not in over_time}
        return jax.vmap(lambda path: self.log_rates(constant | path, ages), -1, -1)(paths)

    def with_requirements(self, **changes: Any) -> "Contract":
        return replace(self, requirements=replace(self.requirements, **changes))

    def with_rates(self, **changes: Any) -> "Contract":
        return replace(self, rates=replace(self.rates, **changes))

    def with_estimator(self, **changes: Any) -> "Contract":
        return replace(self, estimator=replace(self.estimator, **changes))
