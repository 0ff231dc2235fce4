"""Every family's forecasts from the years of the pandemic, and how far a new year moves them."""

import pandas as pd

import jaxmort as jm
from benchmarks import designs
from benchmarks.check_default import expectancies
from benchmarks.check_league import among, pooled
from jaxmort.engine.compiling import forget_programs


def revisions(name, data):
    """How far life expectancy in 2050 moves when the data reach one year further."""
    ends = {}
    for last in range(2019, 2025):
        reaching = {each.population for each in data.series if each.years[-1] >= last}
        past = data.select(population=sorted(reaching), years=(None, last))
        forecast = jm.fit(designs.by_sex(name), past).forecast(2050, paths=200)
        ends[last] = expectancies(forecast)["value"].xs(2050, level=2)
    return pd.DataFrame(ends).diff(axis=1).stack().dropna().abs()


def row(name):
    data = designs.on_its_ages(name, designs.recent_data())
    halves = designs.halves(data)
    scores = designs.backtested(name, data, designs.RECENT, paths=200).scores()
    held_out = among(scores, halves["held out"])
    moves = revisions(name, data.select(population=halves["held out"]))
    forget_programs()
    return {
        "model": f"`{name}`",
        "80%, tuning": f"{pooled(among(scores, halves['tuning']), 'coverage'):.0%}",
        "80%": f"{pooled(held_out, 'coverage'):.0%}",
        "e MAE": f"{pooled(held_out, 'mae'):.2f}",
        "revisions under 0.8": f"{(moves < 0.8).mean():.0%}",
        "largest": f"{moves.max():.2f}",
    }


def tables():
    yield "league-pandemic", pd.DataFrame(map(row, designs.AGES))
