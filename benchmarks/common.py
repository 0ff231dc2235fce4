"""Data, clocks and table rows for all benchmarks."""

import os
import statistics
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import pandas as pd

import jaxmort as jm

SHARED = Path(os.environ.get("JAXMORT_SHARED", Path(__file__).parents[2] / "shared"))
HMD = Path(os.environ.get("JAXMORT_HMD", SHARED / "data/hmd"))


class Timing(NamedTuple):
    first: float
    warm: float
    result: Any


def paper_data(name, **selection):
    return jm.read(SHARED / "data/papers" / f"{name}.csv").select(**selection)


def reference(name):
    return pd.read_csv(SHARED / "reference" / f"{name}.csv")


def clocked(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


@contextmanager
def always_compiled():
    """As it would be once a small job has been repeated often enough."""
    with mock.patch.dict(os.environ, JAXMORT_COMPILE="always"):
        yield


def timed(work, repeats=5):
    """The first call, by the route that a user's takes, and the median of compiled ones."""
    first, result = clocked(work)
    with always_compiled():
        work()
        return Timing(first, statistics.median(clocked(work)[0] for _ in range(repeats)), result)


def in_turns(work, peer, repeats):
    """Our `Timing`, and what `peer(result)` yields. Ours runs `repeats` times after each of its
    turns, so that a machine whose speed drifts slows both alike."""
    first, result = clocked(work)
    ours, theirs = [], []
    with always_compiled():
        work()
        for turn in peer(result):
            theirs.append(turn)
            ours += [clocked(work)[0] for _ in range(repeats)]
    return Timing(first, statistics.mean(ours), result), theirs


def process(arguments, **environment):
    """Seconds and peak gigabytes of a new Python process."""
    # A small launcher measures it: a child's peak memory starts from that of its parent.
    launcher = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, *map(str, arguments)]
    seconds, peak = subprocess.check_output(command, env=os.environ | environment).split()
    return float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9


def deviance_gap(ours, theirs):
    """For the accuracy column; a peer that is far off has not done the same work."""
    return f"deviance {ours:,.2f} against {theirs:,.2f}"


def copies(data, count):
    """The same series again under other names."""
    series = [
        replace(s, population=f"{s.population}{n}") for n in range(count) for s in data.series
    ]
    return replace(data, series=tuple(series))


def seconds(value):
    return f"{value:,.0f} s" if value >= 100 else f"{value:.3g} s"


def times(ratio):
    return f"{ratio:,.0f}x" if ratio >= 10 else f"{ratio:.2g}x"


def race(work, ours, peer, theirs, accuracy=""):
    """A table row that sets a `Timing` against a peer's seconds for the same work."""
    return {
        "work": work,
        "jaxmort, first": seconds(ours.first),
        "jaxmort, warm": seconds(ours.warm),
        "peer": peer,
        "peer's time": seconds(theirs),
        "ratio, first": times(theirs / ours.first),
        "ratio, warm": times(theirs / ours.warm),
        "accuracy": accuracy,
    }


def facts(pairs):
    return pd.DataFrame(pairs.items(), columns=["what", "measured"])
