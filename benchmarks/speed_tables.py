"""Forecast tables of 20 series, 1,000 paths and 50 years, beside NumPy."""

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.baselines.forecasts import expectancy_quantiles
from benchmarks.common import HMD, clocked, facts, in_turns, process, race

POPULATIONS = ["AUS", "CAN", "CHE", "ESP", "FRATNP", "GBR_NP", "ITA", "JPN", "SWE", "USA"]
SELECTION = {"population": POPULATIONS, "years": (1970, 2018)}
LARGE_FORECAST = """
import jaxmort as jm
from benchmarks.common import HMD
data = jm.read(HMD).select(years=(1970, None))
jm.fit("poisson-lee-carter", data).forecast(2070, paths=10_000).measures()
"""


def numpy_rows():
    fit = jm.fit("poisson-lee-carter", jm.read(HMD).select(**SELECTION))
    fits = [
        [each.parameters[name] for name in ("alpha", "beta", "kappa")] for each in fit.estimates
    ]

    def peer(_):
        for _ in range(3):
            yield clocked(lambda: [expectancy_quantiles(*each, 50, 1000, 0) for each in fits])

    for published, work in ((True, "a published forecast"), (False, "a default forecast")):
        ours, turns = in_turns(
            lambda p=published: fit.forecast(2068, published=p).measures(), peer, 2
        )
        last = ours.result.query("measure == 'life_expectancy' and year == 2068")["value"]
        gap = np.abs(last - np.array(turns[0][1])[:, 0, -1]).max()
        yield race(
            f"{work} with its six measures",
            ours,
            "NumPy, e0 alone",
            np.mean([time for time, _ in turns]),
            f"median e0 in 2068 within {gap:.2f}",
        )
    forecast = fit.forecast(2068)
    ours, turns = in_turns(lambda: forecast.annuity(70, 0.02, cohort=1949), peer, 4)
    yield race("one cohort's annuity", ours, "the same", np.mean([time for time, _ in turns]))


def tables():
    yield "speed-tables", pd.DataFrame(numpy_rows())
    _, memory = process(["-c", LARGE_FORECAST])
    work = "measures of 100 series x 10,000 paths to 2070, peak memory"
    yield "speed-tables-memory", facts({work: f"{memory:.2f} GB"})
