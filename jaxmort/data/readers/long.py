"""Long tables: a row for each age and year."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from jaxmort.data.labels import (
    is_calendar_year,
    is_total,
    is_unknown,
    parse_age,
    parse_sex,
    parse_year,
    unit_in,
)
from jaxmort.data.life_table_columns import rates_from
from jaxmort.data.panels import Grid, Panel, Placement
from jaxmort.data.readers.columns import (
    LIFE_TABLE_ROLES,
    assign_roles,
    missing_column,
    place_columns,
    summed_columns,
    with_roles_named,
)
from jaxmort.data.readers.numbers import parse_numbers
from jaxmort.data.readers.options import ReadOptions, option, population_counts
from jaxmort.data.readers.summing import summed
from jaxmort.data.vocabulary import mentions, words_of
from jaxmort.errors import JaxmortError, listing, warn

_COUNTS = ("deaths", "exposure", "population_count")


def long_panels(
    frame: pd.DataFrame,
    source: str,
    population: str,
    options: ReadOptions,
    delimiter: str = ",",
    title: str = "",
) -> list[Panel]:
    """The panels in a table; `population` names them if neither a column nor an option does.

    The `title` may give a unit, the year of a table with none, or the day of a count of people.
    """
    frame = with_roles_named(with_distinct_names(frame, source), options)
    roles = assign_roles(frame, source, options)
    cohort = ("year" not in roles and "cohort" in roles) or bool(options.cohort)
    if not (time := roles.get("year") or roles.get("cohort")):
        years = {word for word in words_of(title).split() if is_calendar_year(word)}
        time, frame = "year", frame.assign(year=years.pop() if len(years) == 1 else 0)
    quantities = [role for role in (*_COUNTS, "rate", *LIFE_TABLE_ROLES) if role in roles]
    if "deaths" in quantities and "rate" in quantities:
        quantities.remove("rate")
    if not quantities:
        raise missing_column(frame, "deaths", source)
    places = place_columns(frame, roles, source, options)
    if len(frame) and (labels := [*places, *([roles["sex"]] if "sex" in roles else [])]):
        unlabelled = frame[labels].isna().any(axis=1).to_numpy()
        if unlabelled.any():
            frame = frame[~(unlabelled & _is(frame.iloc[:, 0], is_total))]
    frame = _data_rows(frame, roles["age"], time, [roles[name] for name in quantities], source)
    columns = [frame[roles[name]] for name in quantities]
    numbers = parse_numbers(columns, source, options.decimal, delimiter)
    rows = pd.DataFrame(dict(zip(quantities, numbers, strict=True)), index=frame.index)
    rows["population"] = (
        _names(frame, places, source) if places else options.population or population
    )
    rows["sex"] = _sexes(frame[roles["sex"]], source) if "sex" in roles else options.sex or "total"
    rows["year"], rows["age"] = frame[time], _age_labels(frame, roles)
    if parts := summed_columns(frame, source, options):
        rows = summed(rows, frame[parts], source)
    unused = [name for name in frame.columns if name not in [*roles.values(), *places, time]]
    hint, panels = _split_hint(frame, rows, unused), []
    # A title's unit is that of a table's one quantity.
    units = {
        name: unit_in(f"{roles[name]} {title * (len(quantities) == 1)}") for name in quantities
    }
    counted_at = _counted_at(f"{roles.get('population_count', '')} {title}")
    if "population_count" in roles and counted_at is None and not options.population_as_exposure:
        raise population_counts(f"{source}: the column {roles['population_count']!r}")
    for (name, sex), group in rows.groupby(["population", "sex"], sort=False, observed=True):
        where = f"{source} ({f'{name} {sex}'.strip()})"
        grid, grids = _on_grid(group, quantities, where, hint, cohort)
        for quantity, (own_grid, values) in _as_known_quantities(
            grids, grid, source, options, units
        ).items():
            kind = "population" if quantity == "population_count" else quantity
            unit = units[quantity] if quantity in _COUNTS else 1.0
            day = counted_at if kind == "population" or len(quantities) == 1 else None
            panels.append(
                Panel(
                    source,
                    str(name),
                    str(sex),
                    kind,
                    own_grid,
                    values,
                    cohort,
                    unit=unit,
                    counted_at=day,
                )
            )
    return panels


def with_distinct_names(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    frame = frame.set_axis([str(name).strip() for name in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise JaxmortError(
            f"{source} has two columns named {repeated!r}, among {listing(frame.columns, 15)}. "
            "Rename one."
        )
    return frame


def _counted_at(text: str) -> float | None:
    days = {"mid_year": 0.5, "first_of_january": 0.0, "end_of_year": 1.0}
    return next((part for name, part in days.items() if mentions(text, name)), None)


def _on_grid(
    rows: pd.DataFrame, quantities: list[str], where: str, hint: str, cohort: bool
) -> tuple[Grid, dict[str, np.ndarray]]:
    codes, labels = pd.factorize(rows["age"], use_na_sentinel=False)
    unknown, spare = (
        np.array(each)[codes]
        for each in ([is_unknown(label) for label in labels], _sums_of_others(labels))
    )
    known = rows[~unknown & ~spare] if (unknown | spare).any() else rows
    if known.empty:
        raise JaxmortError(f"{where} has no rows of a known age.")
    placement = Placement(known["age"], known["year"], where, hint)
    if placement.absent and not cohort:
        warn(f"{where}: {placement.absent} cells of the grid have no row and get no weight.")
    grids = {name: placement.spread(known[name].to_numpy()) for name in quantities}
    if "deaths" in grids and unknown.any() and (total := rows["deaths"][unknown].sum()) > 0:
        years = [getattr(parse_year(label), "start", -1) for label in rows["year"][unknown]]
        extra = rows["deaths"][unknown].groupby(np.array(years)).sum().reindex(placement.grid.years)
        grids["deaths"] *= 1 + extra.fillna(0).to_numpy() / np.maximum(
            np.nansum(grids["deaths"], axis=0), 1e-9
        )
        warn(
            f"{where}: {total:g} deaths of unknown age are spread over each year's ages in "
            "proportion."
        )
    return placement.grid, grids


def _sums_of_others(labels: Iterable[object]) -> list[bool]:
    """Offices list groups such as 1-4 or 85+ beside the ages that they hold."""
    groups = [parse_age(label) for label in labels]
    spans = [each and (each.start, each.start + (each.width or 1)) for each in groups]

    def is_tiled(start: float, end: float) -> bool:
        reached = {start}
        for first, last in sorted(span for span in spans if span and span != (start, end)):
            reached |= {last} if first in reached else set()
        return end in reached

    return [
        bool(each and span and (each.width or 1) > 1 and is_tiled(*span))
        for each, span in zip(groups, spans, strict=True)
    ]


def _as_known_quantities(
    grids: dict[str, np.ndarray],
    grid: Grid,
    source: str,
    options: ReadOptions,
    units: dict[str, float],
) -> dict[str, tuple[Grid, np.ndarray]]:
    """Counts as they are, and rates per person-year, from a life table if need be."""
    for name in {"rate", "probability"} & set(grids):
        grids[name] = _per_person(grids[name], source, options.rate_per or 1 / units[name])
    if set(grids) == {"deaths"} and _is_life_table_deaths(grids["deaths"]):
        grids = {"table_deaths": grids["deaths"]}
    found = {name: (grid, values) for name, values in grids.items() if name not in LIFE_TABLE_ROLES}
    if {"probability", "survivors", "table_deaths"} & set(grids):
        rates, ages = rates_from(grids, grid.ages)
        if (rates < 0).any() or (grids.get("probability", rates * 0) > 1).any():
            raise JaxmortError(f"{source} is a life table with chances of dying outside 0 to 1.")
        found["rate"] = replace(grid, ages=ages), rates
    return found


def _is_life_table_deaths(deaths: np.ndarray) -> bool:
    """In every year they add up to the same radix, but for rounding."""
    totals = deaths.sum(axis=0)
    return len(deaths) > 10 and any(
        (np.abs(totals / radix - 1) < 2e-4).all() for radix in (1, 1e5, 1e6)
    )


def _per_person(rates: np.ndarray, source: str, base: float) -> np.ndarray:
    known = rates[rates > 0]
    if base == 1 and known.size and np.median(known) > 1:
        raise JaxmortError(
            f"{source}: most rates exceed 1, so they are not per person-year. "
            f"Give their base, as in {option('rate_per', '1000')}."
        )
    return rates / base


def _is(column: pd.Series, test: Callable[[object], object]) -> np.ndarray:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return np.array([bool(test(label)) for label in distinct.tolist()], bool)[codes]


def _each_distinct(column: pd.Series, function: Callable[[object], object]) -> pd.Series:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    merged, labels = pd.factorize(
        pd.Series([function(label) for label in distinct.tolist()], dtype=object)
    )
    return pd.Series(pd.Categorical.from_codes(merged[codes], labels), index=column.index)


def _data_rows(
    frame: pd.DataFrame, age: str, time: str, values: list[str], source: str
) -> pd.DataFrame:
    """Drop blank rows, footnotes, repeated headers and totals. Other oddities stay, to be named."""
    if not frame.index.is_unique:
        frame = frame.reset_index(drop=True)
    readable = _is(frame[age], lambda label: parse_age(label) or is_unknown(label))
    readable &= _is(frame[time], parse_year)
    odd = frame[~readable]
    if len(odd):
        cells = odd.astype(object)
        counted = cells[values].map(lambda cell: any(map(str.isdigit, str(cell)))).any(axis=1)
        unlabelled = cells[[age, time]].map(lambda c: not any(map(str.isdigit, str(c)))).all(axis=1)
        total = cells[[age, time]].map(is_total).any(axis=1)
        total |= cells.map(is_total).any(axis=1) & (unlabelled | cells[age].isna())
        frame = frame.drop(odd.index[~counted | total])
    if frame.empty:
        raise JaxmortError(f"{source} has a header but no rows of data.")
    return frame


def _unguarded(label: object) -> str:
    """Without the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return re.sub(r"^'(?=[=+@-])", "", str(label).strip())


