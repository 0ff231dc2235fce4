"""Hat functions: the basis of a curve that is straight between its knots."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.numerics.linalg.tridiagonal import Tridiagonal

# The most rows in one run. Horner's rule is unrolled over a run, and all are padded to this length.
_LONGEST_RUN = 10


class Hats:
    """A basis of hat functions, arranged to give a Poisson regression's information quickly.

    Along a run of rows without a knot, each hat is linear in the row's place `p = 1, 2, ...`, and
    the curve's exponential is geometric. So the sums of the means times 1, `p` and `p**2` are all
    that is needed, and they are polynomials in one ratio: no row takes an exponential.

    The information is the sum over rows of the Poisson mean times the product of two hats.
    """

    def __init__(self, values: Float[np.ndarray, "hat row"]) -> None:
        self.values, runs = values, _straight_runs(values)
        self._rows = np.array([np.resize(run, _LONGEST_RUN) for run in runs]).T
        # This (place, power, run) array is the ratio of the next place's power to this one's, and
        # zero past the run's end.
        place = np.arange(1, _LONGEST_RUN)[:, None, None]
        self._growth = (1 + 1 / place) ** np.arange(3)[:, None] * (place < list(map(len, runs)))
        first = values[:, self._rows[0]]
        rise = values[:, self._rows[1]] - first
        self._lines, before = np.hstack([first, rise]).T, first - rise
        self._by_power = np.hstack(
            [
                _products(before, before),
                _products(before, rise) + _products(rise, before),
                _products(rise, rise),
            ]
        )

    def curve(self, point: Array) -> Float[Array, "row column"]:
        return _times(self.values.T, point)

    def information(self, means: Float[Array, "row column"]) -> Tridiagonal:
        return self._tridiagonal(_products(self.values, self.values) @ means)

    def in_runs(self, weights: Float[Array, "row column"]) -> Float[Array, "place run column"]:
        return weights[self._rows]

    def information_at(self, point: Array, runs: Float[Array, "place run column"]) -> Tridiagonal:
        """Return the information at the means `weights * exp(curve(point))`.

        `runs` is `in_runs(weights)`, and the work is done in its floating-point precision.
        """
        start, ratio = jnp.split(jnp.exp(_times(self._lines, point.astype(runs.dtype))), 2)
        # This is Horner's rule. With the powers on the ratio's side, XLA has nothing to store
        # beforehand.
        sums = runs[-1]
        for place in reversed(range(_LONGEST_RUN - 1)):
            sums = runs[place] + self._growth[place, ..., None].astype(runs.dtype) * ratio * sums
        sums *= start
        sums = self._by_power.astype(runs.dtype) @ sums.reshape(-1, point.shape[1])
        return self._tridiagonal(sums.astype(float))

    def _tridiagonal(self, sums: Array) -> Tridiagonal:
        return Tridiagonal(*jnp.split(sums, [len(self.values)]))


def _straight_runs(values: np.ndarray) -> list[list[int]]:
    """Split the rows into runs along which every hat is linear."""
    runs, bends = [[0]], np.abs(np.diff(values, 2)).max(axis=0) > 1e-12
    for row in range(1, values.shape[1]):
        if len(runs[-1]) == _LONGEST_RUN or (len(runs[-1]) > 1 and bends[row - 2]):
            runs.append([])
        runs[-1].append(row)
    return runs


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Stack the products of each hat with itself, and then with the next hat."""
    return np.vstack([left * right, left[1:] * right[:-1]])


def _times(matrix: np.ndarray, point: Array) -> Array:
    """Return `matrix @ point`, computed with a spare row.

    The spare row stops XLA from doing the next operation in place, which JAX 0.10 does without
    vector instructions.
    """
    return (np.pad(matrix, [(0, 1), (0, 0)]).astype(point.dtype) @ point)[:-1]
