"""What a user waits for a first answer: whole processes, beside the release."""

import itertools
import os
import statistics
import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks.common import HMD, seconds
from benchmarks.release import both_versions, run

MODELS = ("poisson-lee-carter", "stad", "3c-slc", "ensemble")
# Seconds of the release's runs, in turns with ours, over which the machine's drift evens out.
EVENS_OUT = 100
SCRIPT = """
import sys
import jaxmort as jm
folder, name, count = sys.argv[1:]
for population, years, last_age, to in [
    ("SWE", (1980, 2014), 100, 2050), ("FRATNP", (1950, 2018), 110, 2070),
    ("JPN", (1970, 2019), 95, 2040), ("USA", (1990, 2019), 105, 2060),
    ("ITA", (1960, 2017), 90, 2030), ("NLD", (1975, 2015), 99, 2080),
][: int(count)]:
    data = jm.read([f"{folder}/{population}.{kind}_1x1.txt" for kind in ("Deaths", "Exposures")])
    data = data.select(sex="female", years=years, ages=(30 if name == "stad" else 0, last_age))
    print(jm.fit(name, data).forecast(to).measures()["value"].iloc[-6])
"""
VERSIONS = "import sys, jax; print('%d.%d, JAX' % sys.version_info[:2], jax.__version__)"


def row(python, name, released, current, scratch):
    stores = (
        str(scratch / f"store-{name}-{Path(python).parts[-3]}-{n}") for n in itertools.count()
    )

    def ours(count, store):
        return run(python, current, SCRIPT, HMD, name, count, JAXMORT_CACHE=store)

    one, first, second, bare = [], [], [], []
    while sum(one) < EVENS_OUT:
        one.append(run(python, released, SCRIPT, HMD, name, 1)[0])
        first.append(ours(1, store := next(stores))[0])
    for _ in range(9):
        second.append(ours(1, store)[0])
        bare.append(run(python, scratch, "import jax, pandas")[0])
    one, first, second, bare = map(statistics.mean, (one, first, second, bare))
    six, own_six = run(python, released, SCRIPT, HMD, name, 6)[0], ours(6, next(stores))[0]
    return {
        "Python": run(python, scratch, VERSIONS)[1].strip(),
        "model": f"`{name}`",
        "empty store": f"{seconds(first)}, {first / one:.2f} of {seconds(one)}",
        "second process": f"{seconds(second)}, {second / bare:.1f}x {seconds(bare)}",
        "six selections": f"{seconds(own_six)}, {own_six / six:.2f} of {seconds(six)}",
    }


def tables():
    pythons = [sys.executable, *filter(None, [os.environ.get("JAXMORT_NEWEST_PYTHON")])]
    with both_versions() as folders:
        for python in pythons:
            subprocess.run([python, "-m", "compileall", "-q", *folders[:2]], check=True)
        rows = [row(python, name, *folders) for python in pythons for name in MODELS]
    yield "speed-waiting", pd.DataFrame(rows)
