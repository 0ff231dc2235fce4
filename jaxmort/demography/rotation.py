"""The rotation of the age pattern of decline (Li, Lee and Gerland 2013)."""

from typing import Any

import numpy as np

from jaxmort.ages import Ages
from jaxmort.numerics.arrays import array_module
from jaxmort.numerics.gaps import latest

# The ultimate pattern of decline is flat over the age groups that start at this age or below.
_LAST_FLAT = 60
# The pattern rotates between these life expectancies at birth, in years (Li, Lee and Gerland 2013).
_BEGINS, _ENDS = 80.0, 102.0


def positive_pattern(declines: Any) -> Any:
    """Turn declines by age into a pattern that is never negative and sums to 1.

    An age that does not decline gets half the pace of the age before it.
    """
    xp, source = array_module(declines), latest(declines > 0)
    pattern = xp.where(source < 0, 0, declines[source] * 0.5 ** (np.arange(source.size) - source))
    pattern = xp.where(pattern.any(), pattern, 1)
    return pattern / pattern.sum()


def ultimate_pattern(pattern: Any, ages: Ages) -> Any:
    """Return the long-run pattern: flat up to age 60, and joined by the older ages' own shape."""
    flat = int((ages.starts <= _LAST_FLAT).sum())
    ultimate = array_module(pattern).concatenate([np.ones(flat), pattern[flat:] / pattern[flat]])
    return ultimate / ultimate.sum()


def rotated_pattern(pattern: Any, ages: Ages, expectancy: Any) -> Any:
    """Return the (age, year) pattern, rotated towards the ultimate one as `expectancy` rises."""
    xp = array_module(pattern, expectancy)
    weight = xp.sin(np.pi / 2 * xp.clip((expectancy - _BEGINS) / (_ENDS - _BEGINS), 0, 1))
    return pattern[:, None] + weight * (ultimate_pattern(pattern, ages) - pattern)[:, None]
