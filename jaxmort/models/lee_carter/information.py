"""The penalised information of a sum of Lee-Carter surfaces, and how it is solved.

Ordered by age, the alphas and betas have a band matrix. The kappas have a small matrix for each
year. What couples the two is all but spanned by a few smooth changes in each alpha and beta, so a
step keeps only that part, and its work is linear in both the ages and the years.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxmort.core.parameters import Parameters
from jaxmort.numerics.linalg import block_banded
from jaxmort.numerics.linalg.dense import solve_positive
from jaxmort.numerics.linalg.krylov import Linear
from jaxmort.numerics.splines.difference_penalty import ORDERS

# The smooth changes are polynomials in age. Cubics keep each curvature within about a fifth.
_DEGREE = 3
_LEAST_BLOCK = 18


class _Packing:
    """(term, layer, age) arrays as blocks of a vector that runs by age, without the ages that
    a layer lacks."""

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.shape = (2, len(sizes), max(sizes))
        self.block = max(_LEAST_BLOCK, 2 * len(sizes) * (ORDERS - 1))
        term, layer, age = np.indices(self.shape).reshape(3, -1)
        order = np.lexsort((term, layer, age))
        order = order[(age < np.array(sizes)[layer])[order]]
        # An index of -1 reads the zero that `_taken` appends.
        spare = np.full(-order.size % self.block, -1)
        self._order = np.append(order, spare).reshape(-1, self.block)
        self._places = np.full(age.size, -1)
        self._places[order] = np.arange(order.size)

        below = np.vstack([self._order[1:], np.full(self.block, -1)])
        rows, columns = np.hstack([self._order, below])[:, :, None], self._order[:, None]
        (vector, row_age), (other, column_age) = (np.divmod(x, max(sizes)) for x in (rows, columns))
        real, lag = (rows >= 0) & (columns >= 0), np.abs(row_age - column_age)
        self._same_age = np.where(real & (lag == 0), vector * age.size + columns, -1)
        self._same_vector = np.where(
            real & (vector == other) & (lag < ORDERS),
            (vector * ORDERS + lag) * max(sizes) + np.minimum(row_age, column_age),
            -1,
        )
        self.spare = np.eye(2 * self.block, self.block) * (columns < 0)

    def packed(self, values: Array) -> Float[Array, "block size ..."]:
        return _taken(values.reshape(-1, *values.shape[3:]), self._order)

    def unpacked(self, blocks: Array) -> Float[Array, "term layer age"]:
        return _taken(blocks.ravel(), self._places).reshape(self.shape)

    def within_ages(self, values: Float[Array, "term layer term layer age"]) -> Array:
        return _taken(values.ravel(), self._same_age)

    def along_ages(self, bands: Float[Array, "term layer band age"]) -> Array:
        return _taken(bands.ravel(), self._same_vector)


_packing = functools.cache(_Packing)


def _taken(values: Array, indices: np.ndarray) -> Array:
    longer = jnp.concatenate([values, jnp.zeros_like(values[:1])])
    return longer.at[indices % len(longer)].get(
        mode="promise_in_bounds", wrap_negative_indices=False
    )


class Information(NamedTuple):
    packing: _Packing
    # Both in the blocks of `block_banded`. `ages` includes the penalty.
    ages: Array
    penalty: Array
    # For each layer, the (age, layer * year) information between its alpha and all kappas.
    cross: list[Array]
    # What multiplies each layer's alpha and beta: one and kappa.
    factors: Float[Array, "layer term year"]
    # Solves for (..., layer * year) kappas, keeping the mean and the variance of each.
    kappa_solve: Linear

    @classmethod
    def of(
        cls,
        point: Parameters,
        rates: list[Array],
        weights: Float[Array, "age year"],
        used: Array,
        bands: Float[Array, "term layer band age"],
        stretch: Float[Array, " layer"],
    ) -> "Information":
        """`weights` are exposures over the sum of the layers' `rates`. `bands` are those of the
        penalty, and `stretch` is what it adds to the curvature in each layer's kappas."""
        packing, count = _packing(tuple(map(len, rates))), len(rates)
        factors = jnp.stack([jnp.broadcast_to(used, point["kappa"].shape), point["kappa"]], axis=1)
        # (term * layer, layer * year): each factor in the years of its own layer.
        apart = jnp.einsum("lty,lk->tlky", factors, np.eye(count)).reshape(2 * count, -1)
        weighted = jnp.stack([_lengthened(own, len(weights)) * weights for own in rates], axis=1)
        moments, cross, years = [], [], []
        for own, beta, factor in zip(rates, point["beta"], factors, strict=True):
            size = len(own)
            cells = own[:, None] * weighted[:size]
            products = (jnp.tile(factor, count)[:, None] * apart).reshape(4 * count, -1)
            moments.append(_lengthened(cells.reshape(size, -1) @ products.T, len(weights)))
            cross.append((cells * point["beta"].T[:size, :, None]).reshape(size, -1))
            years.append((beta[:size] @ cross[-1]).reshape(count, -1))
        by_age = jnp.stack(moments).reshape(count, -1, 2, 2, count).transpose(2, 0, 3, 4, 1)
        penalty = packing.along_ages(bands) + packing.spare
        ages = packing.within_ages(by_age) + penalty
        return cls(
            packing, ages, penalty, cross, factors, _kappa_solver(jnp.stack(years), stretch, apart)
        )

    def solver(self) -> Linear:
        """Nearly the inverse, and always positive definite."""
        modes = self._coupled_kappas()
        factor = block_banded.factorise(self.ages)
        coupling = jax.vmap(factor.whiten, -1, -1)(self._times_cross(modes))
        coupling, identity = coupling.reshape(-1, len(modes)), jnp.eye(len(modes))
        core = solve_positive(identity - coupling.T @ coupling, identity)

        def solve(right: Parameters) -> Parameters:
            by_year = right["kappa"].ravel()
            half = factor.whiten(self.packing.packed(jnp.stack([right["alpha"], right["beta"]])))
            alone = modes @ by_year
            together = core @ (alone - half.ravel() @ coupling)
            by_age = factor.colour(half - (coupling @ together).reshape(half.shape))
            alpha, beta = self.packing.unpacked(by_age)
            kappa = self.kappa_solve(by_year) + (together - alone) @ modes
            return {"alpha": alpha, "beta": beta, "kappa": kappa.reshape(right["kappa"].shape)}

        return solve

    def dimension_of_ages(self) -> Array:
        """The effective dimension of the alphas and betas, with the coupling in full."""
        cross = self.packing.packed(
            self._by_term(
                [
                    own[:, None] * jnp.tile(factor, len(self.cross))
                    for own, factor in zip(self.cross, self.factors, strict=True)
                ]
            )
        ).reshape(-1, self.cross[0].shape[1])
        reduced = block_banded.dense(self.ages) - self.kappa_solve(cross) @ cross.T
        return len(reduced) - block_banded.trace_of_quotient(self.penalty, reduced)

    def _coupled_kappas(self) -> Float[Array, "mode layer*year"]:
        """How the kappas answer each smooth change, orthonormal in their own information."""
        pulls = jnp.concatenate(
            [
                (np.polynomial.legendre.legvander(np.linspace(-1, 1, len(own)), _DEGREE).T @ own)
                * jnp.tile(factor, len(self.cross))[:, None]
                for own, factor in zip(self.cross, self.factors, strict=True)
            ]
        ).reshape(-1, self.cross[0].shape[1])
        answers = self.kappa_solve(pulls)
        gram = answers @ pulls.T
        # Few years have fewer directions than there are changes.
        gram += jnp.diag(1e-9 * jnp.diag(gram) + 1e-13 * jnp.trace(gram) + 1e-30)
        return solve_triangular(jnp.linalg.cholesky(gram), answers, lower=True)

    def _times_cross(self, kappas: Float[Array, "mode layer*year"]) -> Array:
        parts = [
            jnp.tensordot(own, jnp.tile(factor, len(self.cross))[:, None] * kappas, (1, 2))
            for own, factor in zip(self.cross, self.factors, strict=True)
        ]
        return self.packing.packed(self._by_term(parts))

    def _by_term(self, parts: list[Array]) -> Array:
        """Each layer's (age, term, column) array, as one (term, layer, age, column)."""
        stack = jnp.stack([_lengthened(part, self.packing.shape[2]) for part in parts])
        return jnp.moveaxis(stack, 2, 0)


def _lengthened(values: Array, length: int) -> Array:
    return jnp.pad(values, [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1))


def _kappa_solver(years: Float[Array, "layer layer year"], stretch: Array, held: Array) -> Linear:
    """Steps are orthogonal to the rows of `held`, which the other parameters would absorb."""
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
