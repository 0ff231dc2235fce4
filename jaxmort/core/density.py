"""What a model adds to its likelihood to have a posterior."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Array

from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface


class Density(NamedTuple):
    """A model's prior, in free coordinates: a tree of arrays in which every real value is valid.

    Each function takes the data, then the fit's parameters. Those that `parameters` does not
    return, such as a smoothing weight, stay as they were fitted. A per-year model gets one year.
    """

    start: Callable[[Surface, Parameters], Any]
    parameters: Callable[[Surface, Parameters, Any], Parameters]
    log_prior: Callable[[Surface, Parameters, Any], Array]
    # This computes once what the prior takes from the data. It is added to the fit's parameters.
    hyperparameters: Callable[[Surface], Parameters] = lambda _: {}


def penalty_as_prior(name: str, penalty: Callable[[Surface, Parameters, Array], Array]) -> Density:
    """Build the prior `exp(-penalty / 2)` of one parameter, from a penalty in deviance units."""
    return Density(
        lambda _, fitted: fitted[name],
        lambda _, __, free: {name: free},
        lambda *given: -penalty(*given) / 2,
    )
