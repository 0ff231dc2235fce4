"""The one reader of tables: it follows a layout, and guesses nothing of it."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.labels import parse_age
from jaxmort.data.life_table_columns import rates_from
from jaxmort.data.panels import DuplicateRowsError, Panel
from jaxmort.data.plausibility import likely_base
from jaxmort.data.readers.age_groups import Gridded, Notes, on_grid
from jaxmort.data.readers.duplicates import splitting_advice
from jaxmort.data.readers.layout import COUNTS, Field, Layout
from jaxmort.data.readers.long_rows import long_rows
from jaxmort.data.readers.options import ReadOptions, option
from jaxmort.data.readers.sheet import Sheet
from jaxmort.data.readers.summing import summed
from jaxmort.errors import JaxmortError

_RATES = ("rate", "probability")
# The people at the end of a year, where the table also has those at its start.
_CLOSING = "closing population"


def read_table(sheet: Sheet, layout: Layout, options: ReadOptions) -> list[Panel]:
    """Return a panel for each quantity of each series."""
    source, notes = sheet.source, Notes()
    layout = _with_both_ends(layout, notes)
    fields = {field.quantity: field for field in reversed(layout.fields)}
    series: dict[tuple[str, str], dict[str, Gridded]] = defaultdict(dict)
    for rows in long_rows(sheet, layout, options.decimal):
        if _CLOSING in rows:
            closing = rows.pop(_CLOSING) * fields[_CLOSING].unit / fields["population"].unit
            rows["population"] = (rows["population"] + closing) / 2
        if "part" in layout.roles and "deaths" in fields:
            # Rates beside deaths would only give the exposures, and cannot be added up.
            rows = rows.drop(columns="rate", errors="ignore")
            if not set(COUNTS) & set(rows.columns):
                continue
        for name in [each for each in _RATES if each in rows]:
            rows[name] = _per_person(rows, fields, name, source, options)
        if "part" in layout.roles:
            rows = summed(rows, source)
        quantities = [name for name in dict.fromkeys([*COUNTS[:2], *fields]) if name in rows]
        for (place, sex), group in rows.groupby(["place", "sex"], sort=False, observed=True):
            name = f"{place} {sex}".strip()
            if sex == "unknown":
                notes.add("left out, since the sex is not known: {}.", name)
                continue
            try:
                found = on_grid(group, quantities, name, source, notes, layout.cohort)
            except DuplicateRowsError as error:
                advice = splitting_advice(sheet, layout, rows)
                raise JaxmortError(f"{error.fault} {advice}") from None
            if twice := found.keys() & series[place, sex].keys():
                markers = [each.marker for each in layout.fields if each.quantity in twice]
                raise JaxmortError(
                    f"{source} holds {min(twice)} for {name} twice. Leave one out, as in "
                    f"{option('labels', {markers[-1]: None})}."
                )
            series[place, sex] |= found
    panels = [
        Panel(source, place, sex, quantity, *gridded, layout.cohort, **_units(fields, quantity))
        for (place, sex), found in series.items()
        for quantity, gridded in _as_counts_and_rates(found, source).items()
    ]
    if not panels:
        raise JaxmortError(f"{source} has no rows of a known age and sex.")
    notes.give(source)
    return panels


def _with_both_ends(layout: Layout, notes: Notes) -> Layout:
    """Set apart the counts of people on 31 December, if each has one on 1 January beside it."""
    people = [field for field in layout.fields if field.quantity == "population"]
    first, last = (
        {(f.marker, f.population, f.sex, f.year, f.age) for f in people if f.counted_at == day}
        for day in (0, 1)
    )
    if not first or first != last or len(people) != 2 * len(first):
        return layout
    notes.add("exposures are the mean of the people on {}.", "1 January and 31 December")
    means = {
        field: field._replace(
            quantity=_CLOSING if field.counted_at else "population", counted_at=0.5
        )
        for field in people
    }
    return replace(layout, fields=tuple(means.get(field, field) for field in layout.fields))


def _units(fields: dict[str, Field], quantity: str) -> dict[str, Any]:
    if quantity not in COUNTS or quantity not in fields:
        return {}
    return {name: getattr(fields[quantity], name) for name in ("unit", "counted_at", "is_initial")}


def _per_person(
    rows: pd.DataFrame, fields: dict[str, Field], name: str, source: str, options: ReadOptions
) -> np.ndarray:
    rates = rows[name].to_numpy()
    # Unless the base is exact, a last q of 100,000 in 100,000 comes out above 1.
    base = options.rate_per or round(1 / fields[name].unit, 9)
    known = rates[rates > 0]
    if "deaths" not in fields and (rates < 0).sum() > known.size:
        raise JaxmortError(
            f"{source}: most rates are negative. If they are logarithms, save their exponentials."
        )
    if base > 1 or not known.size:
        return rates / base
    is_needed = "deaths" not in fields and not (name == "probability" and "rate" in fields)
    if np.median(known) > 1 and not is_needed:
        # These rates are not needed, so their unknown base is no fault.
        return rates * np.nan
    if np.median(known) > 1:
        fault = "most rates exceed 1, so they are not per person-year."
    elif name == "probability" and is_needed and known.max() > 1:
        fault = "it is a life table with chances of dying outside 0 to 1."
    else:
        return rates / base
    likely = _likely_base(rows, name)
    if likely is None or ((known % 1 == 0).all() and likely <= 1000):
        raise JaxmortError(
            f"{source}: {fault} If they are counts, pass the file as {option('deaths', 'FILE')}, "
            "or else give their base with rate_per= (--rate-per)."
        )
    raise JaxmortError(f"{source}: {fault} Give their base, as in {option('rate_per', likely)}.")


def _likely_base(rows: pd.DataFrame, name: str) -> int | None:
    labels = rows["age"].array
    starts = np.array(
        [age.start if (age := parse_age(each)) else np.nan for each in labels.categories]
    )
    steps = np.diff(np.unique(starts[~np.isnan(starts)]))
    width = np.median(steps) if steps.size else 1
    # A probability is for the whole of its age group.
    yearly = rows[name].to_numpy() / (width if name == "probability" else 1)
    return likely_base(starts[labels.codes] + (width - 1) / 2, yearly)


def _as_counts_and_rates(found: dict[str, Gridded], source: str) -> dict[str, Gridded]:
    """Keep counts and rates as they are, and turn the other columns of a life table into rates."""
    if "deaths" in found and "rate" in found and np.isnan(found["rate"].values).all():
        del found["rate"]
    if set(found) == {"deaths"} and _is_life_table_deaths(found["deaths"].values):
        found = {"table_deaths": found["deaths"]}
    kept = {name: each for name, each in found.items() if name in (*COUNTS, "rate")}
    main = next(
        (name for name in ("probability", "survivors", "table_deaths") if name in found), None
    )
    if main is None:
        return kept
    grid = found[main].grid
    columns = {name: each.values for name, each in found.items() if each.grid == grid}
    if "rate" in kept:
        # All die in the last row of a table that ends in an open group.
        if (
            "rate" in columns
            and "probability" in columns
            and (columns["probability"][-1] == 1).all()
        ):
            kept["rate"] = Gridded(
                replace(grid, ages=replace(grid.ages, open=True)), columns["rate"]
            )
        return kept
    rates, ages = rates_from(columns, grid.ages)
    if (rates < 0).any() or (columns.get("probability", rates * 0) > 1).any():
        raise JaxmortError(
            f"{source} is a life table with chances of dying outside 0 to 1. Check its "
            "numbers, and their base, which rate_per= (--rate-per) states."
        )
    return kept | {"rate": Gridded(replace(grid, ages=ages), rates)}


def _is_life_table_deaths(deaths: np.ndarray) -> bool:
    """Say whether the deaths add up to the same radix in every year, but for rounding."""
    totals = deaths.sum(axis=0)
    return len(deaths) > 10 and any(
        (np.abs(totals / radix - 1) < 2e-4).all() for radix in (1, 1e5, 1e6)
    )
