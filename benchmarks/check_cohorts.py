"""The age-period-cohort models on all 100 HMD series from 1950 on, ages 55-89."""

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD

NAMES = ("apc", "cbd", "m6", "m7", "m8", "plat", "renshaw-haberman", "apci")
SERIES = ["population", "sex"]


def row(label, model, data):
    fit = jm.fit(model, data)
    fitted, future = fit.rates(), fit.forecast(2050, paths=200).rates()
    errors = np.log(fitted["rate"] / data.to_frame().eval("deaths / exposure")).abs()
    last, end = (
        each.groupby([*SERIES, "age"]).tail(1).set_index([*SERIES, "age"])
        for each in (fitted, future)
    )
    decline = 100 * np.log(last["rate"] / end["rate"]) / (end["year"] - last["year"])
    decline = decline.groupby(SERIES).mean().dropna()
    spread = f"{decline.min():.1f} to {decline.max():.1f}"
    counts = fit.status()["status"].value_counts()
    return {
        "model": label,
        "status": ", ".join(f"{count} `{word}`" for word, count in counts.items()),
        "median error in log m": f"{errors.median():.3f}",
        "finite forecasts": np.isfinite(end["rate"]).groupby(SERIES).all().sum(),
        "decline to 2050, % a year": f"{decline.median():.1f} ({spread})",
        "fastest and slowest": ", ".join(
            " ".join(key) for key in (decline.idxmax(), decline.idxmin())
        ),
    }


def tables():
    data = jm.read(HMD).select(years=(1950, None), ages=(55, 89))
    models = {f"`{name}`": name for name in NAMES} | {
        "`m7`, logit": jm.model("m7", link="logit"),
        "`renshaw-haberman`, free trend": jm.model("renshaw-haberman", cohort_trend=True),
    }
    yield "check-cohorts", pd.DataFrame([row(*each, data) for each in models.items()])
