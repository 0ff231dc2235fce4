"""The default forecast beyond the league: long horizons, the world, the pandemic, and to 2100."""

import pandas as pd

import jaxmort as jm
from benchmarks import designs
from benchmarks.check_league import OPTIONS, backtested, pooled, row
from benchmarks.common import HMD, SHARED, facts
from benchmarks.rules import RULES, rule_errors


def summary(scores):
    return {
        "e MAE": f"{pooled(scores, 'mae'):.2f}",
        "bias": f"{pooled(scores, 'bias'):+.2f}",
        "80%": f"{pooled(scores, 'coverage'):.0%}",
    }


def references():
    data = designs.league_data()
    models = {
        '`"world"`, the default': "ensemble",
        "`None`": jm.model("ensemble", reference=None),
        "the tuning half, as data": jm.model(
            "ensemble", reference=data.select(population=designs.halves(data)["tuning"])
        ),
        '`"fit"`, all 38 together': jm.model("ensemble", reference="fit"),
    }
    for name, model in models.items():
        result = backtested(model, data)
        for half, keep in designs.halves(data).items():
            yield {"reference": name, "half": half, **row(result, keep)}


def long_horizons():
    data = designs.league_data(first_year=1950)
    results = {name: backtested(name, data, designs.LONG) for name in ("ensemble", "lee-miller")}
    rules = {rule: rule_errors(rule, data, **designs.LONG) for rule in RULES}
    for first in (1, 11, 21, 31):
        ahead, label = range(first, first + 10), {"years ahead": f"{first}-{first + 9}"}
        for name, result in results.items():
            scores = result.scores(by_horizon=True)
            yield label | {"model": f"`{name}`"} | summary(scores[scores["horizon"].isin(ahead)])
        for rule, errors in rules.items():
            own = errors[errors.index.isin(ahead, level=1)]
            yield label | {
                "model": rule,
                "e MAE": f"{own.abs().mean():.2f}",
                "bias": f"{own.mean():+.2f}",
            }


def world():
    data = designs.world_data()
    for name in ("ensemble", "lee-miller"):
        scores = jm.backtest(name, data, **designs.WORLD, paths=OPTIONS["paths"]).scores()
        for half, keep in designs.halves(data).items():
            yield {"model": f"`{name}`", "half": half} | summary(
                scores[scores["population"].isin(keep)]
            )
    for rule in RULES:
        for half, keep in designs.halves(data).items():
            own = rule_errors(rule, data, **designs.WORLD).loc[keep]
            yield {
                "model": rule,
                "half": half,
                "e MAE": f"{own.abs().mean():.2f}",
                "bias": f"{own.mean():+.2f}",
            }


def pandemic():
    data = designs.recent_data()
    scores = jm.backtest("ensemble", data, **designs.RECENT).scores()
    for origin, rows in scores.groupby("origin"):
        yield {"cases": f"from {origin}"} | summary(rows)
    for half, keep in designs.halves(data).items():
        yield {"cases": half} | summary(scores[scores["population"].isin(keep)])


def expectancies(forecast):
    rows = forecast.measures().query("measure == 'life_expectancy'")
    return rows.set_index(["population", "sex", "year"])


def revisions():
    """How far life expectancy in 2050 moves when the data reach one year further."""
    data, ends = designs.recent_data(), {}
    for last in range(2019, 2025):
        reaching = {each.population for each in data.series if each.years[-1] >= last}
        past = data.select(population=sorted(reaching), years=(None, last))
        ends[last] = expectancies(jm.fit("ensemble", past).forecast(2050))["value"].xs(
            2050, level=2
        )
    moves = pd.DataFrame(ends).diff(axis=1).stack().dropna().abs()
    yield "revisions of life expectancy in 2050 by one more year, 2020-2024", len(moves)
    yield "of those, under 0.6 years", f"{(moves < 0.6).mean():.0%}"
    yield "the median and the largest", f"{moves.median():.2f} and {moves.max():.2f} years"


def findings(name, forecast):
    checks = forecast.checks().groupby("check")["population"].unique()
    listed = "; ".join(f"`{check}`: {', '.join(names)}" for check, names in checks.items())
    return f"findings to 2100 on {name}", listed or "none"


def beside_the_un(forecast):
    """The UN's are for single years. Ours are for periods, and are read at the middle of each."""
    theirs = pd.read_csv(SHARED / "data/world/wpp2024_e0_projections.csv.gz")
    theirs = theirs.assign(population="UN" + theirs["country_code"].astype(str))
    theirs, ours = theirs.set_index(["population", "sex", "period"]), expectancies(forecast)
    columns = ["value", "lower", "upper"]
    now = ours["value"].xs(2020, level=2)
    for year in (2030, 2050, 2070, 2100):
        own = 0.4 * ours[columns].xs(year - 5, level=2) + 0.6 * ours[columns].xs(year, level=2)
        both = own.join(theirs.xs(year, level=2), how="inner").join(now.rename("now"))
        for group, rows in (
            ("under 75", both.query("now < 75")),
            ("75 and over", both.query("now >= 75")),
        ):
            gap = rows["value"] - rows["median"]
            yield {
                "year": year,
                "e in 2020-24": group,
                "series": len(rows),
                "ours less theirs": f"{gap.mean():+.1f}",
                "mean distance": f"{gap.abs().mean():.1f}",
                "our 80% width": f"{(rows['upper'] - rows['lower']).median():.1f}",
                "theirs": f"{(rows['hi80'] - rows['lo80']).median():.1f}",
            }


def tables():
    yield "league-pandemic", pd.DataFrame(pandemic())
    countries = jm.fit("ensemble", designs.world_data()).forecast(2100, paths=400)
    yield "league-un", pd.DataFrame(beside_the_un(countries))
    hmd = jm.fit("ensemble", jm.read(HMD)).forecast(2100, paths=400)
    checks = findings("the HMD", hmd), findings("the UN's countries", countries)
    yield "league-steadiness", facts(dict([*revisions(), *checks]))
    yield "league-world", pd.DataFrame(world())
    yield "league-long", pd.DataFrame(long_horizons())
    yield "league-references", pd.DataFrame(references())
