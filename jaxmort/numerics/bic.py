"""The Bayesian information criterion, for choosing smoothing and for comparing models."""

from typing import Any

from jaxmort.numerics.arrays import array_module


def bic(deviance: Any, ed: Any, cells: Any) -> Any:
    """Return `deviance + log(cells) ED` (Schwarz 1978); `cells` counts those with weight."""
    xp = array_module(cells)
    return deviance + xp.log(xp.maximum(cells, 1.0)) * ed
