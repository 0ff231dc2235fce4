"""The penalised likelihood of a sum of smooth Lee-Carter surfaces.

One layer is the smooth Lee-Carter model, and three are the 3C-sLC. A point holds `alpha`, `beta`
and `kappa` with a row for each layer, zero above its ages. All of them move in one scoring step.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.models.lee_carter.bilinear import mean_over
from jaxmort.models.lee_carter.information import Information
from jaxmort.numerics.poisson import rounding_noise
from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.splines.b_splines import Roughness, Shape
from jaxmort.numerics.splines.difference_penalty import DifferencePenalty

# Standardised kappas this close, in root mean square, lead to the same maximum.
_ALIKE = 0.1


class Layer(NamedTuple):
    """The penalties and constraints of one Lee-Carter surface on the first `size` ages.

    Beta is penalised for a kappa of unit variance, so the penalty does not depend on how the two
    are scaled.
    """

    size: int
    alpha: Roughness
    beta: Roughness
    alpha_smoothing: Array
    beta_smoothing: Array
    shapes: Mapping[str, Shape] = {}
    # These ridges on alpha and on beta times kappa keep a faint layer from running away.
    ridges: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Layers:
    sizes: list[int]
    # The penalty acts on one vector over age for each (term, layer).
    penalty: DifferencePenalty
    deaths: Array
    exposures: Array
    used: Array

    @classmethod
    def of(cls, layers: list[Layer], surface: Surface) -> "Layers":
        used, length = surface.has_data, len(surface.ages)
        alphas = [
            DifferencePenalty.of(
                length, each.alpha, each.alpha_smoothing, each.ridges[0], each.shapes.get("alpha")
            )
            for each in layers
        ]
        betas = [
            DifferencePenalty.of(
                length,
                each.beta,
                each.beta_smoothing,
                each.ridges[1] * used.sum(),
                each.shapes.get("beta"),
            )
            for each in layers
        ]
        stacked = DifferencePenalty.stacked
        penalty = stacked([stacked(alphas), stacked(betas)])
        return cls([each.size for each in layers], penalty, surface.deaths, surface.exposures, used)

    def total_rates(self, point: Parameters) -> Array:
        count = len(self.deaths)
        parts = [jnp.pad(own, [(0, count - len(own)), (0, 0)]) for own in self._rates(point)]
        return sum(parts[1:], parts[0])

    def problem(self, refinements: int = 0, degree: int = 3) -> iwls.Problem:
        """Return the problem for `iwls`. `degree` is that of `Information.solver`."""
        return iwls.Problem(
            self._loss,
            lambda point: self._information(point).solver(degree),
            10 * rounding_noise(self.deaths),
            self._shape,
            self.standardised,
            refinements,
            self._alike,
        )

    def standardised(self, point: Parameters) -> Parameters:
        """Return the same surfaces, with each kappa at mean 0 and variance 1.

        The last layer's kappa falls with the rates of the ages where people die. Constraints give
        the others their sign.
        """
        centre = mean_over(point["kappa"], self.used)[:, None]
        scale = jnp.sqrt(mean_over((point["kappa"] - centre) ** 2, self.used) + 1e-300)[:, None]
        is_last = jnp.arange(len(scale))[:, None] == len(scale) - 1
        scale *= jnp.where(is_last & (point["beta"][-1] @ self.deaths.sum(axis=1) < 0), -1, 1)
        return {
            "alpha": point["alpha"] + point["beta"] * centre,
            "beta": point["beta"] * scale,
            "kappa": self.used * (point["kappa"] - centre) / scale,
        }

    def effective_dimension(self, point: Parameters) -> Array:
        """Count the kappas, minus two constraints a layer, and add the ED of the other terms."""
        kappas = len(self.sizes) * (self.used.sum() - 2.0)
        return kappas + self._information(point).dimension_of_ages()

    def _rates(self, point: Parameters) -> list[Array]:
        # This is a tensor product, since its derivative then sums over the ages several times
        # faster.
        return [
            jnp.exp(own["alpha"][:, None] + jnp.tensordot(own["beta"], own["kappa"], 0))
            for own in (layer_of(point, index, size) for index, size in enumerate(self.sizes))
        ]

    def _loss(self, point: Parameters) -> Array:
        total = self.total_rates(point)
        misfit = (self.exposures * total - self.deaths * jnp.log(total)).sum()
        return misfit + self.penalty.roughness(_by_age(self.standardised(point))).sum() / 2

    def _shape(self, point: Parameters, anchor: Parameters) -> Array:
        return self.penalty.shortfall(_by_age(self.standardised(point)), _by_age(anchor)) / 2

    def _alike(self, point: Parameters, other: Parameters) -> Array:
        return mean_over((point["kappa"] - other["kappa"]) ** 2, self.used).max() < _ALIKE**2

    def _information(self, point: Parameters) -> Information:
        weights = self.exposures * self.used / self.total_rates(point)
        # A kappa that grows is rescaled, which raises the penalty on its beta.
        stretch = self.penalty.roughness(_by_age(point))[1] / jnp.maximum(self.used.sum(), 1)
        bands = self.penalty.bands(_by_age(point))
        return Information.of(point, self._rates(point), weights, self.used, bands, stretch)


def layer_of(point: Parameters, index: int, size: int | None = None) -> Parameters:
    return {name: rows[index, : None if name == "kappa" else size] for name, rows in point.items()}


def point_of(layers: list[Parameters]) -> Parameters:
    def rows(name: str) -> Array:
        length = max(own[name].size for own in layers)
        return jnp.stack([jnp.pad(own[name], (0, length - own[name].size)) for own in layers])

    return {name: rows(name) for name in ("alpha", "beta", "kappa")}


def _by_age(point: Parameters) -> Array:
    return jnp.stack([point["alpha"], point["beta"]])
