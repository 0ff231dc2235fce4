"""The penalised likelihood of a sum of smooth Lee-Carter surfaces.

One layer is the smooth Lee-Carter model, and three are the 3C-sLC. All parameters move in one
scoring step, with the kappas eliminated year by year, so the work is linear in the years.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag, cho_factor, cho_solve
from jaxtyping import Array

from jaxmort.models.interface import Parameters
from jaxmort.models.lee_carter.bilinear import mean_over, surface_of
from jaxmort.numerics import iwls
from jaxmort.numerics.dense import solve_positive
from jaxmort.numerics.implicit import Linear
from jaxmort.numerics.poisson import rounding_noise
from jaxmort.numerics.splines import Roughness, Shape

Point = list[Parameters]


class Layer(NamedTuple):
    """A surface on the first `size` ages. Beta is penalised for kappa of unit variance, so the
    penalty does not depend on how the two are scaled."""

    size: int
    alpha: Roughness
    beta: Roughness
    alpha_smoothing: Array
    beta_smoothing: Array
    shapes: Mapping[str, Shape] = {}
    # Ridges on alpha and on beta times kappa, which keep a faint layer from running away.
    ridges: tuple[float, float] = (0.0, 0.0)


class _Information(NamedTuple):
    ages: Array
    penalty: Array
    cross: Array
    year_inverse: Array


class _System(NamedTuple):
    factor: tuple[Array, bool]
    penalty: Array
    cross: Array
    kappa_solve: Linear


@dataclass(frozen=True)
class Layers:
    layers: list[Layer]
    deaths: Array
    exposures: Array
    used: Array

    def rates(self, point: Point) -> list[Array]:
        """Each layer's (age, year) rates, zero above its ages."""
        count = len(self.deaths)
        return [
            jnp.pad(jnp.exp(surface_of(own)), [(0, count - own["alpha"].size), (0, 0)])
            for own in point
        ]

    def problem(self, refinements: int = 0) -> iwls.Problem:
        noise = 10 * rounding_noise(self.deaths)
        return iwls.Problem(
            self._loss, self._weigh, noise, self._shape, self.standardised, refinements
        )

    def standardised(self, point: Point) -> Point:
        """The same surfaces with each kappa at mean 0 and variance 1."""

        def one(own: Parameters) -> Parameters:
            centre = mean_over(own["kappa"], self.used)
            scale = jnp.sqrt(mean_over((own["kappa"] - centre) ** 2, self.used) + 1e-300)
            kappa = self.used * (own["kappa"] - centre) / scale
            return {
                "alpha": own["alpha"] + own["beta"] * centre,
                "beta": own["beta"] * scale,
                "kappa": kappa,
            }

        return [one(own) for own in point]

    def effective_dimension(self, point: Point) -> Array:
        """The kappas, less their two constraints a layer, and the trace for the rest."""
        system = self._system(point)
        lost = jnp.trace(cho_solve(system.factor, system.penalty))
        return len(system.penalty) - lost + len(point) * (self.used.sum() - 2.0)

    def _loss(self, point: Point) -> Array:
        total = jnp.stack(self.rates(point)).sum(axis=0)
        loss = (self.exposures * total - self.deaths * jnp.log(total)).sum()
        for layer, own in zip(self.layers, self.standardised(point), strict=True):
            loss += layer.alpha.value(own["alpha"], layer.alpha_smoothing) / 2
            loss += layer.beta.value(own["beta"], layer.beta_smoothing) / 2
            loss += (
                layer.ridges[0] * own["alpha"] ** 2
                + layer.ridges[1] * self.used.sum() * own["beta"] ** 2
            ).sum() / 2
        return loss

    def _shape(self, point: Point, anchor: Point) -> Array:
        parts = zip(self.layers, self.standardised(point), anchor, strict=True)
        values = [
            shape.value(own[name], at[name])
            for layer, own, at in parts
            for name, shape in layer.shapes.items()
        ]
        return sum(values, jnp.zeros(())) / 2

    def _information(self, point: Point) -> _Information:
        rates = jnp.stack(self.rates(point))
        # (layer, layer, age, year): the information about the layers' log rates in each cell.
        cells = rates[:, None] * rates * (self.exposures * self.used / rates.sum(axis=0))
        count, sizes = len(self.deaths), [layer.size for layer in self.layers]
        betas = jnp.stack([jnp.pad(own["beta"], (0, count - own["beta"].size)) for own in point])
        terms = [(i, term) for i, own in enumerate(point) for term in (1.0, own["kappa"])]
        ages = jnp.block(
            [
                [
                    jnp.eye(sizes[i], sizes[j])
                    * (cells[i, j, : sizes[i]] * (a * b)).sum(axis=1)[:, None]
                    for j, b in terms
                ]
                for i, a in terms
            ]
        )
        by_beta = cells * betas[:, :, None]
        cross = jnp.concatenate(
            [
                jnp.moveaxis(by_beta[i, :, : sizes[i]], 0, -1) * jnp.reshape(a, (-1, 1))
                for i, a in terms
            ]
        )
        years = jnp.moveaxis((by_beta * betas[:, None, :, None]).sum(axis=2), -1, 0)
        identity = jnp.eye(len(point))
        # A kappa that grows is rescaled, which raises the penalty on its beta.
        stretch = jnp.stack(
            [
                layer.beta.value(own["beta"], layer.beta_smoothing)
                / jnp.maximum(self.used.sum(), 1)
                + layer.ridges[1] * own["beta"] @ own["beta"]
                for layer, own in zip(self.layers, point, strict=True)
            ]
        )
        years += identity * (1e-9 * years + 1e-6 + stretch)
        year_inverse = jax.vmap(solve_positive, (0, None))(years, identity)
        return _Information(ages, self._penalty(point), cross, year_inverse)

    def _penalty(self, point: Point) -> Array:
        blocks: list[Array] = []
        for layer, own in zip(self.layers, point, strict=True):
            identity = np.eye(layer.size)
            terms = {
                "alpha": layer.alpha.matrix(layer.alpha_smoothing) + layer.ridges[0] * identity,
                "beta": layer.beta.matrix(layer.beta_smoothing)
                + layer.ridges[1] * self.used.sum() * identity,
            }
            for name, shape in layer.shapes.items():
                terms[name] += (shape.rows.T * shape.weights(own[name])) @ shape.rows
            blocks += terms.values()
        return block_diag(*blocks)

    def _system(self, point: Point) -> _System:
        ages, penalty, cross, year_inverse = self._information(point)
        # A step keeps each kappa's mean and variance, which the other parameters would absorb.
        held = jnp.stack(
            [
                term[:, None] * (np.arange(len(point)) == index)
                for index, own in enumerate(point)
                for term in (1.0 * self.used, own["kappa"])
            ]
        )
        freed = _by_year(year_inverse, held)
        weights = solve_positive(jnp.tensordot(held, freed, ((1, 2), (1, 2))), jnp.eye(len(held)))

        def kappa_solve(right: Array) -> Array:
            along = jnp.tensordot(right, freed, ((-2, -1), (1, 2))) @ weights
            return _by_year(year_inverse, right) - jnp.tensordot(along, freed, 1)

        reduced = ages + penalty - jnp.tensordot(kappa_solve(cross), cross, ((1, 2), (1, 2)))
        return _System(cho_factor(reduced, lower=True), penalty, cross, kappa_solve)

    def _weigh(self, point: Point) -> Linear:
        factor, _, cross, kappa_solve = self._system(point)
        ends = np.cumsum(np.repeat([layer.size for layer in self.layers], 2))[:-1]

        def solve(right: Point) -> Point:
            by_age = jnp.concatenate([own[name] for own in right for name in ("alpha", "beta")])
            by_year = jnp.stack([own["kappa"] for own in right], axis=1)
            by_age = cho_solve(factor, by_age - jnp.tensordot(cross, kappa_solve(by_year), 2))
            kappas = kappa_solve(by_year - jnp.tensordot(by_age, cross, 1))
            parts = jnp.split(by_age, ends)
            return [
                {"alpha": parts[2 * i], "beta": parts[2 * i + 1], "kappa": kappa}
                for i, kappa in enumerate(kappas.T)
            ]

        return solve


def _by_year(matrices: Array, vectors: Array) -> Array:
    """Multiply (..., year, layer) vectors by each year's small matrix."""
    return sum(
        matrices[:, :, index] * vectors[..., index, None] for index in range(matrices.shape[-1])
    )  # type: ignore[return-value]
