"""MinGEV on every HMD year, against DEoptim and against SciPy."""

import io
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

import jaxmort as jm
from benchmarks.common import HMD, clocked, copies, facts, process, race, seconds, timed, times

KEYS = ["population", "sex", "year"]


def deoptim(cells):
    with tempfile.TemporaryDirectory() as folder:
        cells.to_csv(Path(folder, "cells.csv"))
        script = Path(__file__).with_name("deoptim.R")
        printed = subprocess.check_output(["Rscript", script, Path(folder, "cells.csv")], text=True)
    return np.loadtxt(io.StringIO(printed)).T


def scipy_fit(age, deaths, exposure):
    """Nelder-Mead, which copes with the edge of the support, from a Gompertz regression."""

    def deviance(point):
        u, c, xi = point
        base = 1 - xi * (age - u) / c
        if c <= 0 or base.min() <= 0:
            return np.inf
        return 2 * special.kl_div(deaths, exposure * base ** (-1 / xi - 1) / c).sum()

    slope, level = np.polyfit(age, np.log((deaths + 0.1) / exposure), 1, w=np.sqrt(deaths))
    start = [(np.log(slope) - level) / slope, 1 / slope, 0.01]
    return optimize.minimize(deviance, start, method="Nelder-Mead").fun


def command_runs():
    """Seconds and gigabytes of the command with an empty store, and of a second run."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "jaxmort", "fit", HMD, "--model", "min-gev", "--ages", "30-110"]
        command += ["--out", f"{folder}/results", "--overwrite"]
        return [process(command, JAXMORT_CACHE=f"{folder}/cache") for _ in range(2)]


def tables():
    data = jm.read(HMD).select(ages=(30, 110))
    ours = timed(lambda: jm.fit("min-gev", data).summary(), repeats=15)
    status = jm.fit("min-gev", data).status()
    sample = status.dropna().sample(100, random_state=0).assign(schedule=range(100))
    cells = data.to_frame().query("exposure > 0").merge(sample[[*KEYS, "schedule"]])
    # In turns with the command, so that drift slows both.
    turns = [(deoptim(part), command_runs()) for _, part in cells.groupby(cells["schedule"] // 10)]
    each, evolved = np.hstack([peer for peer, _ in turns])
    runs = np.array([both for _, both in turns])
    arrays = [
        rows[["age", "deaths", "exposure"]].to_numpy().T for _, rows in cells.groupby("schedule")
    ]
    local_seconds, local = clocked(lambda: [scipy_fit(*array) for array in arrays])
    loop = each.mean() * len(status)

    def gap(theirs):
        return f"our deviance at most {max((sample['deviance'] - theirs).max(), 0):.0e} higher"

    work = f"`min-gev`, {len(status):,} fits"
    yield (
        "speed-laws",
        pd.DataFrame(
            [
                race(work, ours, "DEoptim", loop, gap(evolved)),
                race(work, ours, "SciPy", local_seconds / 100 * len(status), gap(local)),
            ]
        ),
    )

    tenfold = copies(data, 10)
    larger = timed(lambda: jm.fit("min-gev", tenfold).summary())
    first, later = runs[..., 0].mean(axis=0)
    imports = min(process(["-c", "import jax, pandas"])[0] for _ in range(3))
    yield (
        "speed-command",
        facts(
            {
                "the command, first run ever": f"{seconds(first)}, {times(loop / first)} DEoptim",
                "the command, later runs": f"{seconds(later)}, {times(loop / later)} DEoptim",
                "of which importing JAX and pandas": seconds(imports),
                "its peak memory": f"{runs[..., 1].max():.2f} GB",
                "ten times the data, warm": f"{larger.warm / ours.warm:.1f} times as long",
            }
        ),
    )
