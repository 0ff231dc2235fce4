"""What a user waits for a first answer: whole processes, with an empty store and a filled one."""

import statistics
import tempfile

import pandas as pd

from benchmarks.common import HMD, process, seconds

MODELS = ("poisson-lee-carter", "stad", "3c-slc", "ensemble")
SCRIPT = """
import sys
import jaxmort as jm
folder, name = sys.argv[1:]
data = jm.read([f"{folder}/SWE.{kind}_1x1.txt" for kind in ("Deaths", "Exposures")])
data = data.select(sex="female", years=(1980, 2014), ages=(30 if name == "stad" else 0, 100))
print(jm.fit(name, data).forecast(2050).measures()["value"].iloc[-6])
"""


def turn(name):
    with tempfile.TemporaryDirectory() as store:
        ours = [process(["-c", SCRIPT, HMD, name], JAXMORT_CACHE=store)[0] for _ in range(2)]
    return *ours, process(["-c", "import jax, pandas"])[0]


def tables():
    columns, rows = ["empty store", "second process", "importing JAX and pandas"], []
    for name in MODELS:
        times = map(statistics.median, zip(*(turn(name) for _ in range(3)), strict=True))
        rows.append({"model": f"`{name}`", **dict(zip(columns, map(seconds, times), strict=True))})
    yield "speed-waiting", pd.DataFrame(rows)
