"""Choose smoothing parameters by an information criterion, on a grid of half-decades."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.numerics.bic import bic

CRITERIA = ("bic", "aic")


def criterion_value(name: str, deviance: Array, ed: Array, exposures: Array) -> Array:
    """Return the BIC or the AIC of a fit, or infinity if the fit has failed."""
    value = bic(deviance, ed, (exposures > 0).sum()) if name == "bic" else deviance + 2.0 * ed
    return jnp.nan_to_num(value, nan=jnp.inf)


def pattern_search(
    score: Callable[[Array, Any], tuple[Array, Any]],
    first: Array,
    start: Any,
    bounds: tuple[float, float],
) -> tuple[Array, Any]:
    """Walk the grid of log10 smoothing parameters until no neighbour scores better.

    `score(logs, start)` returns the score and the fit, which warm-starts the next. Diagonal
    neighbours count too: the smoothing of one direction often trades against the other's.

    This is a pattern search (Hooke and Jeeves 1961). A step moves each parameter by at most half a
    decade, and is kept if it lowers the score by more than 0.01.
    """
    steps = sorted(itertools.product((1, -1, 0), repeat=first.size), key=np.count_nonzero)
    moves = jnp.asarray(steps[1:]) / 2

    side = round(2 * (bounds[1] - bounds[0])) + 1

    def step(state: Any) -> Any:
        best, lowest, fit, move, misses, visited = state
        logs = jnp.clip(best + visited.any() * moves[move], *bounds)
        cell = tuple(jnp.round(2 * (logs - bounds[0])).astype(int))
        value, candidate = jax.lax.cond(visited[cell], lambda *_: (lowest, fit), score, logs, fit)
        better = value < lowest - 1e-2
        best, lowest, fit = jax.tree.map(
            lambda new, old: jnp.where(better, new, old),
            (logs, value, candidate),
            (best, lowest, fit),
        )
        move = jnp.where(better, move, (move + 1) % len(moves))
        return best, lowest, fit, move, jnp.where(better, 0, misses + 1), visited.at[cell].set(True)

    visited = jnp.zeros((side,) * first.size, bool)
    state = (first, jnp.array(jnp.inf), start, jnp.array(0), jnp.array(0), visited)
    best, _, fit, *_ = jax.lax.while_loop(lambda state: state[4] < len(moves), step, state)
    return best, fit
