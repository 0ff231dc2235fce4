"""The closing of tables, the handling of shocks and of towns, and the HMD's forecasts to 2070."""

from dataclasses import replace

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks import designs
from benchmarks.common import HMD, facts
from jaxmort.engine.compiling import forget_programs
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
            f"e0 error 3-10 years after 1918, {half} half: with no shock years; by default",
            "{:.2f}; {:.2f}".format(*errors),
        )
    calm = hmd.select(years=(1960, 2019))
    marked = np.concatenate([shock_years(s, is_world_shock(s.years)) for s in calm.series])
    yield "years 1960-2019 marked as shocks", f"{marked.mean():.1%}"


def extremes(name, hmd):
    """The furthest that any series' forecast goes, among those that are shown."""
    first, last = designs.AGES[name]
    data = hmd.select(ages=(first, {89: 89, 100: 100}.get(last, 110)))
    forecast = jm.fit(designs.by_sex(name), data).forecast(2070, paths=200)
    ahead = expectancy(forecast.measures()).dropna().groupby(SERIES)
    gains, widths = (
        ahead["value"].last() - ahead["value"].first(),
        ahead.last().eval("upper - lower"),
    )
    rates = forecast.rates().dropna()
    by_age = rates.query("age < 100").groupby([*SERIES, "age"])["rate"]
    found = forecast.checks().set_index(SERIES).index
    forget_programs()
    return {
        "model": f"`{name}`",
        "ages": str(data.series[0].ages),
        "shown": len(gains),
        "with a finding": gains.index.isin(found).sum(),
        "gain in e": f"{gains.min():.1f} to {gains.max():.1f}",
        "80% width: median, most": f"{widths.median():.1f}, {widths.max():.1f}",
        "rates": f"{rates['rate'].min():.0e} to {rates['rate'].max():.1f}",
        "largest rise": f"{(by_age.last() / by_age.first()).max():.2f}",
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
            yield (
                f"`{name}`, ten towns of {size:,}: within 2 years; inside the interval",
                (f"{near.sum()}; {((end['lower'] < truth) & (truth < end['upper'])).sum()}"),
            )


def tables():
    hmd = jm.read(HMD)
    yield "check-closing", facts(dict([*closing(hmd), *shocks(hmd), *towns(hmd)]))
    yield "check-extremes", pd.DataFrame([extremes(name, hmd) for name in designs.AGES])
