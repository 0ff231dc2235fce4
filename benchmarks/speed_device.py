"""Fits, refits and forecasts on JAX's default device, beside the CPU. It needs no data."""

import jax
import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import copies, seconds, timed, times


def cases(device):
    """The work, and a function that does it and returns numbers to compare."""
    data = jm.sample().select(ages=(30, 98))
    many, fit = copies(data, 100), jm.fit("poisson-lee-carter", data, device=device)
    yield "`gompertz`, 7,800 years", lambda: jm.fit("gompertz", many, device=device).rates()["rate"]
    yield "Lee-Carter, 2 x 2,000 refits", lambda: fit.bootstrap(2000).measures()["upper"]
    yield (
        "Lee-Carter, 2 x 20,000 paths x 50 years",
        lambda: fit.forecast(2062, paths=20_000).measures()["upper"],
    )


def tables():
    device, rows = jax.devices()[0], []
    for (work, here), (_, on_cpu) in zip(cases(device.platform), cases("cpu"), strict=True):
        ours, cpu = timed(here, 3), timed(on_cpu, 3)
        rows.append(
            {
                "work": work,
                "device": f"{device.device_kind}, JAX {jax.__version__}",
                "first call": seconds(ours.first),
                "warm": seconds(ours.warm),
                "CPU, warm": seconds(cpu.warm),
                "ratio": times(cpu.warm / ours.warm),
                "largest difference": f"{np.nanmax(np.abs(ours.result / cpu.result - 1)):.0e}",
            }
        )
    yield "speed-device", pd.DataFrame(rows)
