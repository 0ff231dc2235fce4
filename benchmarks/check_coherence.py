"""Joint models on all of the HMD, and the ensemble to 2100."""

import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD, facts
from benchmarks.designs import league_data

JOINT = {"li-lee": 0, "product-ratio": 0, "coherent-stad": 30}
SERIES = ["population", "sex"]


def outcome(model, data):
    fit = jm.fit(model, data)
    forecast = fit.forecast(2070, paths=50)
    end = forecast.measures().query("measure == 'life_expectancy' and year == 2070")
    gaps = end.pivot_table("value", "population", "sex").eval("female - male")
    return {
        "statuses": ", ".join(f"{n} {s}" for s, n in fit.status()["status"].value_counts().items()),
        "flagged by the checks": len(forecast.checks().groupby(SERIES)),
        "e in 2070": f"{end['value'].min():.1f} to {end['value'].max():.1f}",
        "sex gap": f"{gaps.min():.1f} to {gaps.max():.1f}",
    }


def runs(hmd):
    recent = hmd.select(years=(1970, 2019), open_age=100)
    league = recent.select(population=league_data().populations)
    for name, first in JOINT.items():
        for label, across, data in (("50 by sex", "sex", recent), ("38 as one", "all", league)):
            found = outcome(jm.model(name, across=across), data.select(ages=(first, 100)))
            yield {"model": f"`{name}`", "populations": label, **found}


def ensemble(hmd):
    fit = jm.fit("ensemble", hmd)
    forecast = fit.forecast(2100, paths=200)
    infants = fit.residuals().query("age == 0").groupby(SERIES)["residual"].last().abs()
    yield (
        "infants in the last year: within 2 standard errors; the worst",
        f"{(infants < 2).sum()} of {len(infants)}; {infants.max():.1f}",
    )
    paths = forecast.draws("parameters").query("parameter == 'life_expectancy' and year == 2100")
    wide = paths.pivot_table("value", ["population", "draw"], "sex")
    yield (
        "paths on which men outlive women in 2100",
        f"{(wide['male'] > wide['female']).mean():.2%}",
    )
    ends = wide.groupby("population").median().stack()
    yield (
        "e0 in 2100: lowest, median, highest",
        ", ".join(f"{e:.1f}" for e in ends.quantile([0, 0.5, 1])),
    )


def tables():
    hmd = jm.read(HMD)
    yield "check-ensemble", facts(dict(ensemble(hmd)))
    yield "check-joint", pd.DataFrame(runs(hmd))
