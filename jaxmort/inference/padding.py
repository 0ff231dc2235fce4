"""Series of any length as arrays of a few shapes, so that few programs serve them all."""

from typing import Any

import numpy as np

from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.demography.life_table import MALE_SHARE
from jaxmort.engine.trees import padded


def padded_length(years: int) -> int:
    """Round a number of years up to one of a few lengths, so that series share programs.

    It depends on the series alone, so a series' result does not depend on the others.
    """
    return next((size for size in (36, 56, 76, 140) if years <= size), -(-years // 140) * 140)


def surface_of(series: Series) -> Surface:
    years, length = series.years, padded_length(len(series.years))
    cells = [padded(1.0 * each, length) for each in (series.deaths, series.exposures)]
    later = years[-1] + series.step * np.arange(1, length - len(years) + 1)
    arrays: Any = (
        *cells,
        np.concatenate([years, later]).astype(float),
        np.asarray(len(years)),
        np.asarray(MALE_SHARE[series.sex]),
        series.ages,
        series.counted,
        series.cohort,
    )
    return Surface(*arrays)


def lengthened(values: Any, extra: int, axis: int = -1) -> Any:
    """Pad an axis of years or cohorts with `extra` more entries."""
    return padded(values, values.shape[axis] + extra, axis)
