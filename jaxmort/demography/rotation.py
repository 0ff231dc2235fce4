"""The rotation of the age pattern of decline (Li, Lee and Gerland 2013)."""

from typing import Any

import numpy as np

from jaxmort.ages import Ages
from jaxmort.numerics.arrays import array_module
from jaxmort.numerics.gaps import latest

_LAST_FLAT = 60
# The life expectancies at birth between which the pattern turns.
_BEGINS, _ENDS = 80.0, 102.0


def positive_pattern(declines: Any) -> Any:
    """An age that does not decline gets half the pace of the one before. The sum is 1."""
    xp, source = array_module(declines), latest(declines > 0)
    pattern = xp.where(source < 0, 0, declines[source] * 0.5 ** (np.arange(source.size) - source))
    pattern = xp.where(pattern.any(), pattern, 1)
    return pattern / pattern.sum()


def ultimate_pattern(pattern: Any, ages: Ages) -> Any:
    """Flat up to 60. Older ages keep their shape, and join it."""
    flat = int((ages.starts <= _LAST_FLAT).sum())
    ultimate = array_module(pattern).concatenate([np.ones(flat), pattern[flat:] / pattern[flat]])
    return ultimate / ultimate.sum()


def rotated_pattern(pattern: Any, ages: Ages, expectancy: Any) -> Any:
    """Return the (age, year) pattern, on its way to the ultimate one."""
    xp = array_module(pattern, expectancy)
    weight = xp.sin(np.pi / 2 * xp.clip((expectancy - _BEGINS) / (_ENDS - _BEGINS), 0, 1))
    return pattern[:, None] + weight * (ultimate_pattern(pattern, ages) - pattern)[:, None]
