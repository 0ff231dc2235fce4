"""Whole jobs that users run, each against the best peer that does the same."""

import statistics
import tempfile

import numpy as np
import pandas as pd
import pystmomo

import jaxmort as jm
from benchmarks import speed_calibration
from benchmarks.baselines.forecasts import expectancy_quantiles
from benchmarks.common import HMD, Timing, clocked, deviance_gap, process, race, timed
from benchmarks.speed_laws import sampled_years, scipy_fit
from benchmarks.speed_waiting import SCRIPT

PEERS_SCRIPT = """
import sys
import numpy as np, pandas as pd, pystmomo
from benchmarks.baselines.forecasts import expectancy_quantiles
cells = [
    pd.read_csv(f"{sys.argv[1]}/SWE.{kind}_1x1.txt", sep=r"\\s+", skiprows=2, na_values=".")
    .query("1980 <= Year <= 2014")["Female"].to_numpy().reshape(35, 111).T[:101]
    for kind in ("Deaths", "Exposures")
]
fit = pystmomo.lc().fit(*cells, np.arange(101), np.arange(1980, 2015), wxt=np.ones((101, 35)))
print(expectancy_quantiles(fit.ax, fit.bx[:, 0], fit.kt[0], 36, 1000, 0)[0, -1])
"""


def peers_fit(series):
    """By default pystmomo would clip the corner cohorts."""
    cells = series.deaths, series.exposures, series.ages.labels, series.years
    return pystmomo.lc().fit(*cells, wxt=np.ones_like(series.deaths))


def first_forecast():
    turns = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as store:
            arguments = ["-c", SCRIPT, HMD, "poisson-lee-carter"]
            ours = [process(arguments, JAXMORT_CACHE=store)[0] for _ in range(2)]
        turns.append([*ours, process(["-c", PEERS_SCRIPT, HMD])[0]])
    first, later, theirs = map(statistics.median, zip(*turns, strict=True))
    work = "a first forecast, in a new process"
    return race(work, Timing(first, later, None), "pystmomo and NumPy", theirs, "the same fit")


def every_year(hmd):
    data = hmd.select(ages=(30, 110))
    ours = timed(lambda: jm.fit("min-gev", data).summary(), repeats=15)
    sample, cells, count = sampled_years(data)
    arrays = [
        rows[["age", "deaths", "exposure"]].to_numpy().T for _, rows in cells.groupby("schedule")
    ]
    theirs, deviances = clocked(lambda: [scipy_fit(*array) for array in arrays])
    gap = f"our deviance at most {max((sample['deviance'] - deviances).max(), 0):.0e} higher"
    work = f"the whole HMD refitted, {count:,} years"
    return race(work, ours, "SciPy", theirs / len(arrays) * count, gap)


def refits(hmd):
    data = hmd.select(population="GBRTENW", sex="male", years=(1961, 2011), ages=(0, 100))
    fit, peer = jm.fit("poisson-lee-carter", data), peers_fit(data.series[0])
    ours = timed(lambda: fit.bootstrap(1000).measures())
    theirs = 20 * clocked(lambda: pystmomo.semiparametric_bootstrap(peer, nboot=50, seed=0))[0]
    gap = deviance_gap(fit.summary()["deviance"].item(), peer.deviance)
    return race("1,000 refits", ours, "pystmomo", theirs, gap)


def every_forecast(hmd, published):
    data = hmd.select(years=(1970, 2017), open_age=95)
    ours = timed(
        lambda: jm.fit("poisson-lee-carter", data).forecast(2067, published=published).measures(),
        repeats=3,
    )

    def peers_median(series):
        fit, steps = peers_fit(series), 2067 - series.years[-1]
        return expectancy_quantiles(fit.ax, fit.bx[:, 0], fit.kt[0], steps, 1000, 0)[0, -1]

    theirs, medians = clocked(lambda: list(map(peers_median, data.series)))
    last = ours.result.query("measure == 'life_expectancy' and year == 2067")["value"]
    gap = f"e0 in 2067 differs by {np.nanmedian(np.abs(last - medians)):.2f} in the median series"
    work = f"the whole HMD forecast, {'as published' if published else 'by default'}"
    return race(work, ours, "pystmomo and NumPy", theirs, gap)


def tables():
    hmd = jm.read(HMD)
    rows = [first_forecast(), every_year(hmd), refits(hmd)]
    rows += [every_forecast(hmd, published) for published in (True, False)]
    rows.append(speed_calibration.row("stad") | {"work": "a calibration"})
    yield "speed-jobs", pd.DataFrame(rows)