def _names(frame: pd.DataFrame, places: list[str], source: str) -> pd.Series:
    parts = []
    for place in places:
        if frame[place].isna().any():
            row = frame.index[frame[place].isna()][0]
            raise JaxmortError(f"{source}: the column {place!r} is empty in row {row}. Fill it in.")
        parts.append(_each_distinct(frame[place], _unguarded))
    names = reduce(lambda names, part: names.astype(str) + " / " + part.astype(str), parts)
    # Spellings that differ in case, Unicode form or a final stop all become the commonest one.
    commonest: dict[str, str] = {}
    spelling = {
        name: commonest.setdefault(
            unicodedata.normalize("NFKC", str(name)).casefold().rstrip("."), str(name)
        )
        for name in names.value_counts().index
    }
    return _each_distinct(names, spelling.get)


def _sexes(column: pd.Series, source: str) -> pd.Series:
    # Beside H for hombres, M is for mujeres.
    spanish = {"h", "m"} <= set(map(words_of, column.unique()))
    sexes = _each_distinct(
        column, lambda label: "female" if spanish and words_of(label) == "m" else parse_sex(label)
    )
    if sexes.isna().any():
        raise JaxmortError(
            f"{source}: {column[sexes.isna()].astype(object).fillna('').iloc[0]!r} in the column "
            f"{column.name!r} is not a sex. Write female, male or total."
        )
    return sexes


