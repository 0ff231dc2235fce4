"""A table of cells from any format, and how its header is found."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from jaxmort.data.labels import is_calendar_year, parse_age, parse_sex, parse_year, quantity_in
from jaxmort.data.readers.columns import life_table_role, role_of
from jaxmort.data.readers.options import ReadOptions, column_option
from jaxmort.data.series import SEXES
from jaxmort.data.vocabulary import words_of
from jaxmort.errors import JaxmortError

HEADER_SEARCH_ROWS = 60


@dataclass(frozen=True)
class Sheet:
    """`label` is the name of the file or worksheet, and `title` what stands above the header."""

    frame: pd.DataFrame
    source: str
    label: str
    title: str = ""
    delimiter: str = ","


def across(cells: list[str]) -> str | None:
    """What a matrix with this header has along the top: `year` or `age`."""
    for name, test in (("year", is_calendar_year), ("age", parse_age)):
        found = [at for at, cell in enumerate(cells) if at and test(cell)]
        if len(found) < 2 or (parse_age(cells[0]) and not test(cells[0])):
            continue
        starts = [(parse_year if name == "year" else parse_age)(cells[at]).start for at in found]  # type: ignore[union-attr]
        others = sum(bool(cell.strip()) for cell in cells[found[0] :]) - len(found)
        rising = len(set(starts)) == len(starts) and starts in (
            sorted(starts),
            sorted(starts)[::-1],
        )
        if (
            rising
            and others <= 3
            and (name == "year" or (starts[0] < 100 and found[0] <= len(found) + 1))
        ):
            return name
    return None


@functools.lru_cache(4096)
def compound(name: str) -> dict[str, str]:
    """What a heading such as `deaths.female` or `men 2017` says; empty unless it is two things."""
    parts: dict[str, str] = {}
    for word in words_of(name).split():
        quantity, sex = quantity_in(word), parse_sex(word)
        role = "year" if is_calendar_year(word) else "quantity" if quantity else sex and "sex"
        if not role or role in parts:
            return {}
        parts[role] = quantity or sex or word
    return parts if len(parts) > 1 else {}


def header_score(cells: list[str], options: ReadOptions) -> int:
    """How much a row looks like a header: 2 or more is one."""
    if cells and "\\" in cells[0] and across(cells):
        # Eurostat names all its dimensions in the first cell.
        return len(cells[0])
    named = {name.lower() for name in options.columns.values()}
    roles = sum(
        bool(role_of(cell) or compound(cell) or life_table_role(cell))
        or cell.strip().lower() in named
        for cell in cells
    )
    # A row of data may say "total" or "female" more than once, but has numbers too.
    if any(cell.strip().isdigit() for cell in cells):
        roles -= sum(role_of(cell) in SEXES for cell in cells)
    repeats_years = sum(map(is_calendar_year, cells)) > 3 and all(
        is_calendar_year(c) or not c.strip() for c in cells
    )
    return max(roles, 3 * repeats_years, 2 * (len(cells) > 2 and across(cells) is not None))


def column_names(header: list[str], above: list[str]) -> list[str]:
    """Headings that repeat are told apart by the merged cells of the row above."""
    names = [cell.strip() for cell in header]
    filled = [name for name in names if name]
    if len(set(filled)) < len(filled):
        upper: Iterator[str] = itertools.accumulate(
            (cell.strip() for cell in [*above, *[""] * len(names)]), lambda a, b: b or a
        )
        joined = [f"{top} {name}" for top, name in zip(upper, names, strict=False)]
        names = [both if compound(both) else name for both, name in zip(joined, names, strict=True)]
    return [name or f"column {position + 1}" for position, name in enumerate(names)]


def no_header(source: str, first_row: str = "") -> JaxmortError:
    found = f" It begins with {first_row[:100]!r}." if first_row else ""
    return JaxmortError(
        f"{source} has neither a header with year, age, deaths and exposure, nor years along the "
        f"top.{found} If the columns have other names, give two of them, as in "
        f"{column_option('age')}."
    )
