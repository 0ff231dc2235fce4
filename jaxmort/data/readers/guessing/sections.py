"""Rows without numbers that give the sex, the year, the quantity or the place of those below."""

import numpy as np
import pandas as pd

from jaxmort.data.labels import is_calendar_year, parse_sex
from jaxmort.data.readers.guessing.blocks import Block
from jaxmort.data.readers.guessing.lines import is_age, is_value
from jaxmort.data.readers.guessing.roles import Roles
from jaxmort.data.readers.guessing.stated import Stated
from jaxmort.data.readers.headings import says
from jaxmort.data.readers.numbers import is_number
from jaxmort.data.readers.options import option
from jaxmort.data.readers.sheet import Sheet, as_text
from jaxmort.data.vocabulary import mentions
from jaxmort.errors import JaxmortError


def find_sections(
    sheet: Sheet, block: Block, roles: Roles, given: set[str], stated: Stated
) -> dict[str, dict[int, str]]:
    """Return the rows that start a section and their labels, for each role not yet `given`."""
    inside = (sheet.cells.index >= block.rows[0]) & (sheet.cells.index <= block.rows[1])
    short = as_text(sheet.cells[inside & np.isin(sheet.filled, (1, 2))])
    lines = {
        number: stated.meant(" ".join(filter(None, row)))
        for number, row in short.items()
        if _is_section(list(filter(None, row)), "year" in given)
    }
    if not lines:
        return {}
    body = sheet.cells[inside & (sheet.filled > 1)].drop(list(lines), errors="ignore")
    keys = body[[column.at for each in roles.values() for column in each]].ffill()
    header = pd.Series(sheet.row(max(block.header, default=0)), dtype=object)
    keys = keys[keys.ne(header[keys.columns]).any(axis=1)]
    found: dict[str, dict[int, str]] = {}
    for role in ("sex", "year", "quantity", "population"):
        repeats = bool(keys.assign(all=0).duplicated().any())
        labels = {number: _label(line, role, repeats) for number, line in lines.items()}
        labels = {number: label for number, label in labels.items() if label}
        if not labels or role in given:
            continue
        if min(labels) > body.index.min():
            # The first section is named in the title, or in words that are not known.
            before = [line for number, line in lines.items() if number < body.index.min()]
            first = before or (list(block.title) if role == "population" else [])
            if not before and (not first or _is_caption(sheet, min(labels))):
                _refuse_captions(sheet, block, role, labels)
            labels = {block.rows[0] - 1: first[-1], **labels} if first else labels
        found[role] = labels
        choices = ["", *labels.values()]
        keys[role] = [choices[at] for at in np.searchsorted(list(labels), keys.index)]
    return found


def _is_caption(sheet: Sheet, number: int) -> bool:
    """Say whether a line touches the row above it, and not the one below."""
    return any(sheet.row(number - 1)) and not any(sheet.row(number + 1))


def _refuse_captions(sheet: Sheet, block: Block, role: str, labels: dict[int, str]) -> None:
    """Refuse labels that follow their rows: none comes before the first, and one after the last."""
    if role != "population" and any(getattr(says(line), role) for line in block.title):
        return
    for row in sheet.texts(block.rows[1] + 1, block.rows[1] + 1, 1).values():
        line = " ".join(filter(None, row))
        label = "" if mentions(line, "imprint") else _label(line, role, repeats=True)
        if label and label not in labels.values():
            first = option("rows", (block.rows[0], min(labels) - 1))
            raise JaxmortError(
                f"{sheet.source}: {labels[min(labels)]!r} could be about the rows above it or "
                "those below. Put each label above its rows, or read one part at a time, as in "
                f"{first}."
            )


def _is_section(filled: list[str], has_years: bool) -> bool:
    if filled and is_calendar_year(filled[-1]) and not any(map(is_age, filled)):
        return not has_years and not any(map(is_number, filled[:-1]))
    return not any(is_value(cell) or is_age(cell) for cell in filled)


def _label(line: str, role: str, repeats: bool) -> str:
    """Return what a line says of `role`, or the empty string.

    Unknown words start a section only if the labels of the rows come again, which `repeats` says.
    """
    said = says(line)
    if role == "sex" and parse_sex(line):
        return line
    if said.rest and not repeats:
        return ""
    if role == "population":
        return said.rest and (said.rest if any(said.facts) else line)
    if role == "quantity":
        return line if said.quantity and not said.rest else ""
    return getattr(said, role)