def _age_labels(frame: pd.DataFrame, roles: dict[str, str]) -> pd.Series:
    """Ages, with the widths that `MortalityData.to_frame` writes beside them."""
    ages = frame[roles["age"]]
    if "age_width" not in roles:
        return ages
    widths = pd.to_numeric(frame[roles["age_width"]].astype(object), errors="coerce")
    starts = pd.to_numeric(ages.astype(object), errors="coerce")
    labels = ages.astype(object)
    is_open = np.isinf(widths) & starts.notna()
    grouped = (widths > 1) & ~is_open & starts.notna()
    labels[is_open] = [f"{start:g}+" for start in starts[is_open]]
    ends = (starts + widths - 1)[grouped]
    labels[grouped] = [f"{a:g}-{b:g}" for a, b in zip(starts[grouped], ends, strict=True)]
    return labels


def _split_hint(frame: pd.DataFrame, rows: pd.DataFrame, unused: list[str]) -> str:
    """If an unused column is what tells duplicate rows apart, say how to use it."""
    keys = rows[["population", "sex", "year", "age"]]
    if not unused or len(rows) != len(frame) or not keys.duplicated().any():
        return ""
    for name in unused:
        if not keys.assign(part=frame[name]).duplicated().any():
            return (
                f"The rows are split by {name!r}: add them up with "
                f"{option('sum_over', name)}, or keep them apart with {option('group_by', name)}."
            )
    return ""
