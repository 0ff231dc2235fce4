"""Which rows of a block hold the table, and which of its labels are written only once."""

import itertools
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from jaxmort.data.labels import is_open_ended, is_total, is_unknown, parse_age, parse_year
from jaxmort.data.readers.guessing.blocks import Block
from jaxmort.data.readers.guessing.columns import Column
from jaxmort.data.readers.guessing.lines import is_numbering, is_value
from jaxmort.data.readers.guessing.roles import Roles
from jaxmort.data.readers.label_columns import holds
from jaxmort.data.readers.numbers import is_number
from jaxmort.data.readers.sheet import Sheet, as_text


def data_rows(
    sheet: Sheet, block: Block, roles: Roles, values: list[int], meanings: Mapping[str, str | None]
) -> tuple[tuple[int, int], list[int]]:
    """Return the rows without the notes below them, and any rows of numbers among those notes."""
    first, last = block.rows
    for number, row in sheet.texts(first, last, 1).items():
        first = number + is_numbering(row)
    down = next((role for role in ("age", "year", "cohort") if role in roles), None)
    if down is None:
        filled = pd.Series(sheet.filled, sheet.cells.index).loc[first:last]
        return (first, int(max(filled.index[2 * filled > filled.max()], default=last))), []
    column = max(roles[down], key=lambda each: len(each.filled))
    end = _last_labelled(sheet, column, down, values, meanings) or last
    model, strays = sheet.row(end), []
    for number, row in as_text(sheet.between(end + 1, last)).items():
        if number == end + 1 and _goes_on(row, model, column.at, values):
            end = number
        elif any(is_number(row[at]) for at in values) and not any(map(is_total, row)):
            strays.append(number)
    return (first, end), strays


def _last_labelled(
    sheet: Sheet, column: Column, role: str, values: list[int], meanings: Mapping[str, str | None]
) -> int | None:
    """Return the last row that has an age or a year, and no text in place of its numbers."""

    def is_label(label: str) -> object:
        is_age = role == "age" and (parse_age(label) or is_unknown(label) or is_open_ended(label))
        return is_age or (role != "age" and parse_year(label)) or label.casefold() in meanings

    for number in map(int, column.cells.index[holds(column.labels, is_label)][::-1]):
        # A footnote may begin with its number.
        cells = [cell for at, cell in enumerate(sheet.row(number)) if cell and at in values]
        if not cells or any(map(is_value, cells)):
            return number
    return None


def _goes_on(row: list[str], model: list[str], label: int, values: list[int]) -> bool:
    """Say whether a row continues the table after `model`, though its label is blank or unknown."""
    if row[label]:
        has_ended = getattr(parse_age(model[label]), "width", 0) == np.inf
        return not has_ended and sum(map(bool, row)) >= sum(map(bool, model))
    own, usual = (sum(is_value(each[at]) for at in values) for each in (row, model))
    return 2 * own > usual and any(cell for at, cell in enumerate(row) if at not in values)


def written_once(columns: Iterable[Column]) -> frozenset[int]:
    """Find the columns in which a label is given once for the rows below it."""
    found = set()
    for column in columns:
        blanks = 1 - len(column.filled) / len(column.sample)
        is_repeated = any(a and a == b for a, b in itertools.pairwise(column.sample))
        if blanks >= 1 / 3 or (blanks and not is_repeated):
            found.add(column.at)
    return frozenset(found)
