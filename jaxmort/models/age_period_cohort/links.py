"""The canonical link of each likelihood, which ties the predictor to the deaths."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.likelihood import Binomial, Likelihood, Poisson
from jaxmort.core.weights import Weights


class Link(NamedTuple):
    """A link whose negative log-likelihood is `size cumulant(eta) - deaths eta` + constant."""

    likelihood: Callable[[Weights], Likelihood]
    size: Callable[[Array, Array], Array]
    cumulant: Callable[[Array], Array]
    # The variance function is the second derivative of the cumulant.
    variance: Callable[[Array], Array]
    log_rates: Callable[[Array], Array]


LINKS = {
    "log": Link(Poisson, lambda deaths, exposures: exposures, jnp.exp, jnp.exp, lambda eta: eta),
    "logit": Link(
        Binomial,
        Binomial().lives,
        jax.nn.softplus,
        lambda eta: jax.nn.sigmoid(eta) * jax.nn.sigmoid(-eta),
        # The rate is m = q / (1 - q / 2), so that the life table has the model's own q.
        lambda eta: eta - jax.nn.softplus(eta - np.log(2)),
    ),
}
