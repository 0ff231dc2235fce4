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

# From one series' data, and perhaps a start, to a `Solved`.
Solver = Callable[[Surface, Any], Solved]


class AgeGrids(NamedTuple):
    """Where rates are wanted, for parameters that were estimated on the `fitted` ages.

    Time is not here: it reaches the rates through the parameters' columns, so that any years
    of any draws can be evaluated together.
    """

    fitted: Ages
    ages: Ages


class Warp(NamedTuple):
    """A standard's deaths by age, and the (age, year) ages of it that each year's correspond to."""

    standard: Array
    ages: Array


@dataclass(frozen=True)
class Rates:
    """(age, year) rates from parameters that are `ParameterSet.as_columns`."""

    log_rates: Callable[[Parameters, AgeGrids], Array]
    # The parts whose rates add up to the model's, if it has such.
    components: tuple[str, ...]
    component_rates: Callable[[Parameters, Ages], Array]
    # Whether the components are rates in their own right, and not merely shares of the rate.
    additive: bool = True
    # For a model that warps a standard distribution of deaths.
    warped: Callable[[Parameters, Ages], Warp] | None = None


@dataclass(frozen=True)
class Estimator:
    solve: Solver
    # For resampled deaths, starting from the estimate. It may stop sooner than `solve`.
    refit: Solver
    # Whether each year is fitted alone, so that years of any series can share a batch.
    per_year: bool
    # Whether years without data still get an estimate, as they do from a smoother.
    interpolates: bool
    # What to do about a status, said as an error when every fit ends with it.
    advice: Mapping[Status, str]
    # The default bootstrap method.
    resampling: str
    # The same for a status that never stops a call, added to the warning.
    hints: Mapping[Status, str] = field(default_factory=dict)
    # What is minimised, if it is not the deviance.
    loss: str | None = None
    # Whether the estimate is the maximum of the likelihood, perhaps penalised, and nothing more.
    maximises_likelihood: bool = False
    # Whether a penalty draws refits away from the estimate. They then start from the refit of the
    # fitted deaths, about which they scatter.
    refits_shrink: bool = False
    # Whether refits lean away from the estimate, because it is smoothed or made in several steps.
    # A bootstrap then moves them, so that their mean is the estimate.
    refits_lean: bool = False
    # Whether rounding can decide where a search ends, as on a flat ridge of the loss.
    sensitive_to_rounding: bool = False
    # One year's parameters, exposures and ages to the covariance of those parameters.
    covariance: Callable[[Parameters, Array, Ages], Array] | None = None


@dataclass(frozen=True)
class Joint:
    """A group is fitted in two stages: `common` to its pooled data, then each series given that.

    So the work is linear in the group, and can be shared out. In the second stage the solver's
    start holds the shared parameters, which it leaves as they are.
    """

    common: Any
    pooling: Pooling
    # Each shared parameter's name, and its name in the common model.
    shared: Mapping[str, str]
    # For a series, other data to fit `common` to, in place of its group's.
    source: Callable[[Series], Series] | None = None
    # Makes the model anew with only the years from a first to a last of those other data.
    within: Callable[[float, float], Any] | None = None

    def shared_of(self, common: Mapping[str, Any]) -> dict[str, Any]:
        return {name: common[source] for name, source in self.shared.items() if source in common}


@dataclass(frozen=True)
class Contract:
    parameters: ParameterSet
    likelihood: Likelihood
    requirements: Requirements
    estimator: Estimator
    rates: Rates
    # Made on demand, since a fit needs none.
    forecaster: Callable[[], Forecaster]
    # The paper's own, where that is not the default.
    published_forecaster: Callable[[], Forecaster] | None = None
    joint: Joint | None = None
    density: Density | None = None

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        """At the fitted ages."""
        return self.rates.log_rates(
            self.parameters.as_columns(parameters, ages), AgeGrids(ages, ages)
        )

    def path_log_rates(self, parameters: Parameters, paths: Parameters, ages: Ages) -> Array:
        """The (age, step, path) log rates of a forecast from a fit with these parameters."""
        over_time = self.parameters.over_time
        constant = {name: value for name, value in parameters.items() if name not in over_time}
        return jax.vmap(lambda path: self.log_rates(constant | path, ages), -1, -1)(paths)

    def with_requirements(self, **changes: Any) -> "Contract":
        return replace(self, requirements=replace(self.requirements, **changes))

    def with_rates(self, **changes: Any) -> "Contract":
        return replace(self, rates=replace(self.rates, **changes))

    def with_estimator(self, **changes: Any) -> "Contract":
        return replace(self, estimator=replace(self.estimator, **changes))
