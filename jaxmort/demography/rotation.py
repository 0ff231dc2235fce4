"""The rotation of the age pattern of decline (Li, Lee and Gerland 2013)."""

import numpy as np

from jaxmort.ages import Ages

_LAST_FLAT = 60
# The life expectancies at birth between which the pattern turns.
_BEGINS, _ENDS = 80.0, 102.0


def positive_pattern(declines: np.ndarray) -> np.ndarray:
    """An age that does not decline gets half the pace of the one before. The sum is 1."""
    pattern = declines.copy()
    for age in np.flatnonzero(~(pattern > 0)):
        pattern[age] = pattern[age - 1] / 2 if age else 0
    return pattern / pattern.sum() if pattern.any() else np.full(pattern.size, 1 / pattern.size)


def ultimate_pattern(pattern: np.ndarray, ages: Ages) -> np.ndarray:
    """Flat up to 60. Older ages keep their shape, and join it."""
    flat = ages.starts <= _LAST_FLAT
    older = pattern[~flat] / pattern[~flat][0]
    ultimate = np.concatenate([np.ones(flat.sum()), older])
    return ultimate / ultimate.sum()


def rotated_pattern(pattern: np.ndarray, ages: Ages, expectancy: np.ndarray) -> np.ndarray:
    """(age, year), on its way to the ultimate one."""
    weight = np.sin(np.pi / 2 * np.clip((expectancy - _BEGINS) / (_ENDS - _BEGINS), 0, 1))
    return pattern[:, None] + weight * (ultimate_pattern(pattern, ages) - pattern)[:, None]
