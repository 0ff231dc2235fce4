"""The penalised likelihood of a sum of exponentials of splines over age and time."""

import itertools
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from jaxmort.ages import Ages
from jaxmort.models.life_stages import STAGES, stacked_rates
from jaxmort.numerics.linalg import block_banded
from jaxmort.numerics.linalg.krylov import Linear
from jaxmort.numerics.poisson import rounding_noise
from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.splines.b_splines import Knots, Shape, differences, extrapolating_basis
from jaxmort.numerics.splines.glam import TimeBasis, narrowed, penalty_blocks

# This ridge on all coefficients is that of Basellini (2020, ch. 4). It keeps a hidden component
# finite.
_RIDGE = 1e-4
# This least slope, in log rate per year of age, keeps one component from mimicking another.
_LEAST_SLOPE = 0.03
# The thesis gives childhood and the hump a segment per three years and senescence one per two.
# Here all share the finer basis, which makes the system banded; these factors keep each
# penalty's meaning: that over age is summed over more coefficients, that over time less steep.
COARSENESS = np.array([1.5, 1.5, 1.0])
# This type holds the information between two components, keyed by their numbers.
_Pairs = dict[tuple[int, int], Float[Array, "time band first second"]]


class Part(NamedTuple):
    """One component's spline over the ages from 1 on."""

    knots: Knots
    basis: np.ndarray
    roughness: np.ndarray
    shape: Shape

    @property
    def positions(self) -> np.ndarray:
        return self.knots.start + self.knots.width * (np.arange(self.basis.shape[1]) - 1)


@cache
def parts_of(ages: Ages) -> tuple[Part, ...]:
    parts = []
    for stage in STAGES:
        last = min(stage.last_age, ages.last)
        knots = (
            Knots.over(1.0, 110.0, 16)
            if stage.name == "childhood"
            else Knots.over(1.0, last, int(last) // 3)
        )
        basis = extrapolating_basis(np.arange(1.0, last + 1), knots)
        positions = knots.start + knots.width * (np.arange(basis.shape[1]) - 1)
        parts.append(
            Part(
                knots,
                basis,
                differences(len(positions), stage.order),
                stage.shape(positions, _LEAST_SLOPE),
            )
        )
    return tuple(parts)


@dataclass(frozen=True)
class Composite:
    """The penalised composite-link likelihood of (time, coefficient) arrays, ages from 1 on."""

    parts: tuple[Part, ...]
    time: TimeBasis
    deaths: Array
    exposures: Array
    over_age: Array
    over_time: Array

    def split(self, coefficients: Array) -> list[Array]:
        return jnp.split(coefficients, np.cumsum([part.basis.shape[1] for part in self.parts])[:-1])

    def rates(self, point: Array) -> Array:
        curves = zip(self.parts, self.split(self.time.by_year(point)), strict=True)
        return stacked_rates([part.basis @ own for part, own in curves], len(self.deaths))

    @property
    def _shape(self) -> Shape:
        least = np.concatenate(
            [np.broadcast_to(part.shape.least, len(part.shape.rows)) for part in self.parts]
        )
        return Shape(
            _diagonal([part.shape.rows for part in self.parts]),
            least[:, None],
            self.parts[0].shape.weight,
        )

    def _by_coefficient(self, values: Any) -> Array:
        return jnp.repeat(values, np.array([part.basis.shape[1] for part in self.parts]))

    def problem(self) -> iwls.Problem:
        def loss(point: Array) -> Array:
            total, live = self.rates(point).sum(axis=0), point.T * self.time.live
            penalty = self._by_coefficient(_RIDGE / COARSENESS) @ (live**2).sum(axis=1)
            penalty += (
                (self.time.second_differences @ point) ** 2 * self._by_coefficient(self.over_time)
            ).sum()
            for part, own, weight in zip(self.parts, self.split(live), self.over_age, strict=True):
                penalty += weight * ((part.roughness @ own) ** 2).sum()
            return (self.exposures * total - self.deaths * jnp.log(total)).sum() + penalty / 2

        def shape(point: Array, anchor: Array) -> Array:
            weights = self._shape.weights(anchor.T) * self.time.live
            return (weights * (self._shape.rows @ point.T - self._shape.least) ** 2).sum() / 2

        return iwls.Problem(
            loss,
            self._solver,
            10 * rounding_noise(self.deaths),
            shape,
            refinements=10,
            reuses=3,
        )

    def _information(self, point: Array, products: Array) -> _Pairs:
        """Return the information between each pair of components, given `TimeBasis.products`.

        The years are summed first, while the arrays are small.
        """
        rates, bases = self.rates(point), [part.basis for part in self.parts]
        weights = self.exposures / rates.sum(axis=0)
        pairs = {}
        for i, j in itertools.combinations_with_replacement(range(len(bases)), 2):
            count = min(len(bases[i]), len(bases[j]))
            by_age = jnp.tensordot(products, (rates[i] * rates[j] * weights)[:count], (0, 1))
            pairs[i, j] = _weighted_products(by_age, bases[i][:count], bases[j][:count])
        return pairs

    def _joined(self, pairs: _Pairs) -> Float[Array, "height size"]:
        """Join the pairs into one time coefficient's block column of the information."""
        each = range(len(self.parts))
        bands = jnp.block([[pairs[i, j] if i <= j else pairs[j, i].mT for j in each] for i in each])
        return bands.reshape(-1, bands.shape[-1])

    def _factor(self, point: Array, information: _Pairs) -> block_banded.BlockFactor:
        """Return the block Cholesky factor of the penalised information."""
        within = []
        for part, own, weight in zip(self.parts, self.split(point.T), self.over_age, strict=True):
            broken = _weighted_products(jax.vmap(part.shape.weights)(own.T), *[part.shape.rows] * 2)
            within.append(broken + weight * (part.roughness.T @ part.roughness))
        ridge, over_time = map(self._by_coefficient, (_RIDGE / COARSENESS, self.over_time))

        def column(given: tuple[Any, ...]) -> Array:
            pairs, roughness, live, over_age = given
            own = block_diag(*over_age) + jnp.diag(ridge)
            return self._joined(pairs) + penalty_blocks(roughness, live, own, over_time)

        roughness = self.time.roughness[:, : information[0, 0].shape[1]]
        return block_banded.factorise((information, roughness, self.time.live, within), column)

    def _solver(self, point: Array) -> Linear:
        """Return an approximate solver from a narrower band: half the work, for as few steps."""
        factor = self._factor(point, self._information(point, narrowed(self.time.products)))
        return jax.tree_util.Partial(block_banded.BlockFactor.solve, factor)

    def effective_dimension(self, point: Array) -> Array:
        information = self._information(point, self.time.products)
        return self._factor(point, information).trace_with(information, self._joined)


def _weighted_products(weights: Array, left: np.ndarray, right: np.ndarray) -> Array:
    """Compute `left.T @ diag(weights) @ right` for a batch of weights, as one product."""
    return jnp.tensordot(weights, jnp.asarray(left)[:, :, None] * right[:, None], 1)


def _diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    return np.block(
        [[a if a is b else np.zeros((len(a), b.shape[1])) for b in blocks] for a in blocks]
    )
