"""The league table: every period model, back-tested on the whole HMD."""

import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD

OVERLAPPING = ["DEUTNP", "FRACNP", "GBRCENW", "GBR_NP", "NZL_NP"]
DESIGN = {"origins": [1989, 1999, 2009], "horizon": 20, "window": 30}
OPTIONS = {"level": (0.8, 0.95), "poisson_noise": True, "paths": 100}
WHOLE_LIFE = [
    "ensemble",
    "poisson-lee-carter",
    "lee-carter",
    "lee-miller",
    "booth-maindonald-smith",
    "smooth-lee-carter",
    "hyndman-ullah",
    "coda",
    "3c-slc",
    "3c-stad",
    "sse",
    "p-spline",
    "p-spline-2d",
    "code",
    "code-2.1",
    "nidi",
    "siler",
    "thiele",
    "heligman-pollard",
    "kostaki",
]
ADULT = [
    "ensemble",
    "poisson-lee-carter",
    "lee-miller",
    "stad",
    "makeham",
    "gamma-gompertz-makeham",
    *jm.model_names()[:12],
]


def league_data(last=2019):
    data = jm.read(HMD).select(open_age=90, years=(1960, last))
    long_enough = {series.population for series in data.series if series.years[0] <= 1980}
    return data.select(population=sorted(long_enough - set(OVERLAPPING)))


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
        "Gini IS": f"{100 * pooled(usual, 'interval_score', 'gini'):.2f}",
        "rate MAE": f"{pooled(usual, 'mae', 'log_rate'):.3f}",
        "rate 80%": f"{pooled(usual, 'coverage', 'log_rate'):.0%}",
        "rate IS": f"{pooled(usual, 'interval_score', 'log_rate'):.2f}",
        "failed": result.skipped()["reason"].str.contains("failed").sum(),
    }


def by_horizon(result):
    scores, cells = result.scores(by_horizon=True), {}
    for horizon in (1, 5, 10, 20):
        rows = scores[scores["horizon"] == horizon]
        cells[horizon] = (
            f"{pooled(rows, 'mae'):.2f} / {pooled(rows, 'coverage'):.0%} / "
            f"{pooled(rows, 'mae', 'log_rate'):.3f}"
        )
    return {f"year {horizon}": text for horizon, text in cells.items()}


def league(results, cells):
    order = sorted(results, key=lambda name: pooled(results[name].scores(), "mae"))
    return pd.DataFrame([{"model": f"`{name}`", **cells(results[name])} for name in order])


def ensemble_checks(data, ensemble, baseline):
    tuning, held_out = data.populations[::2], data.populations[1::2]
    alone = [
        jm.backtest("ensemble", data.select(population=name), **DESIGN, **OPTIONS)
        for name in data.populations
    ]
    joined = jm.Backtest(
        *(pd.concat(parts) for parts in zip(*(vars(each).values() for each in alone), strict=True))
    )
    pandemic = {
        name: jm.backtest(name, league_data(2021), origins=2019, horizon=2, window=30, **OPTIONS)
        for name in ("ensemble", "poisson-lee-carter")
    }
    cases = {
        "tuning half: `ensemble`": row(ensemble, tuning),
        "tuning half: `poisson-lee-carter`": row(baseline, tuning),
        "held-out half: `ensemble`": row(ensemble, held_out),
        "held-out half: `poisson-lee-carter`": row(baseline, held_out),
        "each population alone: `ensemble`": row(joined),
        **{f"2020-2021 from 2019: `{name}`": row(result) for name, result in pandemic.items()},
    }
    return pd.DataFrame([{"case": name, **cells} for name, cells in cases.items()])


def tables():
    data = league_data()
    results = {name: jm.backtest(name, data, **DESIGN, **OPTIONS) for name in WHOLE_LIFE[:2]}
    yield (
        "league-ensemble",
        ensemble_checks(data, results["ensemble"], results["poisson-lee-carter"]),
    )
    for name in WHOLE_LIFE[2:]:
        results[name] = jm.backtest(name, data, **DESIGN, **OPTIONS)
        yield "league", league(results, row)
    yield "league-horizon", league(results, by_horizon)
    adults = {
        name: jm.backtest(name, data.select(ages=(30, 90)), **DESIGN, **OPTIONS) for name in ADULT
    }
    yield "league-adult", league(adults, row)
