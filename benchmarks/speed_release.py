"""Warm times beside the release. Both stay loaded and take turns, so that drift slows both."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd

from benchmarks.common import HMD, seconds
from benchmarks.release import both_versions

SERVER = """
import sys, time
from dataclasses import replace
import jaxmort as jm
hmd = jm.read(sys.argv[1]).select(years=(1950, None))
adults = hmd.select(ages=(30, 110))
one = hmd.select(population="SWE", sex="female", ages=(0, 100), years=(1960, 2019))
one_adult = one.select(ages=(30, 100))
by_length = {(len(s.years) > 36) + (len(s.years) > 56): s for s in hmd.series}
each_length = replace(hmd, series=tuple(by_length.values()))
print(flush=True)
for line in sys.stdin:
    start = time.perf_counter()
    exec(line)
    print(time.perf_counter() - start, flush=True)
"""


def cases():
    """The work, what prepares it, its code, its repeats, and whether to compare deviances."""
    for name, data in (
        ("poisson-lee-carter", "one"),
        ("stad", "one_adult"),
        ("3c-slc", "one"),
        ("ensemble", "one"),
    ):
        fit = f"fit = jm.fit({name!r}, {data})"
        yield f"`{name}`: one fit", fit, fit, 25, False
        forecast = "fit.forecast(2070).measures()"
        yield f"`{name}`: its forecast", forecast, forecast, 9, False
        if name != "ensemble":
            refits = "fit.bootstrap(1000).parameters()"
            repeats = {"3c-slc": 5, "stad": 9}.get(name, 25)
            yield f"`{name}`: 1,000 refits", "fit.bootstrap(4)", refits, repeats, False
    for name, data, repeats in (
        ("min-gev", "adults", 15),
        ("poisson-lee-carter", "hmd", 25),
        ("3c-slc", "hmd", 3),
        ("sse", "hmd", 5),
    ):
        warm_up = "adults" if data == "adults" else "each_length"
        yield (
            f"`{name}`: the whole HMD",
            f"jm.fit({name!r}, {warm_up})",
            f"fit = jm.fit({name!r}, {data})",
            repeats,
            True,
        )


def server(folder):
    process = subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", SERVER, HMD],
        cwd=folder,
        env=os.environ | {"JAXMORT_COMPILE": "always"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        bufsize=1,
    )
    process.stdout.readline()
    return process


def seconds_of(code, *servers):
    for each in servers:
        print(code, file=each.stdin)
    return [float(each.stdout.readline()) for each in servers]


def deviances_of(process):
    """Of each series of its last fit."""
    print("print(*fit.summary()['deviance'])", file=process.stdin)
    values, _ = process.stdout.readline(), process.stdout.readline()
    return np.array(values.split(), float)


def agreement(work, before, now):
    change = now / before - 1
    return {
        "work": work,
        "within 1e-6": f"{(abs(change) <= 1e-6).sum()} of {change.size}",
        "lowest": f"{change.min():+.1%}",
        "highest": f"{change.max():+.1%}",
        "total": f"{now.sum() / before.sum() - 1:+.1%}",
    }


def tables():
    rows, deviances = [], []
    with both_versions() as (released, current, _), server(released) as old, server(current) as new:
        for work, preparation, code, repeats, compared in cases():
            seconds_of(preparation, old, new)
            turns = [seconds_of(code, old) + seconds_of(code, new) for _ in range(repeats)]
            before, now = np.median(turns, axis=0)
            rows.append(
                {
                    "work": work,
                    "release": seconds(before),
                    "now": seconds(now),
                    "ratio": f"{np.median([new / old for old, new in turns]):.2f}",
                }
            )
            print(rows[-1], file=sys.stderr)
            if compared:
                deviances.append(agreement(work, deviances_of(old), deviances_of(new)))
    yield "speed-release", pd.DataFrame(rows)
    yield "release-deviances", pd.DataFrame(deviances)
