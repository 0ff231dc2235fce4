"""The penalised information of a sum of Lee-Carter surfaces, and how it is solved.

Ordered by age, the alphas and betas have a band matrix. The kappas have a small matrix for each
year. What couples the two is all but spanned by a few smooth changes in each alpha and beta, so a
step keeps only that part, and its work is linear in both the ages and the years.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float
from numpy.polynomial.legendre import legvander

from jaxmort.core.parameters import Parameters
from jaxmort.numerics.linalg import block_banded
from jaxmort.numerics.linalg.dense import solve_positive
from jaxmort.numerics.linalg.krylov import Linear
from jaxmort.numerics.splines.difference_penalty import ORDERS

# The least number of rows in a block of the band matrix, so that the scan does not take many tiny
# steps.
_LEAST_BLOCK = 18


def _pairs(count: int) -> list[tuple[int, int]]:
    return list(itertools.combinations_with_replacement(range(count), 2))


def _mirrored(by_pair: dict[tuple[int, int], Array], count: int) -> list[list[Array]]:
    return [[by_pair[min(i, j), max(i, j)] for j in range(count)] for i in range(count)]


class _Packing:
    """The index maps between (term, layer, age) arrays and the blocks of a vector ordered by age.

    The vector leaves out the ages that a layer lacks. An index of -1 reads the zero that `_taken`
    appends.
    """

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.shape = (2, len(sizes), max(sizes))
        self.block = max(_LEAST_BLOCK, 2 * len(sizes) * (ORDERS - 1))
        term, layer, age = np.indices(self.shape).reshape(3, -1)
        order = np.lexsort((term, layer, age))
        order = order[(age < np.array(sizes)[layer])[order]]
        spare = np.full(-order.size % self.block, -1)
        self._order = np.append(order, spare).reshape(-1, self.block)
        self._places = np.full(age.size, -1)
        self._places[order] = np.arange(order.size)
        stacked = 2 * (np.cumsum([0, *sizes])[layer] + age) + term
        self._stacked_order = np.where(self._order < 0, -1, stacked[self._order])

        below = np.vstack([self._order[1:], np.full(self.block, -1)])
        rows, columns = np.hstack([self._order, below])[:, :, None], self._order[:, None]
        (vector, row_age), (other, column_age) = (np.divmod(x, max(sizes)) for x in (rows, columns))
        real, lag = (rows >= 0) & (columns >= 0), np.abs(row_age - column_age)
        among_pairs = self._among_pairs(sizes)[vector, other] + 4 * row_age
        self._same_age = np.where(real & (lag == 0), among_pairs, -1)
        self._same_vector = np.where(
            real & (vector == other) & (lag < ORDERS),
            lag * age.size + np.minimum(rows, columns),
            -1,
        )
        self.spare = np.eye(2 * self.block, self.block) * (columns < 0)

    @staticmethod
    def _among_pairs(sizes: tuple[int, ...]) -> np.ndarray:
        """Locate the first age of each pair of (term, layer) vectors in `within_ages`'s arrays."""
        places, start = np.zeros((2, len(sizes)) * 2, int), 0
        for first, second in _pairs(len(sizes)):
            own = start + np.arange(4).reshape(2, 2)
            places[:, second, :, first], places[:, first, :, second] = own.T, own
            start += 4 * min(sizes[first], sizes[second])
        return places.reshape(2 * len(sizes), -1)

    def packed(self, values: Float[Array, "term layer age"]) -> Float[Array, "block size"]:
        return _taken([values.ravel()], self._order)

    def packed_columns(self, layers: list[Array]) -> Float[Array, "block size column"]:
        """Pack one (age, term, column) array for each layer into blocks of rows."""
        return _taken([own.reshape(2 * len(own), -1) for own in layers], self._stacked_order)

    def unpacked(self, blocks: Array) -> Float[Array, "term layer age"]:
        return _taken([blocks.ravel()], self._places).reshape(self.shape)

    def within_ages(self, pairs: list[Array]) -> Array:
        """Build the matrix's blocks from one (age, term, term) array for each pair of layers."""
        return _taken([own.ravel() for own in pairs], self._same_age)

    def along_ages(self, bands: Float[Array, "band term layer age"]) -> Array:
        """Build the matrix's blocks from bands that link neighbouring ages of one vector."""
        return _taken([bands.ravel()], self._same_vector)


