"""Brass's relational logit model."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.models.relational.relational import Relational


class Brass(Relational):
    """Brass's relational model, `Y = alpha + beta Y_standard`, where `Y = log((1 - l) / l) / 2` for
    the share `l` that survives from the first age (Brass 1971). It is fitted by Poisson likelihood.
    """

    name: ClassVar[str] = "brass"

    @property
    def neutral(self) -> dict[str, float]:
        return {"alpha": 0.0, "beta": 1.0}

    def related(self, point: Array, standard: Array, ages: Ages) -> Array:
        total = jnp.cumsum(jnp.exp(standard) * ages.widths)
        logits = 2 * point[0] + point[1] * (total + jnp.log(-jnp.expm1(-total)))
        return jnp.log(jnp.diff(jax.nn.softplus(logits), prepend=0) / ages.widths)

    def precision(self) -> np.ndarray:
        return np.zeros((2, 2))
