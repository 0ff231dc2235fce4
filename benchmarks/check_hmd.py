"""Every model but the location-scale laws, on all 100 HMD series from 1950 on."""

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD, clocked, seconds

ADULT_ONLY = ("makeham", "gamma-gompertz-makeham", "stad")


def keeps_roles(fit, series, found):
    """Childhood always leads at 0 and senescence from 60 on, and the hump peaks at 10-45."""
    rates = np.asarray(fit.model.component_rates(found.parameters, series.ages))
    leaders, peaks = rates.argmax(axis=0), rates[1].argmax(axis=0)
    return (
        (leaders[0] == 0).all()
        and (leaders[60:] == 2).all()
        and ((peaks >= 10) & (peaks <= 45)).all()
    )


def tables():
    whole, rows = jm.read(HMD).select(years=(1950, None)), []
    for name in jm.model_names()[12:]:
        if name == "c-stad":
            continue
        data = whole.select(ages=(30, 110)) if name in ADULT_ONLY else whole
        time, fit = clocked(lambda name=name, data=data: jm.fit(name, data))
        counts = fit.status()["status"].value_counts()
        gaps = (fit.measures()["value"] - jm.measures(data)["value"])[::6].abs()
        forecast = fit.forecast(2071, paths=10).rates()
        finite = (
            np.isfinite(forecast["rate"]).groupby([forecast["population"], forecast["sex"]]).all()
        )
        roles = (
            sum(keeps_roles(fit, *pair) for pair in zip(data.series, fit.estimates, strict=True))
            if fit.model.components
            else ""
        )
        rows.append(
            {
                "model": f"`{name}`",
                "time": seconds(time),
                "status": ", ".join(f"{count:,} `{word}`" for word, count in counts.items()),
                "mean error in e": f"{gaps.mean():.2f}",
                "finite forecasts": finite.sum(),
                "roles kept": roles,
            }
        )
        yield "check-hmd", pd.DataFrame(rows)
