"""Estimate the ensemble's world reference, and write it into the package.

    python -m tools.reference HMD_FOLDER [NEWER_HMD_FOLDER ...] UN_RATES_FILE

Each argument is anything that `jaxmort.read` takes. A later one replaces the populations of the
same name in those before it.
"""

import sys

import numpy as np

import jaxmort as jm
from jaxmort.forecasting.shocks import shock_years
from jaxmort.models.ensemble.estimation import estimated_reference
from jaxmort.models.ensemble.reference import UNITS, WORLD_FILE

# The HMD has the same people again under other names.
OVERLAPPING = ("DEUTNP", "FRACNP", "GBRCENW", "GBR_NP", "NZL_NP")
FIRST_YEARLY = 1960
# A year is a shock of the world if this share of the populations, and this many, had one.
SHOCKED_SHARE, LEAST_SHOCKED = 0.25, 3


def world_shocks(data):
    """Find the shared shocks. Each year is judged as it could have been at its own end."""
    seen, shocked = {}, {}
    for series in (each for each in data if each.step == 1):
        nothing_known = np.zeros(len(series.years), bool)
        for at, year in enumerate(series.years):
            if series.observed[:, at].any():
                seen.setdefault(year, set()).add(series.population)
                if shock_years(series.without_cells(series.years > year), nothing_known)[at]:
                    shocked.setdefault(year, set()).add(series.population)
    enough = {year: max(SHOCKED_SHARE * len(seen[year]), LEAST_SHOCKED) for year in shocked}
    return np.array(sorted(year for year in shocked if len(shocked[year]) >= enough[year]))


def reference_data(sources):
    by_name = {each.name: each for source in sources for each in jm.read(source).series}
    return [series for series in by_name.values() if series.population not in OVERLAPPING]


def main(sources):
    data = reference_data(sources)
    shocks = world_shocks(data)
    reference = estimated_reference(data, lambda years: np.isin(years, shocks), FIRST_YEARLY)
    tables = {
        name: np.diff(np.round(getattr(reference, name) / unit), axis=0, prepend=0).astype(np.int16)
        for name, unit in UNITS.items()
    }
    np.savez_compressed(
        WORLD_FILE, years=reference.years, edges=reference.edges, shock_years=shocks, **tables
    )
    print(f"{len(data)} series, {reference.years[0]}-{reference.years[-1]}. Shocks: {shocks}")


if __name__ == "__main__":
    main(sys.argv[1:])
