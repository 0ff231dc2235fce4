"""The league table: each family of models, back-tested on each population of the HMD alone."""

import pandas as pd

from benchmarks import designs
from benchmarks.designs import AGES, LEAGUE, backtested, data_for, league_data
from benchmarks.rules import RULES, rule_errors
from jaxmort.engine.compiling import forget_programs

OPTIONS = {"level": (0.8, 0.95), "sex_gap": True}
# The table of each first age. The ensemble is in all three.
PLACES = {0: "league", 30: "league-adult", 55: "league-cohort"}


def pooled(scores, column, measure="life_expectancy"):
    rows = scores[scores["measure"] == measure]
    return (rows[column] * rows["n"]).sum() / rows["n"].sum()


def among(scores, populations):
    return scores[scores["population"].isin(populations)]


def row(result, keep=None):
    usual, wide = (result.scores(by_horizon=True, level=level) for level in (0.8, 0.95))
    if keep:
        usual, wide = among(usual, keep), among(wide, keep)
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
        errors = {
            half: f"{pooled(among(result.scores(), keep), 'mae'):.2f}"
            for half, keep in halves.items()
        }
        rows.append({"model": f"`{name}`", **errors, **row(result)})
    for rule in RULES:
        errors = rule_errors(rule, data, **LEAGUE)
        by_half = {half: f"{errors.loc[keep].abs().mean():.2f}" for half, keep in halves.items()}
        rows.append({"model": rule, **by_half, "e MAE": f"{errors.abs().mean():.2f}"})
    return pd.DataFrame(rows, dtype=object).sort_values("e MAE", kind="stable")


def held_out(name, result):
    data = data_for(name, "held out")
    scores = among(result.scores(), data.populations)
    at_65 = backtested(name, data, age=65).scores()
    return {
        "model": f"`{name}`",
        "80%": f"{pooled(scores, 'coverage'):.0%}",
        "women": f"{pooled(scores[scores['sex'] == 'female'], 'coverage'):.0%}",
        "men": f"{pooled(scores[scores['sex'] == 'male'], 'coverage'):.0%}",
        "IS": f"{pooled(scores, 'interval_score'):.2f}",
        "e65 MAE": f"{pooled(at_65, 'mae'):.2f}",
        "e65 80%": f"{pooled(at_65, 'coverage'):.0%}",
        "e65 IS": f"{pooled(at_65, 'interval_score'):.2f}",
    }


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
    results, coverage = {}, []
    for name in AGES:
        results[name] = backtested(name, data_for(name), **OPTIONS)
        coverage.append(held_out(name, results[name]))
        forget_programs()
    yield "league-held-out", pd.DataFrame(coverage)
    yield "league-details", pd.DataFrame(details(results))
    for first, place in PLACES.items():
        data = data_for("apc") if first == 55 else league_data(90, first)
        own = {name: result for name, result in results.items() if AGES[name][0] == first}
        yield place, league({"ensemble": backtested("ensemble", data, **OPTIONS)} | own, data)
