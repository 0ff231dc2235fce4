"""MinGEV on every HMD year, against DEoptim, as in the paper."""

import io
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

import jaxmort as jm
from benchmarks.common import HMD, copies, facts, process, race, seconds, timed, times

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


def sampled_years(data):
    """Return the status of a random 100 fits, their cells, and the number of all fits."""
    status = jm.fit("min-gev", data).status()
    sample = status.dropna().sample(100, random_state=0).assign(schedule=range(100))
    cells = data.to_frame().query("exposure > 0").merge(sample[[*KEYS, "schedule"]])
    return sample, cells, len(status)


def tables():
    data = jm.read(HMD).select(ages=(30, 110))
    ours = timed(lambda: jm.fit("min-gev", data).summary(), repeats=15)
    sample, cells, count = sampled_years(data)
    # In turns with the command, so that drift slows both.
    turns = [(deoptim(part), command_runs()) for _, part in cells.groupby(cells["schedule"] // 10)]
    each, evolved = np.hstack([peer for peer, _ in turns])
    runs = np.array([both for _, both in turns])
    loop = each.mean() * count
    gap = f"our deviance at most {max((sample['deviance'] - evolved).max(), 0):.0e} higher"
    yield (
        "speed-laws",
        pd.DataFrame([race(f"`min-gev`, {count:,} fits", ours, "DEoptim", loop, gap)]),
    )

    tenfold = copies(data, 10)
    larger = timed(lambda: jm.fit("min-gev", tenfold).summary())
    first, later = runs[..., 0].mean(axis=0)
    imports = min(process(["-c", "import jax, pandas"])[0] for _ in range(3))
    yield (
        "speed-command",
        facts(
            {
                "the command, first run ever": seconds(first),
                "the command, later runs": seconds(later),
                "DEoptim's time over the first run's": times(loop / first),
                "of which importing JAX and pandas": seconds(imports),
                "its peak memory": f"{runs[..., 1].max():.2f} GB",
                "ten times the data, warm": f"{larger.warm / ours.warm:.1f} times as long",
            }
        ),
    )
