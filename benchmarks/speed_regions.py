"""The time and memory of 400 regions against 40, for the ensemble and for a joint model."""

import tracemalloc
from dataclasses import replace

import numpy as np

import jaxmort as jm
from benchmarks.common import HMD, always_compiled, clocked, facts, process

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


def joint_growth(hmd):
    data = hmd.select(population="SWE", sex="male", years=(1985, 2019), open_age=100)
    (series,), random, costs = data.series, np.random.default_rng(0), []
    for count in (40, 40, 400):
        regions = [
            replace(series, population=str(n), deaths=1.0 * random.poisson(series.deaths))
            for n in range(count)
        ]
        model, group = jm.model("li-lee", across="population"), jm.MortalityData(tuple(regions))
        tracemalloc.start()
        with always_compiled():
            seconds, _ = clocked(lambda m=model, g=group: jm.fit(m, g).forecast(2030, paths=20))
        costs.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    time, memory = np.divide(costs[2], costs[1])
    yield "`li-lee`, 400 regions over 40: time; peak array memory", f"{time:.1f}x; {memory:.1f}x"


def tables():
    rows = {}
    for regions in (True, False):
        few, many = (process(["-c", JOB, count, regions]) for count in (40, 400))
        rows[f"`regions={regions}`: time"] = f"{many[0]:.0f} s, {many[0] / few[0]:.1f} times"
        rows[f"`regions={regions}`: peak memory"] = (
            f"{many[1]:.2f} GB, {many[1] / few[1]:.1f} times"
        )
    yield "speed-regions", facts(rows | dict(joint_growth(jm.read(HMD))))
