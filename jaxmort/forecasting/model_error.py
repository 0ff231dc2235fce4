"""The error of the model itself, which no simulation of its own trends can show."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmort.core.forecaster import ModelError
from jaxmort.demography.improvement import slowed
from jaxmort.numerics.arrays import array_module

# The errors of men's forecasts are this many times those of women's. `benchmarks.check_constants`
# estimates it with the sizes of each family.
MEN = 1.22
# The deviates of a path that are mostly shared with other series, and those that are its own.
SHARED_DEVIATES, OWN_DEVIATES = 3, 2


def model_errors(
    size: ModelError,
    male_share: float,
    chance: tuple[Any, Any],
    years: Float[Any, " step"],
    shared: Float[Any, "deviate path"],
    own: Float[Any, "deviate path"],
) -> Float[Any, "pattern step path"]:
    """Return each path's error along the two `change_patterns`, so many `years` ahead.

    `chance` holds the standard errors of the starting level and of the pace, where those were
    taken from the counts.
    """
    level, pace, young = np.array(size) * MEN**male_share
    ahead = slowed(years)[:, None]
    at_once = level * shared[0] + chance[0] * own[0]
    all_ages = (ahead > 0) * at_once + ahead * (pace * shared[1] + chance[1] * own[1])
    return array_module(all_ages).stack([all_ages, ahead * young * shared[2]])
