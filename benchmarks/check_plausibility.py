"""The closing of tables, the handling of shocks, and how often the checks speak."""

from dataclasses import replace

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD, facts
from jaxmort.forecasting.shocks import shock_years
from jaxmort.models.ensemble.reference import is_world_shock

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
    marked = np.concatenate([shock_years(s, is_world_shock(s.years)) for s in calm.series])
    yield "years 1960-2019 marked as shocks", f"{marked.mean():.1%}"


def flags(name, data):
    forecast = jm.fit(name, data).forecast(2070, paths=100)
    checks, observed = forecast.checks(), expectancy(jm.measures(data)).groupby(SERIES)["value"]
    ahead = expectancy(forecast.measures()).groupby(SERIES)
    end, noise = ahead.last(), observed.agg(lambda e: e.diff().tail(30).std())
    jumps = (ahead["value"].first() - observed.last()).abs() > 0.25 + np.maximum(1, 3 * noise)
    wide = end["upper"] - end["lower"] > 30
    absurd = ~end["value"].between(observed.last(), 110) | wide | jumps
    flagged = pd.Series(end.index.isin(checks.set_index(SERIES).index), end.index)
    stalled = (observed.last() - observed.first()) / observed.count() < 0.05
    deaths = data.to_frame().groupby([*SERIES, "year"])["deaths"].sum().groupby(SERIES).mean()
    large = (deaths > 20_000) & ((observed.last() - observed.first()) / observed.count() > 0.12)
    steady = large & observed.agg(lambda e: (e.cummax() - e).max() < 1.5)
    return {
        "model": f"`{name}`",
        "implausible": absurd.sum(),
        "without the stalled": (absurd & ~stalled).sum(),
        "not flagged": (absurd & ~flagged).sum(),
        "flagged": flagged.sum(),
        "of the large and gaining": f"{(flagged & large).sum()} of {large.sum()}",
        "of the steady among them": f"{(flagged & steady).sum()} of {steady.sum()}",
    }


def towns(hmd):
    """Poisson draws at Swedish women's rates, against the forecast from all of Sweden."""
    whole = hmd.select(population="SWE", sex="female", years=(1980, 2019), open_age=100)
    (series,), random = whole.series, np.random.default_rng(0)
    for name in ("poisson-lee-carter", "3c-slc"):
        truth = expectancy(jm.fit(name, whole).forecast(2039).measures())["value"].iloc[-1]
        for size in (5_000, 25_000):
            share = size / series.exposures.sum(axis=0)
            drawn = [
                replace(
                    series,
                    population=str(n),
                    deaths=1.0 * random.poisson(series.deaths * share),
                    exposures=series.exposures * share,
                )
                for n in range(10)
            ]
            forecast = jm.fit(name, jm.MortalityData(tuple(drawn))).forecast(2039, paths=100)
            end = expectancy(forecast.measures()).query("year == 2039")
            near = (end["value"] - truth).abs() < 2
            fine = near | end["population"].isin(forecast.checks()["population"])
            label = f"`{name}`, ten towns of {size:,}: within 2 years; that, or flagged"
            yield label, f"{near.sum()}; {fine.sum()}"


def tables():
    hmd = jm.read(HMD)
    yield "check-closing", facts(dict([*closing(hmd), *shocks(hmd), *towns(hmd)]))
    data = hmd.select(years=(1950, 2019))
    cases = {
        "poisson-lee-carter": (0, 110),
        "m7": (55, 89),
        "stad": (30, 110),
        "3c-stad": (0, 110),
        "3c-slc": (0, 110),
        "code-2.1": (0, 100),
        "p-spline-2d": (0, 110),
    }
    yield (
        "check-flags",
        pd.DataFrame([flags(name, data.select(ages=ages)) for name, ages in cases.items()]),
    )
