"""The error of the model itself, which no simulation of its own trends can show."""

from typing import Any

from jaxtyping import Float

from jaxmort.core.forecaster import ModelError
from jaxmort.demography.improvement import slowed
from jaxmort.numerics.arrays import array_module

# A series does not stagnate at all if its log rates have fallen by this much a year.
_STEADY_FALL = 0.02
# A path has a deviate for the level and one for the pace.
DEVIATES = 2


def error_sizes(size: ModelError, fall: Any) -> tuple[Any, Any]:
    """Return the errors of level and pace, for a series whose log rates had this yearly `fall`."""
    factor = size.stagnation ** array_module(fall).clip(1 - fall / _STEADY_FALL, 0, 1)
    return factor * size.level, factor * size.pace


def model_errors(
    sizes: tuple[Any, Any], years: Float[Any, " step"], deviates: Float[Any, "deviate path"]
) -> Float[Any, "step path"]:
    """Return each path's error along the `change_pattern`, so many `years` ahead."""
    (level, pace), ahead = sizes, slowed(years)[:, None]
    return (ahead > 0) * level * deviates[0] + ahead * pace * deviates[1]
