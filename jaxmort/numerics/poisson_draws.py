"""Exact Poisson draws, several times faster than NumPy's for large means."""

import numpy as np

# From this many expected deaths on, draws use the normal expansion, which is poor for small means.
_LARGE_MEAN = 30.0
# The expansion is trusted within this many standard deviations; beyond, the quantile is searched
# for.
_USUAL_NORMAL = 4.0
# The number of draws made at once, which bounds the size of the temporary arrays.
_CELLS_AT_ONCE = 1 << 16


def poisson_draws(random: np.random.Generator, means: np.ndarray, count: int) -> np.ndarray:
    """Make `count` exact Poisson draws for each mean, along a new last axis."""
    flat = means.ravel()
    draws = np.empty((flat.size, count))
    small, large = np.flatnonzero(flat < _LARGE_MEAN), np.flatnonzero(flat >= _LARGE_MEAN)
    draws[small] = random.poisson(flat[small, None], (small.size, count))
    rows = max(1, _CELLS_AT_ONCE // count)
    for start in range(0, large.size, rows):
        cells = large[start : start + rows]
        draws[cells] = poisson_quantile(
            flat[cells, None], random.standard_normal((cells.size, count))
        )
    return draws.reshape(*means.shape, count)


def poisson_quantile(means: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Return the Poisson quantile at probability Phi(normal), for a column of means from 30 up.

    An expansion in the normal deviate (Giles 2016) gives the quantile up to a known error. The
    distribution function is evaluated only where that error could change the count.
    """
    root = np.sqrt(means)
    value = normal * (-1 / (72 * root))
    value += 1 / 6
    value *= normal
    value += root - 1 / (36 * root)
    value *= normal
    value += means + 1 / 3
    counts = np.floor(value)
    value -= counts + 0.5
    to_edge = 0.5 - np.abs(value, out=value)
    doubtful = (to_edge < expansion_error(means, _USUAL_NORMAL)) | (np.abs(normal) > _USUAL_NORMAL)
    cells = np.flatnonzero(doubtful)
    mean, deviate = means[cells // normal.shape[1], 0], normal.ravel()[cells]
    close = to_edge.ravel()[cells] < expansion_error(mean, deviate)
    close |= np.abs(deviate) > _USUAL_NORMAL
    cells = cells[close]
    counts.flat[cells] = _searched(counts.flat[cells], mean[close], deviate[close])
    return counts


def expansion_error(means: np.ndarray, normal: np.ndarray | float) -> np.ndarray:
    """Return Giles's (2016) bound on the error of the expansion, with a margin of 50%."""
    return 1.5 * (1 / 40 + normal**2 / 80 + normal**4 / 160) / means


def _searched(counts: np.ndarray, means: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Correct approximate quantiles by stepping along the exact distribution function."""
    from scipy import special  # SciPy is slow to import, and a plain fit does not need it.

    probability, counts = special.ndtr(normal), np.maximum(counts, 0)
    for direction in (1, -1):
        moving = np.arange(counts.size)
        while moving.size:
            reached = special.pdtr(counts[moving] - (direction < 0), means[moving])
            short = reached < probability[moving]
            moving = moving[short if direction > 0 else ~short & (counts[moving] > 0)]
            counts[moving] += direction
    return counts
