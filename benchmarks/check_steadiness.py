"""How steady the STAD models are on every HMD population, by default and as in the papers."""

import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD

SERIES = ["population", "sex"]


def expectancy(result_table, time):
    return result_table.query("measure == 'life_expectancy'").set_index([*SERIES, time])["value"]


def shifts(fit):
    rows = fit.parameters().query("parameter in ('s', 's_common', 's_deviation')")
    return rows.astype({"year": int}).groupby([*SERIES, "year"])["value"].sum()


def row(name, steady, fit, leaps, limit):
    status = fit.status().set_index(SERIES)["status"]
    largest = leaps.groupby(SERIES).diff().abs().groupby(SERIES).max().dropna()
    over = largest.index[largest > limit]
    return {
        "model": f"`{name}`" + ", `steady=False`" * (not steady),
        "series": len(largest),
        "with a leap": len(over),
        "of those, not flagged": (status[over] == "converged").sum(),
        "largest leap": f"{largest.max():.1f}",
        "flagged in all": (status[largest.index] != "converged").sum(),
    }


def period_rows(hmd):
    recent = hmd.select(years=(1960, 2019))
    observed = expectancy(jm.measures(recent, age=30), "year")
    for name, first_age in (("stad", 30), ("coherent-stad", 30), ("3c-stad", 0)):
        for steady in (True, False):
            fit = jm.fit(jm.model(name, steady=steady), recent.select(ages=(first_age, 110)))
            yield row(name, steady, fit, shifts(fit) - observed, 2)


def cohort_rows(hmd):
    # C-STAD needs ten cohorts that are observed from age 40 to beyond their mode.
    early = sorted({series.population for series in hmd.series if series.years[0] <= 1960})
    cohorts = hmd.select(population=early, years=(1875, None)).to_cohorts()
    for steady in (True, False):
        model = jm.model("c-stad", steady=steady)
        fit = jm.fit(model, cohorts.select(ages=(40, 110), cohorts=(1835, 1985)))
        young = expectancy(fit.measures().query("cohort >= 1945"), "cohort")
        yield row("c-stad", steady, fit, young, 1)


def tables():
    hmd = jm.read(HMD)
    yield "check-steadiness", pd.DataFrame([*period_rows(hmd), *cohort_rows(hmd)])
