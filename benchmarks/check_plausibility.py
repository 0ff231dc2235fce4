"""The closing of tables, the handling of shocks, and how often the checks speak."""

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD, facts
from jaxmort.forecasting.shocks import shock_years

SERIES = ["population", "sex"]


def expectancy(table):
    return table.query("measure == 'life_expectancy'")


def closing(hmd):
    recent = hmd.select(years=(1990, None))
    whole = expectancy(jm.measures(recent))["value"]
    for last in (84, 89, 99):
        errors = (expectancy(jm.measures(recent.select(ages=(0, last))))["value"] - whole).abs()
        yield (
            f"ages cut at {last}: e0 within 1.2 years; 95% within",
            f"{(errors < 1.2).mean():.1%}; {errors.quantile(0.95):.2f}",
        )


def shocks(hmd):
    early = sorted({each.population for each in hmd.series if each.years[0] <= 1910})
    data = hmd.select(population=early, open_age=95, years=(1889, 1928))
    for half, names in (("tuning", early[::2]), ("held-out", early[1::2])):
        errors = [
            expectancy(
                jm.backtest(
                    "poisson-lee-carter",
                    data.select(population=names),
                    origins=1918,
                    horizon=10,
                    paths=100,
                    shock_years=choice,
                ).scores(by_horizon=True, pooled=True)
            )
            .query("horizon >= 3")["mae"]
            .mean()
            for choice in ((), "auto")
        ]
        yield (
            f"e0 error 3-10 years after 1918, {half} half: plain; with `auto`",
            "{:.2f}; {:.2f}".format(*errors),
        )
    calm = hmd.select(years=(1960, 2019))
    yield (
        "years 1960-2019 marked as shocks",
        f"{np.concatenate([shock_years(s) for s in calm.series]).mean():.1%}",
    )


def flags(name, data):
    forecast = jm.fit(name, data).forecast(2070, paths=100)
    checks, observed = forecast.checks(), expectancy(jm.measures(data)).groupby(SERIES)["value"]
    end = expectancy(forecast.measures()).groupby(SERIES).last()
    gain = observed.last() - observed.first()
    absurd = (
        (end["value"] < observed.last()) | (end["value"] > 110) | (end["upper"] - end["lower"] > 30)
    )
    flagged = pd.Series(end.index.isin(checks.set_index(SERIES).index), end.index)
    deaths = data.to_frame().groupby([*SERIES, "year"])["deaths"].sum().groupby(SERIES).mean()
    steady = (deaths > 20_000) & (gain / observed.count() > 0.12)
    return {
        "model": f"`{name}`",
        "absurd": absurd.sum(),
        "of those, flagged": (absurd & flagged).sum(),
        "flagged": flagged.sum(),
        "flagged, of the large and steady": f"{(flagged & steady).sum()} of {steady.sum()}",
        "commonest": ", ".join(
            f"{n} `{check}`" for check, n in checks["check"].value_counts()[:4].items()
        ),
    }


def tables():
    hmd = jm.read(HMD)
    yield "check-closing", facts(dict([*closing(hmd), *shocks(hmd)]))
    data = hmd.select(years=(1950, 2019))
    cases = {
        "poisson-lee-carter": (0, 110),
        "m7": (55, 89),
        "stad": (30, 110),
        "3c-slc": (0, 110),
        "p-spline-2d": (0, 110),
    }
    yield (
        "check-flags",
        pd.DataFrame([flags(name, data.select(ages=ages)) for name, ages in cases.items()]),
    )
