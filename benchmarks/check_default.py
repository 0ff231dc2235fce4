"""The default forecast beyond the league: long horizons, other ages, the world, and to 2100."""

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks import designs
from benchmarks.check_league import OPTIONS, among, pooled, row
from benchmarks.common import HMD, SHARED, facts
from benchmarks.designs import backtested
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
    }
    for name, model in models.items():
        result = backtested(model, data, **OPTIONS)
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
            scores = scores[scores["horizon"].isin(ahead)]
            by_half = {
                f"80%, {half}": f"{pooled(among(scores, keep), 'coverage'):.0%}"
                for half, keep in designs.halves(data).items()
            }
            yield label | {"model": f"`{name}`"} | summary(scores) | by_half
        for rule, errors in rules.items():
            own = errors[errors.index.isin(ahead, level=1)]
            yield label | {
                "model": rule,
                "e MAE": f"{own.abs().mean():.2f}",
                "bias": f"{own.mean():+.2f}",
            }


def other_ages():
    """How far life expectancy at 65 in 2070 depends on the ages that the data have."""
    hmd = jm.read(HMD).select(population=designs.league_data().populations, years=(1960, None))
    choices = [hmd.select(ages=ages) for ages in ((0, 110), (0, 89), (55, 110), (55, 89))]
    ends = [
        expectancies(jm.fit("ensemble", data).forecast(2070, paths=200), 65).xs(2070, level=2)
        for data in (*choices, hmd.select(open_age=90))
    ]
    ranges = pd.concat(ends)["value"].groupby(["population", "sex"]).agg(np.ptp)
    for half, keep in designs.halves(hmd).items():
        own = ranges.loc[keep]
        yield {
            "half": half,
            "series": len(own),
            "within 0.7 years": (own <= 0.7).sum(),
            "median": f"{own.median():.2f}",
            "largest": f"{own.max():.2f}, {' '.join(own.idxmax())}",
        }


def world():
    data = designs.world_data()
    for name in ("ensemble", "lee-miller"):
        result = jm.backtest(name, data, **designs.WORLD, paths=100)
        for half, keep in designs.halves(data).items():
            scores, withheld = among(result.scores(), keep), among(result.skipped(), keep)
            yield {
                "model": f"`{name}`",
                "half": half,
                **summary(scores),
                "withheld": str(len(withheld)),
            }
    for rule in RULES:
        for half, keep in designs.halves(data).items():
            own = rule_errors(rule, data, **designs.WORLD).loc[keep]
            yield {
                "model": rule,
                "half": half,
                "e MAE": f"{own.abs().mean():.2f}",
                "bias": f"{own.mean():+.2f}",
            }


def expectancies(forecast, age=None):
    rows = forecast.measures(age=age).query("measure == 'life_expectancy'")
    return rows.set_index(["population", "sex", "year"])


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
    yield "league-ages", pd.DataFrame(other_ages())
    yield "league-long", pd.DataFrame(long_horizons())
    countries = jm.fit("ensemble", designs.world_data()).forecast(2100, paths=400)
    yield "league-un", pd.DataFrame(beside_the_un(countries))
    hmd = jm.fit("ensemble", jm.read(HMD)).forecast(2100, paths=400)
    checks = findings("the HMD", hmd), findings("the UN's countries", countries)
    yield "league-findings", facts(dict(checks))
    yield "league-world", pd.DataFrame(world())
    yield "league-references", pd.DataFrame(references())
