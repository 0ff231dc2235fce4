"""Medians and intervals of draws, on whichever device holds them."""

from typing import Any, NamedTuple

import numpy as np

from jaxmort.engine.trees import to_host
from jaxmort.errors import JaxmortError
from jaxmort.numerics.arrays import array_module


class Band(NamedTuple):
    centre: Any
    lower: Any
    upper: Any


def band(draws: Any, level: float) -> Band:
    """Return the median and the central interval along the last axis."""
    return Band(*quantiles(draws, [0.5, (1 - level) / 2, (1 + level) / 2]))


def median(draws: Any) -> Any:
    return quantiles(draws, [0.5])[0]


def quantiles(draws: Any, probabilities: list[float]) -> list[Any]:
    """Summarise the last axis, and bring only the summary to the host."""
    ordered = array_module(draws).sort(draws, axis=-1)
    return to_host([quantile(ordered, probability) for probability in probabilities])


def quantile(ordered: Any, probability: float) -> Any:
    """Interpolate among the sorted draws that are not NaN, if those are the majority."""
    xp, total = array_module(ordered), ordered.shape[-1]
    if xp is np and not np.isnan(ordered[..., -1]).any():
        position = probability * (total - 1)
        low, high = ordered[..., int(position)], ordered[..., int(np.ceil(position))]
        return low + position % 1 * (high - low)
    valid = total - xp.isnan(ordered).sum(axis=-1, keepdims=True)
    position = probability * xp.maximum(valid - 1, 0)
    low, high = (
        xp.take_along_axis(ordered, rounded(position).astype(int), axis=-1)
        for rounded in (xp.floor, xp.ceil)
    )
    return xp.where(2 * valid > total, low + position % 1 * (high - low), np.nan)[..., 0]


def require_level(level: float) -> None:
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise JaxmortError(f"level must lie between 0 and 1, such as 0.8, not {level!r}.")
