"""P-splines, and the memory of a large forecast."""

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.baselines import splines
from benchmarks.common import (
    HMD,
    facts,
    paper_data,
    process,
    race,
    seconds,
    timed,
)

LARGE_FORECAST = """
import jaxmort as jm
from benchmarks.common import paper_data
jm.fit("poisson-lee-carter", paper_data("GBRTENW")).forecast(2061, refits=5000, paths=10).rates()
"""


def spline_rows():
    data = jm.read(HMD).select(ages=(10, 100), years=(1950, None))
    ours = timed(lambda: jm.fit("p-spline", data), repeats=3)
    sweden = paper_data("SWE", sex="female", ages=(10, 100), years=(1950, 2014))
    (series,), ages = sweden.series, splines.basis(np.arange(10, 101), 10, 100, 18)
    cells = list(zip(series.deaths.T, series.exposures.T, strict=True))
    theirs = timed(lambda: [splines.curve(ages, *each, (-2, 6))[1] for each in cells], repeats=3)
    (found,) = jm.fit("p-spline", sweden).estimates
    gap = (found.deviance + np.log(91) * found.ed - theirs.result).max()
    yield race(
        "`p-spline`, 6,110 years",
        ours,
        "NumPy",
        theirs.warm / 65 * 6110,
        f"BIC at most {max(gap, 0):.2f} higher",
    )
    ours = timed(lambda: jm.fit("p-spline-2d", sweden).summary(), repeats=9)
    years = splines.basis(np.arange(65), 0, 64, 13)
    theirs = timed(
        lambda: splines.surface(ages, years, series.deaths, series.exposures)[1], repeats=3
    )
    yield race(
        "`p-spline-2d`, 91 x 65",
        ours,
        "NumPy",
        theirs.warm,
        f"BIC {ours.result['bic'].item():.1f} against {theirs.result:.1f}",
    )


def tables():
    yield "speed-forecast", pd.DataFrame(spline_rows())
    time, memory = process(["-c", LARGE_FORECAST])
    yield (
        "speed-memory",
        facts(
            {
                "5,000 refits x 10 paths x 50 years, from a cold start": f"{seconds(time)}, "
                f"{memory:.2f} GB"
            }
        ),
    )
