"""Forecast tables of 20 series, 1,000 paths and 50 years, beside NumPy and commit 00015b4."""

import sys

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.baselines.forecasts import expectancy_quantiles
from benchmarks.common import HMD, clocked, facts, in_turns, process, race, seconds
from benchmarks.release import both_versions, run
from benchmarks.speed_release import seconds_of, server

RELEASE = "00015b4"
POPULATIONS = ["AUS", "CAN", "CHE", "ESP", "FRATNP", "GBR_NP", "ITA", "JPN", "SWE", "USA"]
SELECTION = {"population": POPULATIONS, "years": (1970, 2018)}
LARGE_FORECAST = """
import jaxmort as jm
from benchmarks.common import HMD
data = jm.read(HMD).select(years=(1970, None))
jm.fit("poisson-lee-carter", data).forecast(2070, paths=10_000).measures()
"""
FIRST_ANSWER = """
import sys
import jaxmort as jm
files = [f"{sys.argv[1]}/SWE.{kind}_1x1.txt" for kind in ("Deaths", "Exposures")]
ages = (30 if sys.argv[2] == "stad" else 0, 100)
data = jm.read(files).select(sex="female", years=(1960, 2019), ages=ages)
jm.fit(sys.argv[2], data).forecast(2070).measures()
"""


def numpy_rows():
    fit = jm.fit("poisson-lee-carter", jm.read(HMD).select(**SELECTION))
    fits = [
        [each.parameters[name] for name in ("alpha", "beta", "kappa")] for each in fit.estimates
    ]

    def peer(_):
        for _ in range(3):
            yield clocked(lambda: [expectancy_quantiles(*each, 50, 1000, 0) for each in fits])

    ours, turns = in_turns(lambda: fit.forecast(2068).measures(), peer, 2)
    last = ours.result.query("measure == 'life_expectancy' and year == 2068")["value"]
    gap = np.abs(last - np.array(turns[0][1])[:, 0, -1]).max()
    yield race(
        "a forecast with its six measures",
        ours,
        "NumPy, e0 alone",
        np.mean([time for time, _ in turns]),
        f"median e0 in 2068 within {gap:.2f}",
    )
    forecast = fit.forecast(2068)
    ours, turns = in_turns(lambda: forecast.annuity(70, 0.02, cohort=1949), peer, 4)
    yield race("one cohort's annuity", ours, "the same", np.mean([time for time, _ in turns]))


def warm_cases():
    """The work, what prepares it, its code and its repeats."""
    for name, data in (("poisson-lee-carter", "hmd"), ("stad", "adults"), ("ensemble", "hmd")):
        fit = f"fit = jm.fit({name!r}, {data}.select(**{SELECTION}))"
        yield f"`{name}`: the fits", fit, fit, 7
        forecast = "fit.forecast(2068).measures()"
        yield f"`{name}`: a forecast with its measures", forecast, forecast, 3
    for name, data in (("poisson-lee-carter", "one"), ("stad", "one_adult")):
        refits = "fit.bootstrap(1000).parameters()"
        yield (
            f"`{name}`: 1,000 refits of one series",
            f"fit = jm.fit({name!r}, {data}); {refits}",
            refits,
            7,
        )


def release_row(work, turns):
    before, now = np.median(turns, axis=0)
    ratio = np.median([new / old for old, new in turns])
    row = {"work": work, RELEASE: seconds(before), "now": seconds(now), "ratio": f"{ratio:.2f}"}
    print(row, file=sys.stderr)
    return row


def release_rows():
    with both_versions(RELEASE) as (*folders, _):
        with server(folders[0]) as old, server(folders[1]) as new:
            for work, preparation, code, repeats in warm_cases():
                seconds_of(preparation, old, new)
                turns = [seconds_of(code, old) + seconds_of(code, new) for _ in range(repeats)]
                yield release_row(work, turns)
        for name in ("poisson-lee-carter", "stad", "3c-slc", "ensemble"):
            turns = [
                [run(sys.executable, folder, FIRST_ANSWER, HMD, name)[0] for folder in folders]
                for _ in range(5)
            ]
            yield release_row(f"`{name}`: a new process's first answer", turns)


def tables():
    yield "speed-tables", pd.DataFrame(numpy_rows())
    yield "speed-tables-release", pd.DataFrame(release_rows())
    _, memory = process(["-c", LARGE_FORECAST])
    work = "measures of 100 series x 10,000 paths to 2070, peak memory"
    yield "speed-tables-memory", facts({work: f"{memory:.2f} GB"})
