"""Long tables: a row for each age and year."""

import re
import unicodedata
from collections.abc import Callable
from functools import reduce

import numpy as np
import pandas as pd

from jaxmort.data.labels import is_total, parse_age, parse_sex, parse_year
from jaxmort.data.panels import Panel, Placement
from jaxmort.data.readers.columns import assign_roles, find_column, missing_column, place_columns
from jaxmort.data.readers.numbers import parse_numbers
from jaxmort.data.readers.options import ReadOptions, option
from jaxmort.errors import JaxmortError, warn

_UNKNOWN_AGE = ("not stated", "unknown", "unk", "ns")


def long_panels(
    frame: pd.DataFrame, source: str, population: str, options: ReadOptions, delimiter: str = ","
) -> list[Panel]:
    """The panels in a table; `population` names them if neither a column nor an option does."""
    frame = frame.set_axis([str(name).strip() for name in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise JaxmortError(f"{source} has two columns named {repeated!r}. Rename one.")
    roles = assign_roles(frame, source, options)
    cohort = "year" not in roles or bool(options.cohort)
    time = roles.get("year") or roles["cohort"]
    quantities = [role for role in ("deaths", "exposure", "rate") if role in roles]
    if "deaths" in quantities and "rate" in quantities:
        quantities.remove("rate")
    if not quantities:
        raise missing_column(frame, "deaths", source)
    places = place_columns(frame, roles, source, options)
    if len(frame) and (labels := [*places, *([roles["sex"]] if "sex" in roles else [])]):
        subtotal = _each_distinct(frame.iloc[:, 0], is_total).astype(bool).to_numpy()
        frame = frame[~(subtotal & frame[labels].isna().any(axis=1).to_numpy())]
    frame = _data_rows(frame, roles["age"], time, [roles[name] for name in quantities], source)
    columns = [frame[roles[name]] for name in quantities]
    numbers = parse_numbers(columns, source, options.decimal, delimiter)
    rows = pd.DataFrame(dict(zip(quantities, numbers, strict=True)), index=frame.index)
    if "rate" in rows:
        rows["rate"] = scaled_rates(rows["rate"].to_numpy(), source, options)
    rows["population"] = (
        _names(frame, places, source) if places else options.population or population
    )
    rows["sex"] = _sexes(frame[roles["sex"]], source) if "sex" in roles else options.sex or "total"
    rows["year"], rows["age"] = frame[time], _age_labels(frame, roles)
    if options.sum_over:
        rows = _summed(
            rows, frame[[find_column(frame, n, source) for n in options.sum_over]], source
        )
    unused = [name for name in frame.columns if name not in [*roles.values(), *places]]
    hint = _split_hint(frame, rows, unused)
    panels = []
    for (name, sex), group in rows.groupby(["population", "sex"], sort=False):
        where = f"{source} ({f'{name} {sex}'.strip()})"
        placement = Placement(group["age"], group["year"], where, hint)
        if placement.absent and not cohort:
            warn(f"{where}: {placement.absent} cells of the grid have no row and get no weight.")
        for quantity in quantities:
            values = placement.spread(group[quantity].to_numpy())
            panels.append(
                Panel(source, str(name), str(sex), quantity, placement.grid, values, cohort)
            )
    return panels


def scaled_rates(rates: np.ndarray, source: str, options: ReadOptions) -> np.ndarray:
    known = rates[rates > 0]
    if options.rate_per is None and known.size and np.median(known) > 1:
        raise JaxmortError(
            f"{source}: most rates exceed 1, so they are not per person-year. "
            f"Give their base, as in {option('rate_per', '1000')}."
        )
    return rates / (options.rate_per or 1)


def _each_distinct(column: pd.Series, function: Callable[[object], object]) -> pd.Series:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    mapped = pd.Series([function(label) for label in distinct.tolist()], dtype=object)
    return mapped.take(codes).set_axis(column.index)


def _data_rows(
    frame: pd.DataFrame, age: str, time: str, values: list[str], source: str
) -> pd.DataFrame:
    """Drop blank rows, footnotes, repeated headers and totals. Other oddities stay, to be named."""
    if not frame.index.is_unique:
        frame = frame.reset_index(drop=True)
    readable = _each_distinct(frame[age], parse_age).notna()
    readable &= _each_distinct(frame[time], parse_year).notna()
    odd = frame[~readable]
    if len(odd):
        cells = odd.astype(object)
        counted = cells[values].map(lambda cell: any(map(str.isdigit, str(cell)))).any(axis=1)
        unlabelled = cells[[age, time]].map(lambda c: not any(map(str.isdigit, str(c)))).all(axis=1)
        total = cells[[age, time]].map(is_total).any(axis=1)
        total |= cells.map(is_total).any(axis=1) & (unlabelled | cells[age].isna())
        unknown = cells[age].map(lambda cell: str(cell).lower() in _UNKNOWN_AGE) & counted
        if unknown.any():
            warn(f"{source}: {unknown.sum()} rows of unknown age are left out.")
        frame = frame.drop(odd.index[~counted | total | unknown])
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
    names = reduce(lambda names, part: names + " / " + part, parts)
    # Spellings that differ in case, Unicode form or a final stop all become the commonest one.
    commonest: dict[str, str] = {}
    spelling = {
        name: commonest.setdefault(
            unicodedata.normalize("NFKC", str(name)).casefold().rstrip("."), str(name)
        )
        for name in names.value_counts().index
    }
    return names.map(spelling)


def _sexes(column: pd.Series, source: str) -> pd.Series:
    sexes = _each_distinct(column, parse_sex)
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
    widths = pd.to_numeric(frame[roles["age_width"]], errors="coerce")
    starts = pd.to_numeric(ages, errors="coerce")
    labels = ages.astype(object)
    is_open = np.isinf(widths) & starts.notna()
    grouped = (widths > 1) & ~is_open & starts.notna()
    labels[is_open] = [f"{start:g}+" for start in starts[is_open]]
    ends = (starts + widths - 1)[grouped]
    labels[grouped] = [f"{a:g}-{b:g}" for a, b in zip(starts[grouped], ends, strict=True)]
    return labels


def _summed(rows: pd.DataFrame, parts: pd.DataFrame, source: str) -> pd.DataFrame:
    """Add up deaths over causes, which all share the exposure of their cell."""
    keys = ["population", "sex", "year", "age"]
    if "deaths" not in rows:
        raise JaxmortError(f"{source}: sum_over needs a column of deaths.")
    # A row with no cause, or with the cause "total", is the sum already, withheld counts included.
    rows = rows.assign(whole=(parts.isna() | parts.map(is_total)).all(axis=1))
    rows = rows[rows["whole"] == rows.groupby(keys, sort=False)["whole"].transform("max")]
    cells = rows.groupby(keys, sort=False)
    summed = cells["deaths"].sum().where(cells["deaths"].count() == cells.size()).to_frame()
    if "exposure" in rows:
        if (cells["exposure"].nunique() > 1).any():
            raise JaxmortError(
                f"{source}: the rows to be summed have different exposures, so they are not causes "
                f"of death. Keep them apart with {option('group_by', parts.columns[0])}."
            )
        summed["exposure"] = cells["exposure"].first()
    return summed.reset_index()


def _split_hint(frame: pd.DataFrame, rows: pd.DataFrame, unused: list[str]) -> str:
    """If an unused column is what tells duplicate rows apart, say how to use it."""
    keys = rows[["population", "sex", "year", "age"]]
    if not unused or len(rows) != len(frame) or not keys.duplicated().any():
        return ""
    for name in unused:
        if not keys.assign(part=frame[name]).duplicated().any():
            return (
                f"The rows are split by {name!r}: add up their deaths with "
                f"{option('sum_over', name)}, or keep them apart with {option('group_by', name)}."
            )
    return ""
