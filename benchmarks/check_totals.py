"""The intervals of sums, of the gaps between regions, and of excess deaths without a shock."""

import itertools

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks import designs
from benchmarks.common import HMD, SHARED

UK = ["GBRTENW", "GBR_SCO", "GBR_NIR"]
# These have over 10,000 deaths a year, so chance hides little of their gaps.
LARGE_STATES = ["NSW", "VIC", "QLD", "SA", "WA"]
DECILE_RANGE = 2.563
ORIGINS = [1973, 1978, 1983, 1988]


def expectancy(table):
    return table.query("measure == 'life_expectancy'")


def width_ratios(model, parts, over):
    """The widths of the sum's intervals in 2050, over those of the total fitted whole."""
    summed = jm.fit(model, parts).forecast(2050).aggregate(over)
    whole = jm.fit(getattr(model, "name", model), parts.aggregate(over)).forecast(2050)
    own, wanted = (
        expectancy(each.measures()).query("year == 2050").eval("upper - lower").to_numpy()
        for each in (summed, whole)
    )
    return own / wanted


def sum_rows(hmd):
    states = jm.read(SHARED / "data/regions/australia_states.csv.gz")
    names = ("ensemble", "poisson-lee-carter", "lee-miller", "stad", "3c-slc", "apc")
    for name in names:
        first, last = designs.AGES[name]
        ratios = width_ratios(name, designs.data_for(name, "held out"), "sex")
        models = [name, jm.model(name, regions=True)] if name == "ensemble" else [name]
        row = {
            "model": f"`{name}`",
            "sexes: median": f"{np.nanmedian(ratios):.2f}",
            "within 15%": f"{(abs(ratios - 1) <= 0.15).sum()} of {len(ratios)}",
        }
        for label, regions in (
            ("UK nations", hmd.select(population=UK, years=(1950, 2018))),
            ("Australian states", states),
        ):
            regions = regions.select(ages=(first, 89 if last == 89 else None))
            cells = [width_ratios(each, regions, "population") for each in models]
            row[label] = "; ".join(", ".join(f"{ratio:.2f}" for ratio in own) for own in cells)
        yield row


def gap_cases(data, regions, compared):
    """Yield the interval for each pair's gap at each horizon, beside the observed gap."""
    seen = expectancy(jm.observed(data.select(population=compared)).bootstrap(100).measures())
    seen = seen.set_index(["sex", "year", "population"]).unstack()
    observed, chance = seen["value"], (seen["upper"] - seen["lower"]) / DECILE_RANGE
    model, random = jm.model("ensemble", regions=regions), np.random.default_rng(0)
    for origin in ORIGINS:
        end = min(origin + 30, observed.index.get_level_values("year").max())
        forecast = jm.fit(model, data.select(years=(None, origin))).forecast(end, paths=400)
        draws = expectancy(forecast.select(population=compared).draws())
        draws = draws.pivot(index=["sex", "year", "draw"], columns="population", values="value")
        # The observed gaps include the chance in the counts, so the paths must too.
        draws += random.normal(0, chance.loc[draws.index.droplevel("draw"), draws.columns])
        for first, second in itertools.combinations(compared, 2):
            gaps = (draws[first] - draws[second]).groupby(["sex", "year"])
            rows = gaps.quantile([0.1, 0.9]).unstack().set_axis(["lower", "upper"], axis=1)
            rows = rows.assign(observed=observed[first] - observed[second]).reset_index()
            yield rows.assign(horizon=rows["year"] - origin)


def gap_rows(hmd):
    states = jm.read(SHARED / "data/regions/australia_states.csv.gz")
    nations = hmd.select(population=UK, years=(1950, 2018), open_age=100)
    for (name, data, compared), regions in itertools.product(
        [("UK nations (tuning)", nations, UK), ("Australian states", states, LARGE_STATES)],
        [True, False],
    ):
        cases = pd.concat(gap_cases(data, regions, compared))
        row = {"regions": name, "`regions=`": regions}
        for first in (1, 11, 21):
            own = cases[cases["horizon"].between(first, first + 9)]
            covered = own["observed"].between(own["lower"], own["upper"]).mean()
            row[f"{first}-{first + 9} years: covered"] = f"{covered:.0%}"
        yield row | {"width then": f"{(own['upper'] - own['lower']).mean():.1f}"}


def excess_rows():
    """Each baseline has 30 years, and is compared with the three that follow it."""
    data, tables = designs.league_data(open_age=100), []
    for origin in range(1995, 2017, 3):
        past = data.select(years=(origin - 29, origin))
        has_future = {each.population for each in data.series if each.years[-1] > origin}
        forecast = jm.fit("ensemble", past.select(population=sorted(has_future))).forecast(
            origin + 3
        )
        for over in (None, "sex"):
            table = forecast.excess(data, over=over)
            tables.append(table.assign(horizon=table["year"] - origin))
    cases = pd.concat(tables).eval("holds = lower <= 0 <= upper")
    for sex, rows in cases.groupby("sex"):
        halves = {
            half: rows.loc[rows["population"].isin(names), "holds"].mean()
            for half, names in designs.halves(data).items()
        }
        shares = {"all": rows["holds"].mean(), **halves}
        shares |= {f"year {h}": own.mean() for h, own in rows.groupby("horizon")["holds"]}
        shares["over 100,000 deaths"] = rows.loc[rows["observed"] > 1e5, "holds"].mean()
        yield {"sex": sex, "cases": len(rows)} | {
            key: f"{each:.0%}" for key, each in shares.items()
        }


def tables():
    hmd = jm.read(HMD)
    yield "check-sums", pd.DataFrame(sum_rows(hmd))
    yield "check-gaps", pd.DataFrame(gap_rows(hmd))
    yield "check-excess", pd.DataFrame(excess_rows())
