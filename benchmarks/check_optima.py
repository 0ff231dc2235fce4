"""Whether the default fits find the global minimum, on 200 HMD years from 1950 on."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD
from benchmarks.evolution import evolver

COUNT = 200


def tables():
    series = jm.read(HMD).select(years=(1950, None)).series
    chosen = np.random.default_rng(0).choice(
        sum(len(each.years) for each in series), COUNT, replace=False
    )
    deaths, exposures = (
        np.hstack([getattr(s, name) for s in series])[:, chosen] for name in ("deaths", "exposures")
    )
    data = jm.from_arrays(deaths, exposures, range(111), range(COUNT))
    rows = []
    for name in ("nidi", "code", "heligman-pollard"):
        fit = jm.fit(name, data, chunk_size=100)
        keys = jax.random.split(jax.random.key(0), COUNT)
        with ThreadPoolExecutor(2) as pool:
            run = evolver(fit.model, np.arange(111.0))
            evolved = np.array(
                list(
                    pool.map(lambda *each, run=run: float(run(*each)), keys, deaths.T, exposures.T)
                )
            )
        excess = fit.losses()["loss"].to_numpy() / evolved - 1
        rows.append(
            {
                "model": f"`{name}`",
                "within 0.1% or lower": f"{(excess <= 1e-3).mean():.1%}",
                "over 0.1% lower": f"{(excess < -1e-3).mean():.1%}",
                "worst": f"{np.nanmax(excess):+.1%}",
            }
        )
    yield "check-optima", pd.DataFrame(rows)
