"""Small things that many tests need."""

import numpy as np
import pandas as pd

import jaxmort as jm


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
