"""The league table: each family of models, back-tested on each population of the HMD alone."""

import pandas as pd

import jaxmort as jm
from benchmarks import designs
from benchmarks.designs import LEAGUE, league_data
from benchmarks.rules import RULES, rule_errors

OPTIONS = {"level": (0.8, 0.95), "poisson_noise": True, "paths": 100}
# Each model is fitted up to the open age that suits it, and all are scored on ages up to 90+.
WHOLE_LIFE = {
    **dict.fromkeys(["ensemble", "poisson-lee-carter"], 90),
    **dict.fromkeys(["3c-slc", "3c-stad", "sse"], 110),
    **dict.fromkeys(["li-lee", "product-ratio", "lee-miller", "hyndman-ullah"], 90),
    **dict.fromkeys(["p-spline", "p-spline-2d", "lee-carter", "coda"], 90),
    **dict.fromkeys(["code-2.1", "heligman-pollard", "siler"], 100),
}
ADULT = {
    "ensemble": 90,
    "poisson-lee-carter": 90,
    "stad": 110,
    "coherent-stad": 110,
    "min-gev": 110,
    "gompertz": 90,
}


def backtested(model, data, design=LEAGUE):
    """A joint model takes a population's two sexes as its group."""
    is_joint = isinstance(model, str) and jm.model(model).contract.joint
    folding = {"open_age": 90} if data.series[0].ages.last > 90 else {}
    model = jm.model(model, across="sex") if is_joint else model
    return jm.backtest(model, data, **design, **OPTIONS, **folding, sex_gap=True)


def pooled(scores, column, measure="life_expectancy"):
    rows = scores[scores["measure"] == measure]
    return (rows[column] * rows["n"]).sum() / rows["n"].sum()


def row(result, keep=None):
    usual, wide = (result.scores(by_horizon=True, level=level) for level in (0.8, 0.95))
    if keep:
        usual, wide = usual[usual["population"].isin(keep)], wide[wide["population"].isin(keep)]
    return {
        "e MAE": f"{pooled(usual, 'mae'):.2f}",
        "80%": f"{pooled(usual, 'coverage'):.0%}",
        "95%": f"{pooled(wide, 'coverage'):.0%}",
        "e IS": f"{pooled(usual, 'interval_score'):.2f}",
        "Gini MAE": f"{100 * pooled(usual, 'mae', 'gini'):.2f}",
        "Gini 80%": f"{pooled(usual, 'coverage', 'gini'):.0%}",
        "rate MAE": f"{pooled(usual, 'mae', 'log_rate'):.3f}",
        "rate 80%": f"{pooled(usual, 'coverage', 'log_rate'):.0%}",
        "gap MAE": f"{pooled(usual, 'mae', 'sex_gap'):.2f}",
        "gap 80%": f"{pooled(usual, 'coverage', 'sex_gap'):.0%}",
        "failed": result.skipped()["reason"].str.contains("failed").sum(),
    }


def league(results, data):
    """The two rules have no model, and so only an error in life expectancy."""
    halves, rows = designs.halves(data), []
    for name, result in results.items():
        scores = result.scores()
        errors = {
            half: f"{pooled(scores[scores['population'].isin(keep)], 'mae'):.2f}"
            for half, keep in halves.items()
        }
        rows.append({"model": f"`{name}`", **errors, **row(result)})
    for rule in RULES:
        errors = rule_errors(rule, data, **LEAGUE)
        by_half = {half: f"{errors.loc[keep].abs().mean():.2f}" for half, keep in halves.items()}
        rows.append({"model": rule, **by_half, "e MAE": f"{errors.abs().mean():.2f}"})
    return pd.DataFrame(rows, dtype=object).sort_values("e MAE", kind="stable")


def details(results):
    for name in ("ensemble", "poisson-lee-carter"):
        scores = results[name].scores(by_horizon=True)
        cells = {
            f"bias from {origin}": f"{pooled(rows, 'bias'):+.2f}"
            for origin, rows in scores.groupby("origin")
        }
        for horizon in (1, 10, 20):
            rows = scores[scores["horizon"] == horizon]
            cells[f"year {horizon}"] = f"{pooled(rows, 'mae'):.2f}, {pooled(rows, 'coverage'):.0%}"
        yield {"model": f"`{name}`", **cells}


def tables():
    for place, models, first_age in (("league-adult", ADULT, 30), ("league", WHOLE_LIFE, 0)):
        results = {
            name: backtested(name, league_data(open_age, first_age))
            for name, open_age in models.items()
        }
        yield place, league(results, league_data(90, first_age))
    yield "league-details", pd.DataFrame(details(results))
