"""Small things that many tests need."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.models.laws.whole_life import WholeLife

ADULT_ONLY = {*jm.model_names()[:17], "stad", "coherent-stad"}


def values(table, name, column="value"):
    """One parameter's or measure's column, as an array."""
    key = "parameter" if "parameter" in table else "measure"
    return table.loc[table[key] == name, column].to_numpy()


def simulated(rates, exposures, ages, seed=0, first_year=1950, **labels):
    """Poisson deaths from (age, year) rates."""
    exposures = np.broadcast_to(exposures, rates.shape)
    deaths = np.random.default_rng(seed).poisson(rates * exposures)
    return jm.from_arrays(deaths, exposures, ages, first_year + np.arange(rates.shape[1]), **labels)


def hmd_text(series, quantity, country="Ruritania", code=None, title=True):
    """A female and a male series laid out as an HMD file; with `code`, as the pooled files are."""
    kind = {"deaths": "Deaths", "exposures": "Exposure to risk"}[quantity]
    heading = f"{kind} (period 1x1), \tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)\n\n"
    lines = [("" if code else f"{country}, ") + heading] if title else []
    lines.append(("PopName " if code else "") + "  Year   Age   Female   Male   Total\n")
    female, male = (getattr(each, quantity) for each in series)
    ages = series[0].ages
    for column, year in enumerate(series[0].years):
        for row, age in enumerate(ages.labels):
            label = f"{age}+" if ages.open and age == ages.last else age
            f, m = female[row, column], male[row, column]
            lines.append(f"{code or ''}  {year}  {label}  {f}  {m}  {f + m}\n".replace("nan", "."))
    return "".join(lines)


def assert_same_data(first, second, rtol=0):
    a, b = first.to_frame(), second.to_frame()
    pd.testing.assert_frame_equal(a.iloc[:, 1:6], b.iloc[:, 1:6], rtol=rtol, atol=0)


def many_populations(data, count):
    frame = data.to_frame()
    return jm.from_frame(pd.concat([frame.assign(population=f"P{n}") for n in range(count)]))


def simulated_cohorts():
    ages, cohorts = np.arange(55, 101), np.arange(1890, 1922)
    rates = np.exp((ages[:, None] - 80 - 0.1 * (cohorts - 1890)) / 9) / 9
    exposures = 5e4 * np.exp(-np.cumsum(rates, axis=0)) + 50
    deaths = np.random.default_rng(0).poisson(rates * exposures)
    unseen = np.where(ages[:, None] + cohorts > 2000, np.nan, 1)
    return jm.from_arrays(deaths * unseen, exposures * unseen, ages, cohorts, cohort=True)


def exhaustive(*values):
    """A slow case that repeats a test for a further model."""
    return pytest.param(*values, marks=[pytest.mark.slow, pytest.mark.exhaustive])


# Each of these differs only in its formula from a model that .ci/run tests whole.
SIBLINGS = (
    *("beard", "kannisto", "logistic", "normal", "smallest-extreme-value", "largest-extreme-value"),
    *("log-logistic", "log-normal", "max-gev", "gamma-gompertz-makeham", "perks"),
    *("kannisto-makeham", "thiele", "carriere", "rogers-planck", "kostaki", "heligman-pollard-2"),
    *("heligman-pollard-3", "heligman-pollard-4", "apc", "cbd", "m6", "m8"),
)


def first_age(name):
    """The age from which the tests that cover every model fit this one."""
    model = jm.model(name)
    return (
        0 if isinstance(model, WholeLife) or model.components else 30 if name in ADULT_ONLY else 55
    )


def expectancy(result, year, column="value", **options):
    """The life expectancy of each series in one year."""
    table = result.measures(**options)
    return values(table[table["year"] == year], "life_expectancy", column)


def warnings_of(call):
    """The result of a call, and the text of each warning that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), [str(each.message) for each in caught]
