"""Every location-scale law on every HMD year, and a sample against a global optimiser."""

import jax
import numpy as np
import pandas as pd
from scipy import optimize, special

import jaxmort as jm
from benchmarks.common import HMD

KEYS = ["population", "sex", "year"]
HARD = [
    *[("FRATNP", "male", year) for year in (1871, 1914, 1915, 1918, 1944)],
    *[("FIN", "male", year) for year in (1918, 1940, 1944)],
    *[("SWE", "female", year) for year in (1773, 1809)],
    *[("ISL", sex, year) for sex in ("female", "male") for year in (1843, 1846, 1860, 1882)],
    ("NLD", "male", 1945),
    ("NZL_MA", "female", 1948),
    ("LUX", "male", 1960),
    ("RUS", "male", 1994),
]


def evolved(hazard, bounds, cells):
    age, deaths, exposure = cells[["age", "deaths", "exposure"]].to_numpy().T[..., None]

    def deviance(points):
        with np.errstate(all="ignore"):
            each = special.kl_div(deaths, exposure * np.asarray(hazard(points, age)))
        return np.nan_to_num(2 * each.sum(axis=0, where=exposure > 0), nan=1e12, posinf=1e12)

    options = {"tol": 1e-10, "vectorized": True, "updating": "deferred", "polish": False}
    return optimize.differential_evolution(deviance, bounds, seed=0, **options).fun


def tables():
    data = jm.read(HMD).select(ages=(30, 110))
    cells = data.to_frame().set_index(KEYS).sort_index()
    rows = []
    for name, fit in jm.fit(jm.model_names()[:12], data).items():
        status, law = fit.status().set_index(KEYS), fit.model
        fitted = status.dropna()
        sample = {
            *HARD,
            *fitted.nlargest(8, "iterations").index,
            *fitted.sample(10, random_state=0).index,
        }
        hazard = jax.jit(lambda p, x, law=law: law.hazard(dict(zip(law.axes(), p, strict=True)), x))
        on_log_age = name in ("weibull", "log-logistic", "log-normal")
        bounds = [(2, 6), (0.01, 3)] if on_log_age else [(-50, 400), (1, 150), (-3, 3)]
        excess = [
            status.loc[key, "deviance"] - evolved(hazard, bounds[: len(law.axes())], cells.loc[key])
            for key in sample
        ]
        counts = status["status"].value_counts()
        rows.append(
            {
                "law": f"`{name}`",
                "status": ", ".join(f"{count:,} `{word}`" for word, count in counts.items()),
                "checked": len(sample),
                "largest excess deviance": f"{max(*excess, 0):.0e}",
            }
        )
    yield "check-laws", pd.DataFrame(rows)
