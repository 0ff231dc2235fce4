"""Ungrouping on all of the HMD, and the coverage of intervals for simulated towns."""

from dataclasses import replace

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD, facts
from jaxmort.ages import Ages

GROUPS = Ages.from_starts([0, 1, *range(5, 90, 5)], np.inf)
TOWNS = 240


def in_groups(data):
    def summed(series):
        cells = (
            GROUPS.holding(series.ages) @ np.nan_to_num(each)
            for each in (series.deaths, series.exposures)
        )
        return replace(series, ages=GROUPS, deaths=next(cells), exposures=next(cells))

    return jm.MortalityData(tuple(map(summed, data.series)))


def expectancy(table):
    return table.query("measure == 'life_expectancy'")


def ungrouping(hmd):
    truth = hmd.select(years=(1950, None))
    found, true = (
        expectancy(jm.measures(each.select(open_age=100)))
        for each in (jm.ungroup(in_groups(truth)), truth)
    )
    near = (found["value"] - true["value"]).abs() < 0.1
    tuning = true["population"].isin(truth.populations[::2])
    yield (
        "ungrouped e0 within 0.1: all; tuning half; held-out half",
        f"{near.mean():.1%}; {near[tuning].mean():.1%}; {near[~tuning].mean():.1%}",
    )


def world(fit, random):
    """Rates for 60 years from Sweden's Lee-Carter fit, with a new random walk."""
    values, steps = fit.estimates[0].parameters, np.diff(fit.estimates[0].parameters["kappa"])
    kappa = values["kappa"][0] + random.normal(steps.mean(), steps.std(), 60).cumsum()
    return np.exp(values["alpha"][:, None] + values["beta"][:, None] * kappa)


def towns(hmd):
    """Each town has a world of its own, and a level within about a fifth of its nation's."""
    data = hmd.select(population="SWE", sex="female", years=(1980, 2019), open_age=100)
    fit, (series,), random = (
        jm.fit("smooth-lee-carter", data),
        data.series,
        np.random.default_rng(0),
    )
    covered = {}

    def drawn(rates, exposures):
        deaths = 1.0 * random.poisson(rates[:, :40] * exposures)
        return jm.MortalityData((replace(series, deaths=deaths, exposures=exposures),))

    for index in range(TOWNS):
        rates, size = world(fit, random), (5_000, 50_000)[index % 2]
        nation, rates = drawn(rates, series.exposures), rates * np.exp(random.normal(0, 0.1))
        town = drawn(rates, series.exposures * size / series.exposures.sum(axis=0))
        truth = expectancy(
            jm.measures(
                jm.MortalityData(
                    (
                        replace(
                            series,
                            years=np.arange(2),
                            deaths=1e9 * rates[:, [39, 59]],
                            exposures=np.full((101, 2), 1e9),
                        ),
                    )
                )
            )
        )
        routes = {
            "`topals`, shared, on the nation": jm.model("topals", standard=nation, shared=True)
        }
        routes |= {"`poisson-lee-carter`": "poisson-lee-carter"} if index < TOWNS // 4 else {}
        for label, model in routes.items():
            posterior = jm.fit(model, town).posterior(96, seed=index)
            for result, true, when in zip(
                (posterior, posterior.forecast(2039, paths=2, seed=index)),
                truth["value"],
                ("now", "in 20 years"),
                strict=True,
            ):
                last = expectancy(result.measures()).iloc[-1]
                covered.setdefault((label, size), {}).setdefault(when, []).append(
                    last["lower"] < true < last["upper"]
                )
    for (label, size), hits in sorted(covered.items()):
        yield {"posterior of": label, "people": f"{size:,}", "towns": len(hits["now"])} | {
            when: f"{np.mean(each):.0%}" for when, each in hits.items()
        }


def tables():
    hmd = jm.read(HMD)
    yield "check-ungrouping", facts(dict(ungrouping(hmd)))
    yield "check-towns", pd.DataFrame(towns(hmd))
