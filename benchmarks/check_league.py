"""The league table: each family of models, back-tested on the whole HMD."""

import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD

OVERLAPPING = ["DEUTNP", "FRACNP", "GBRCENW", "GBR_NP", "NZL_NP"]
DESIGN = {"origins": [1989, 1999, 2009], "horizon": 20, "window": 30}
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
    "poisson-lee-carter": 90,
    "stad": 110,
    "coherent-stad": 110,
    "min-gev": 110,
    "gompertz": 90,
}


def league_data(open_age=90, first_age=0):
    data = jm.read(HMD).select(open_age=open_age, years=(1960, 2019), ages=(first_age, None))
    long_enough = {series.population for series in data.series if series.years[0] <= 1980}
    return data.select(population=sorted(long_enough - set(OVERLAPPING)))


def backtested(name, data):
    model = jm.model(name, across="all") if jm.model(name).contract.joint else name
    folding = {"open_age": 90} if data.series[0].ages.last > 90 else {}
    return jm.backtest(model, data, **DESIGN, **OPTIONS, **folding, sex_gap=True)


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


def league(results, halves):
    """With the error in life expectancy over Poisson Lee-Carter's, on each half."""

    def error(name, keep):
        scores = results[name].scores()
        return pooled(scores[scores["population"].isin(keep)], "mae")

    def ratios(name):
        pairs = halves.items()
        return {
            half: f"{error(name, keep) / error('poisson-lee-carter', keep):.2f}"
            for half, keep in pairs
        }

    order = sorted(results, key=lambda name: pooled(results[name].scores(), "mae"))
    return pd.DataFrame(
        [{"model": f"`{name}`", **ratios(name), **row(results[name])} for name in order]
    )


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
    names = league_data().populations
    halves = {"tuning": names[::2], "held out": names[1::2]}
    for place, models, first_age in (("league-adult", ADULT, 30), ("league", WHOLE_LIFE, 0)):
        results = {}
        for name, open_age in models.items():
            results[name] = backtested(name, league_data(open_age, first_age))
            if "poisson-lee-carter" in results:
                yield place, league(results, halves)
            if name == "poisson-lee-carter" and "ensemble" in results:
                yield "league-details", pd.DataFrame(details(results))
                yield (
                    "league-halves",
                    pd.DataFrame(
                        [
                            {"`ensemble`": half, **row(results["ensemble"], keep)}
                            for half, keep in halves.items()
                        ]
                    ),
                )
