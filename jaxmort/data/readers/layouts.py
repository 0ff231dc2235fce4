"""From a sheet in any layout to a long table, and on to panels."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.labels import (
    is_calendar_year,
    is_total,
    is_unknown,
    parse_age,
    parse_sex,
    quantity_in,
    sex_in,
    unit_in,
)
from jaxmort.data.panels import Panel
from jaxmort.data.readers.columns import life_table_role, role_of, simplified, with_roles_named
from jaxmort.data.readers.long import long_panels, with_distinct_names
from jaxmort.data.readers.numbers import NUMBER_LIKE
from jaxmort.data.readers.options import ReadOptions, option
from jaxmort.data.readers.publishers import decoded
from jaxmort.data.readers.sheet import Sheet, across, compound
from jaxmort.data.series import SEXES
from jaxmort.data.vocabulary import words
from jaxmort.errors import JaxmortError, listing

_LABEL_ROLES = ("age", "year", "cohort", "sex")
_VALUE_ROLES = {"deaths", "exposure", "rate", "probability"}
_COLUMN_FOR = {"population": "population size", "probability": "qx"}


def sheet_panels(sheet: Sheet, quantity: str | None, options: ReadOptions) -> list[Panel]:
    """`quantity` is what the user said the file holds."""
    sheet = decoded(sheet)
    frame, title = with_distinct_names(sheet.frame, sheet.source), f"{sheet.label} {sheet.title}"
    frame, value = _long(frame, sheet.source, options)
    if value is not None:
        quantity = _stated_quantity(sheet, frame[value], quantity)
        frame = frame.rename(columns={value: _COLUMN_FOR.get(quantity, quantity)})
    elif quantity == "exposure":
        options = replace(options, population_as_exposure=True)
    # A table with no room for its sex or its population has them in its name.
    sex = sex_in(sheet.label) or sex_in(sheet.title)
    options = replace(
        options,
        sex=options.sex or sex
        if value
        else options.sex or sex_in(sheet.title) or _sex_of_table(frame, sex),
    )
    panels = long_panels(frame, sheet.source, "", options, sheet.delimiter, title)
    quantities = {panel.quantity for panel in panels}
    if len(quantities) > 1:
        return [replace(panel, population=panel.population or sheet.label) for panel in panels]
    if value is None and quantities != {"rate"}:
        return panels
    guess = " ".join(
        word
        for word in re.findall(r"[^\W_]+", sheet.label)
        if not (
            quantity_in(word)
            or (parse_sex(word) and len(word) > 2)
            or word in ("F", "M", "mortality", "person", "years")
        )
    )
    return [
        panel if panel.population else replace(panel, population=guess, guessed=True)
        for panel in panels
    ]


def _sex_of_table(frame: pd.DataFrame, in_name: str | None) -> str | None:
    """A file of deaths and exposures is one whole series, named after the file."""
    return None if {"deaths", "exposure"} <= set(map(role_of, frame.columns)) else in_name


def _long(
    frame: pd.DataFrame, source: str, options: ReadOptions
) -> tuple[pd.DataFrame, str | None]:
    """The table with a row for each cell, and its column of values if that names no quantity."""
    names = list(frame.columns)
    roles = {role_of(name) for name in names} | set(options.columns)
    if sum(bool(compound(name)) for name in names) > 1 and not roles & _VALUE_ROLES:
        long = _from_compound_headings(frame, source)
        return long, "value" if "value" in long else None
    top = None if "age" in roles and roles & {"year", "cohort"} else across(names)
    if top is not None:
        return _from_matrix(frame, top, source), "value"
    if roles & _VALUE_ROLES or any(life_table_role(name) for name in names):
        return frame, None
    if by_sex := [name for name in names if role_of(name) in ("female", "male")]:
        labels = [name for name in names if role_of(name) not in SEXES]
        return _melted(frame, labels, by_sex, "sex"), "value"
    values = (
        name
        for word in words("other_column", "value")
        for name in names
        if simplified(name) == word
    )
    return frame, next(values, None)


def _melted(frame: pd.DataFrame, labels: list[str], values: list[str], top: str) -> pd.DataFrame:
    """Each row is named after its place in the file, for errors."""
    rows = frame[[name for name in labels if name not in (top, "value")]]
    long = rows.iloc[np.tile(np.arange(len(rows)), len(values))].copy()
    long[top], long["value"] = (
        np.repeat(values, len(rows)),
        frame[values].to_numpy(object).ravel("F"),
    )
    return long.set_axis(
        [f"{row} under {name}" for row, name in zip(long.index, long[top], strict=True)]
    )


def _from_compound_headings(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    labels = _filled_down(frame[[name for name in frame.columns if not compound(name)]])
    tables: dict[tuple[Any, ...], dict[str, Any]] = {}
    for name in filter(compound, frame.columns):
        parts = dict(compound(name))
        quantity = parts.pop("quantity", "value")
        tables.setdefault(tuple(parts.items()), parts)[_COLUMN_FOR.get(quantity, quantity)] = frame[
            name
        ]
    if len({frozenset(columns) for columns in tables.values()}) > 1:
        raise JaxmortError(
            f"{source} lacks a column to match some of {listing(filter(compound, frame.columns))}."
        )
    long = pd.concat([labels.assign(**columns) for columns in tables.values()])
    places = [" ".join(part for _, part in key) for key in tables]
    return long.set_axis([f"{row} under {place}" for place in places for row in labels.index])


def _from_matrix(frame: pd.DataFrame, top: str, source: str) -> pd.DataFrame:
    names = list(frame.columns)
    test = is_calendar_year if top == "year" else lambda cell: parse_age(cell) or is_unknown(cell)
    values = [name for name in names if test(name)]
    first = names.index(values[0])
    others = [name for name in names[first:] if not test(name) and not is_total(name)]
    labels = names[:first] + [name for name in others if role_of(name) in _LABEL_ROLES]
    if not labels:
        labels, values = values[:1], values[1:]
    # A column of remarks can go, but one of numbers may be a year that was mistyped.
    for name in others:
        if (
            name not in labels
            and not name.startswith("column ")
            and frame[name].astype(str).str.fullmatch(NUMBER_LIKE).any()
        ):
            raise JaxmortError(
                f"{source}: the column {name!r} is not {'a year' if top == 'year' else 'an age'}."
            )
    down = "age" if top == "year" else "year"
    # Rows without a label hold a spreadsheet's sums and checks.
    frame = frame[frame[labels].notna().any(axis=1)]
    table, blank = _filled_down(frame[labels]), frame[values].isna().all(axis=1)
    # A row with a sex and no values heads the rows below it.
    sections = (
        frame[labels[0]].astype(object).where(blank).map(lambda cell: parse_sex(cell) and cell)
    )
    if sections.notna().any() and "sex" not in map(role_of, labels):
        table = table.assign(sex=sections.dropna().reindex(sections.index, method="ffill"))[
            sections.isna()
        ]
    table = with_roles_named(table, ReadOptions(columns={top: top}))
    if not {role_of(name) for name in table.columns} & {down, "cohort"}:
        free = [name for name in table.columns if not role_of(name)]
        table = table.rename(columns=dict.fromkeys(free[-1:], down))
    unnamed = [
        name for name in table.columns if name.startswith("column ") and table[name].notna().all()
    ]
    if len(unnamed) == 1 and not table[unnamed[0]].astype(str).str.isdigit().all():
        table = table.rename(columns={unnamed[0]: "region"})
    if top == "year" and table.shape[1] == 1:
        # What follows the open age group without being an age is a note or a side calculation.
        groups = [parse_age(label) for label in table.iloc[:, 0].tolist()]
        ends = [at for at, group in enumerate(groups) if group and group.width == math.inf]
        if ends and not any(groups[ends[0] + 1 :]):
            table = table[
                (np.arange(len(table)) <= ends[0]) | table.iloc[:, 0].map(is_unknown).to_numpy(bool)
            ]
    return _melted(table.join(frame[values]), list(table.columns), values, top)


def _filled_down(labels: pd.DataFrame) -> pd.DataFrame:
    """An outer label that is written once stands for the rows below it."""
    labels = labels.astype(object)
    last = labels.iloc[:, -1:].notna().any(axis=1)
    for name in labels.columns[:-1]:
        source = np.maximum.accumulate(np.where(labels[name].notna(), np.arange(len(labels)), 0))
        labels[name] = labels[name].where(~last, labels[name].to_numpy()[source])
    return labels


def _stated_quantity(sheet: Sheet, values: pd.Series, given: str | None) -> str:
    named = quantity_in(sheet.label) or quantity_in(sheet.title)
    numbers = pd.to_numeric(values.astype(object), errors="coerce").dropna()
    fractions = (
        len(numbers) > 0.9 * values.notna().sum()
        and numbers.median() > 0
        and numbers.quantile(0.95) < 1
    )
    fractions &= unit_in(f"{sheet.label} {sheet.title}") == 1
    if fractions and given == "deaths" and named in ("rate", "probability"):
        return named
    if (
        fractions
        and (given or named) not in ("rate", "probability")
        and (given or named) != "deaths"
    ):
        raise JaxmortError(
            f"{sheet.source} holds numbers below 1, so these are probabilities of dying or rates. "
            f"Pass it as {option('probabilities', 'FILE')} or {option('rates', 'FILE')}."
        )
    if (quantity := given or named) is None:
        raise JaxmortError(
            f"{sheet.source} does not say what it holds, in its name or its title. Pass it as "
            f"{option('deaths', 'FILE')}, {option('exposures', 'FILE')} or "
            f"{option('rates', 'FILE')}."
        )
    return quantity