_packing = functools.cache(_Packing)


def _taken(parts: list[Array], indices: np.ndarray) -> Array:
    joined = jnp.concatenate([*parts, jnp.zeros((1, *parts[0].shape[1:]))])
    return joined.at[(indices % len(joined)).astype(np.int32)].get(
        mode="promise_in_bounds", wrap_negative_indices=False
    )


class Information(NamedTuple):
    """The penalised information of the layers at one point, held in structured parts."""

    packing: _Packing
    # Both matrices are in the blocks of `block_banded`. `ages` includes the penalty.
    ages: Array
    penalty: Array
    # For any two layers, this is the information between their log rates, at the ages that both
    # have.
    cells: list[list[Float[Array, "age year"]]]
    beta: Float[Array, "layer age"]
    # These multiply each layer's alpha and beta: a constant and kappa.
    factors: Float[Array, "layer term year"]
    # This solves for (..., layer * year) kappas, keeping the mean and the variance of each.
    kappa_solve: Linear

    @classmethod
    def of(
        cls,
        point: Parameters,
        rates: list[Array],
        weights: Float[Array, "age year"],
        used: Array,
        bands: Float[Array, "band term layer age"],
        stretch: Float[Array, " layer"],
    ) -> "Information":
        """Assemble the information at `point`.

        `weights` are the exposures over the sum of the layers' `rates`. `bands` are those of the
        penalty, and `stretch` is what the penalty adds to the curvature in each layer's kappas.
        """
        packing, count, beta = _packing(tuple(map(len, rates))), len(rates), point["beta"]
        factors = jnp.stack([jnp.broadcast_to(used, point["kappa"].shape), point["kappa"]], axis=1)
        cells, years, moments = {}, {}, []
        for i, j in _pairs(count):
            size = min(len(rates[i]), len(rates[j]))
            own = cells[i, j] = rates[i][:size] * rates[j][:size] * weights[:size]
            years[i, j] = (beta[i, :size] * beta[j, :size]) @ own
            moments.append(own @ (factors[i, :, None] * factors[j]).reshape(4, -1).T)
        penalty = packing.along_ages(bands) + packing.spare
        # This (term * layer, layer * year) array has each factor in the years of its own layer.
        apart = jnp.einsum("lty,lk->tlky", factors, np.eye(count)).reshape(2 * count, -1)
        kappa_solve = _kappa_solver(jnp.array(_mirrored(years, count)), stretch, apart)
        ages = packing.within_ages(moments) + penalty
        return cls(packing, ages, penalty, _mirrored(cells, count), beta, factors, kappa_solve)

    def solver(self, degree: int) -> Linear:
        """Return a function that applies an approximate, always positive definite, inverse.

        The smooth changes that it keeps are polynomials in age of this `degree`. Cubics keep each
        curvature within about a fifth of its true value.
        """
        modes = self._coupled_kappas(degree)
        factor, coupling = block_banded.factorise_and_whiten(self.ages, self._times_cross(modes).mT)
        coupling, identity = coupling.swapaxes(0, 1).reshape(len(modes), -1), jnp.eye(len(modes))
        core = solve_positive(identity - coupling @ coupling.T, identity)

        def solve(right: Parameters) -> Parameters:
            by_year = right["kappa"].ravel()
            half = factor.whiten(self.packing.packed(jnp.stack([right["alpha"], right["beta"]])))
            alone = modes @ by_year
            together = core @ (alone - coupling @ half.ravel())
            by_age = factor.colour(half - (together @ coupling).reshape(half.shape))
            alpha, beta = self.packing.unpacked(by_age)
            kappa = self.kappa_solve(by_year) + (together - alone) @ modes
            return {"alpha": alpha, "beta": beta, "kappa": kappa.reshape(right["kappa"].shape)}

        return solve

    def dimension_of_ages(self) -> Array:
        """Return the effective dimension of the alphas and betas, with the coupling in full."""
        by_layer = [
            jnp.stack(self._with_betas(row), axis=1)[:, None] * factor[:, None]
            for row, factor in zip(self.cells, self.factors, strict=True)
        ]
        cross = self.packing.packed_columns(by_layer).reshape(-1, self.factors[:, 0].size)
        reduced = block_banded.dense(self.ages) - self.kappa_solve(cross) @ cross.T
        return len(reduced) - block_banded.trace_of_quotient(self.penalty, reduced)

    def _coupled_kappas(self, degree: int) -> Float[Array, "mode layer*year"]:
        """Return the kappas' response to each smooth change, orthonormal in their information."""

        def pulled(row: list[Array]) -> Array:
            changes = legvander(np.linspace(-1, 1, max(map(len, row))), degree).T
            pairs = zip(row, self.beta, strict=True)
            return jnp.stack([(changes[:, : len(a)] * b[: len(a)]) @ a for a, b in pairs], axis=1)

        pulls = jnp.stack(list(map(pulled, self.cells)))[:, None] * self.factors[:, :, None, None]
        pulls = pulls.reshape(-1, self.factors[:, 0].size)
        answers = self.kappa_solve(pulls)
        gram = answers @ pulls.T
        # Few years have fewer directions than there are changes.
        gram += jnp.diag(1e-9 * jnp.diag(gram) + 1e-13 * jnp.trace(gram) + 1e-30)
        return solve_triangular(jnp.linalg.cholesky(gram), answers, lower=True)

    def _times_cross(self, kappas: Float[Array, "mode layer*year"]) -> Array:
        """Multiply changes in the kappas by the information between ages and kappas."""
        apart = kappas.T.reshape(len(self.cells), -1, 1, len(kappas))

        def of_layer(row: list[Array], factor: Array) -> Array:
            parts = [
                own @ (factor.T[..., None] * each).reshape(len(each), -1)
                for own, each in zip(row, apart, strict=True)
            ]
            return functools.reduce(jnp.add, self._with_betas(parts))

        return self.packing.packed_columns(list(map(of_layer, self.cells, self.factors)))

    def _with_betas(self, parts: list[Array]) -> list[Array]:
        """Multiply each layer's (age, column) array by its beta, and pad all to the longest."""
        length = max(map(len, parts))
        return [
            jnp.pad(own * beta[: len(own), None], [(0, length - len(own)), (0, 0)])
            for own, beta in zip(parts, self.beta, strict=True)
        ]


def _kappa_solver(years: Float[Array, "layer layer year"], stretch: Array, held: Array) -> Linear:
    """Build the solver for the kappas, whose steps are orthogonal to the rows of `held`.

    The alphas and betas would absorb a step along those rows.
    """
    identity = jnp.eye(len(years))
    years += identity[..., None] * (1e-9 * years + 1e-6 + stretch[:, None])
    inverse = jax.vmap(solve_positive, (-1, None), -1)(years, identity)

    def by_year(right: Array) -> Array:
        own = right.reshape(*right.shape[:-1], *inverse.shape[1:])
        terms = [inverse[:, index] * own[..., index, None, :] for index in range(len(years))]
        return functools.reduce(jnp.add, terms).reshape(right.shape)

    freed = by_year(held)
    pushed = solve_positive(freed @ held.T, freed)
    return lambda right: by_year(right) - (right @ freed.T) @ pushed
