"""Which rows of a block hold the table, and which of them head sections."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxmort.data.labels import (
    is_calendar_year,
    is_open_ended,
    is_total,
    is_unknown,
    parse_age,
    parse_sex,
    parse_year,
)
from jaxmort.data.readers.guessing.blocks import Block, is_age
from jaxmort.data.readers.guessing.columns import Column
from jaxmort.data.readers.guessing.roles import Roles
from jaxmort.data.readers.headings import says
from jaxmort.data.readers.label_columns import holds
from jaxmort.data.readers.numbers import is_mark, is_number
from jaxmort.data.readers.sheet import Sheet, as_text


def data_rows(
    sheet: Sheet,
    block: Block,
    roles: Roles,
    values: Iterable[Column],
    meanings: dict[str, str | None],
) -> tuple[tuple[int, int], list[int]]:
    """Return the rows without the notes below them, and any rows of numbers among those notes."""
    first, last = block.rows
    for number, row in sheet.texts(first, last, 1).items():
        # Printed tables number their columns below the header.
        cells = [cell.strip("()") for cell in row if cell]
        first = (
            number + 1
            if len(cells) > 2 and cells == list(map(str, range(1, len(cells) + 1)))
            else number
        )
    down = next((role for role in ("age", "year", "cohort") if role in roles), None)
    if down is None:
        filled = pd.Series(sheet.filled, sheet.cells.index).loc[first:last]
        return (first, int(filled.index[2 * filled > filled.max()][-1])), []
    (column,), places = roles[down], [each.at for each in values]

    def is_label(label: str) -> object:
        if down == "age" and (is_unknown(label) or is_open_ended(label)):
            return True
        return label.casefold() in meanings or (parse_age if down == "age" else parse_year)(label)

    def has_values(row: list[str]) -> bool:
        return any(is_number(row[at]) for at in places)

    ends = column.cells.index[holds(column.labels, is_label)][::-1]
    for end in map(int, ends):
        row = sheet.row(end)
        # A footnote may begin with its number.
        if has_values(row) or all(not row[at] or is_mark(row[at]) for at in places):
            break
    else:
        return (first, last), []
    is_open = getattr(parse_age(row[column.at]), "width", 0) == np.inf
    below = as_text(sheet.between(end + 1, last)) if end < last else {}
    strays = []
    for number, cells in below.items():
        # A row that goes on like the others stays in the table, even if its label is not known.
        is_alike = not is_open and sum(map(bool, cells)) >= sum(map(bool, row))
        has_other_label = any(cell for at, cell in enumerate(cells) if at not in places)
        if number == end + 1 and (
            is_alike
            if cells[column.at]
            else has_other_label and 2 * _count(cells, places) > _count(row, places)
        ):
            end = number
        elif has_values(cells) and not any(map(is_total, cells)):
            strays.append(number)
    return (first, end), strays


def _count(row: list[str], places: list[int]) -> int:
    return sum(is_number(row[at]) or is_mark(row[at]) for at in places)


def written_once(columns: Iterable[Column]) -> frozenset[int]:
    """Find the columns in which a label is given once for the rows below it."""
    found = set()
    for column in columns:
        filled = column.filled
        is_repeated = any(a and a == b for a, b in itertools.pairwise(column.sample))
        is_sparse = len(filled) <= 2 / 3 * len(column.sample)
        if len(filled) < len(column.sample) and (is_sparse or not is_repeated):
            found.add(column.at)
    return frozenset(found)


def sections(
    sheet: Sheet, block: Block, rows: tuple[int, int], roles: Roles, given: set[str]
) -> dict[str, dict[int, str]]:
    """Find the rows without numbers that label those below them, for roles not yet `given`."""
    inside = (sheet.cells.index >= rows[0]) & (sheet.cells.index <= rows[1])
    lines = {
        number: " ".join(filled)
        for number, row in as_text(
            sheet.cells[inside & (sheet.filled <= 2) & (sheet.filled > 0)]
        ).items()
        if _is_section(filled := [cell for cell in row if cell], "year" in given)
    }
    if not lines:
        return {}
    body = sheet.cells[inside & (sheet.filled > 1)].drop(list(lines), errors="ignore")
    keys = body[[column.at for each in roles.values() for column in each]].ffill()
    keys = keys[
        keys.ne(pd.Series(sheet.row(max(block.header, default=0)))[keys.columns]).any(axis=1)
    ]
    found: dict[str, dict[int, str]] = {}
    for role in ("sex", "year", "quantity", "population"):
        # Words that are not known make a section only where the rows need telling apart.
        repeats = keys.assign(_=0).duplicated().any()
        labels = {number: _label(line, role, repeats) for number, line in lines.items()}
        labels = {number: label for number, label in labels.items() if label}
        if labels and role not in given:
            if role == "population" and min(labels) > body.index.min() and block.title:
                labels = {rows[0] - 1: block.title[-1], **labels}
            found[role] = labels
            keys[role] = np.searchsorted(list(labels), keys.index)
            keys[role] = [["", *labels.values()][at] for at in keys[role]]
    return found


def _is_section(filled: list[str], has_years: bool) -> bool:
    if any(is_calendar_year(cell) for cell in filled[-1:]) and not any(map(is_age, filled)):
        return not has_years and not any(map(is_number, filled[:-1]))
    return not any(is_number(cell) or is_mark(cell) or is_age(cell) for cell in filled)


def _label(line: str, role: str, repeats: bool) -> str:
    said = says(line)
    if role == "population":
        return (said.rest if any(said.facts) else line) * bool(repeats and said.rest)
    if said.rest and not repeats and not (role == "sex" and parse_sex(line)):
        return ""
    if role == "sex":
        return parse_sex(line) or parse_sex(said.sex) or ""
    return said.year if role == "year" else line * bool(said.quantity and not said.rest)
