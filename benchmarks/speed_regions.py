"""The time and memory of 400 regions against 40, each in a new process."""

from benchmarks.common import facts, process

JOB = """
import sys
from dataclasses import replace
import numpy as np
import jaxmort as jm

nation, random = jm.sample().select(years=(1983, None)), np.random.default_rng(0)
regions = [
    replace(series, population=str(n), deaths=1.0 * random.poisson(series.deaths))
    for n in range(int(sys.argv[1]))
    for series in nation.series
]
fit = jm.fit(jm.model("ensemble", regions=sys.argv[2] == "True"), jm.MortalityData(tuple(regions)))
fit.forecast(2042, paths=200).aggregate("population").measures()
"""


def tables():
    rows = {}
    for regions in (True, False):
        few, many = (process(["-c", JOB, count, regions]) for count in (40, 400))
        rows[f"`regions={regions}`: time"] = f"{many[0]:.0f} s, {many[0] / few[0]:.1f} times"
        rows[f"`regions={regions}`: peak memory"] = (
            f"{many[1]:.2f} GB, {many[1] / few[1]:.1f} times"
        )
    yield "speed-regions", facts(rows)
