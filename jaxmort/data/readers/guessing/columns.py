"""The columns of a table, each with its heading and a sample of its cells."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxmort.data.labels import is_calendar_year, is_total, is_unknown, parse_year, text_of
from jaxmort.data.readers.guessing.blocks import Block
from jaxmort.data.readers.guessing.lines import is_value
from jaxmort.data.readers.guessing.merged_cells import spread
from jaxmort.data.readers.headings import Heading, indicators_say, is_named, label_role, says
from jaxmort.data.readers.label_columns import mapped
from jaxmort.data.readers.sheet import Sheet
from jaxmort.errors import JaxmortError

# Rows that are looked at from the top of a table, and as many again from all over it.
_SAMPLE = 150
_MOST_INDICATORS = 50


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, as detection sees it."""

    at: int
    # What options and messages call it.
    name: str
    # Its cell in each row of the header, after merged cells are spread and labels are mapped.
    headings: tuple[str, ...]
    # Some of its cells, from the rows that have numbers.
    sample: list[str]
    cells: pd.Series
    # Its name by place, such as `column 3`.
    place: str

    @cached_property
    def text(self) -> str:
        return " ".join(filter(None, self.headings))

    @cached_property
    def own(self) -> str:
        """Return the lowest heading. Of a corner such as `GEO/AGE`, that is the first half."""
        lowest = next(filter(None, reversed(self.headings)), "")
        first = lowest.replace("\\", "/").split("/")[0]
        return first if label_role(first) or is_named(first, "place") else lowest

    @cached_property
    def role(self) -> str | None:
        """Return the kind of label that the heading names, such as `age`."""
        if any(says(self.own).facts) and self.is_numeric:
            # A word such as Age may stand above the ages that head the columns.
            return None
        roles = list(filter(None, map(label_role, (self.own, *self.headings[::-1]))))
        if {"age", "year"} <= set(roles):
            # One of the two is a unit, or names what runs along the top.
            return "year" if any(map(is_calendar_year, self.filled[:9])) else "age"
        if set(roles) == {"year"} and self.heading.symbol:
            # Below e(x), the word years is a unit.
            return "year" if any(map(is_calendar_year, self.filled[:9])) else None
        return roles[0] if roles else None

    @cached_property
    def heading(self) -> Heading:
        """Merge what the rows of the header say. A lower row wins, since it is the more exact."""
        parts = [says(cell) for cell in self.headings]
        merged = Heading(*(next(filter(None, each[::-1]), "") for each in zip(*parts, strict=True)))
        if merged.symbol == "q" and self.own.casefold() == "rate":
            # Below q(x), this word is a unit.
            merged = merged._replace(quantity="probability")
        return merged._replace(rest=" ".join(part.rest for part in parts if part.rest))

    @cached_property
    def is_doubtful(self) -> bool:
        """Say whether unknown words qualify a known one, as in `expected deaths`."""
        return any(any(part.facts) and part.rest for part in map(says, self.headings))

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.sample if cell]

    @cached_property
    def is_numeric(self) -> bool:
        some = self.filled[:: 1 + len(self.filled) // 30]
        return 2 * sum(is_value(cell) for cell in some) > len(some)

    @cached_property
    def numbers(self) -> np.ndarray:
        return rough_numbers(self.filled)

    @cached_property
    def labels(self) -> pd.Categorical:
        """Return all of the column's cells as text."""
        return mapped(self.cells)

    @property
    def counts_rows(self) -> bool:
        """Say whether the column may merely number the rows."""
        if is_named(self.own, "counter"):
            return True
        first = self.numbers[:_SAMPLE]
        return not self.text and len(first) > 1 and first[0] <= 1 and (np.diff(first) == 1).all()

    def count_quantities(self, meanings: Mapping[str, str | None]) -> int:
        """Count the quantities that its labels plainly name, as those of an indicator do."""
        labels = {meanings.get(each.casefold()) or each for each in self.filled}
        if len(labels) > _MOST_INDICATORS:
            return 0
        return len({said.quantity for said in indicators_say(labels) if not said.rest} - {""})

    def share(self, test: Callable[[str], object], meanings: Mapping[str, str | None]) -> float:
        """Return the share of its cells that pass a test, totals and unknowns aside."""
        labels = Counter(meanings.get(each.casefold(), each) for each in self.filled)
        counts = {each: n for each, n in labels.most_common(120) if each and not _is_no_class(each)}
        return sum(n for each, n in counts.items() if test(each)) / max(sum(counts.values()), 1)


def rough_numbers(cells: list[str]) -> np.ndarray:
    """Read the plainer cells as numbers, which is enough to tell rates from counts."""
    found = []
    for cell in cells:
        with contextlib.suppress(ValueError):
            found.append(float(cell.rstrip("%*").replace(",", ".")))
    return np.array(found)[np.isfinite(found)]


def _is_no_class(label: str) -> bool:
    return is_total(label) or is_unknown(label)


def table_columns(sheet: Sheet, block: Block, meanings: Mapping[str, str | None]) -> list[Column]:
    """Describe each column. `meanings` are the user's labels, in lower case."""
    header = spread([sheet.row(number) for number in block.header]) or [[""] * sheet.width]
    body = sheet.between(*block.rows)
    scattered = np.random.default_rng(0).integers(len(body) or 1, size=_SAMPLE * bool(len(body)))
    chosen = np.union1d(np.arange(min(len(body), _SAMPLE)), scattered).astype(int)
    rows = [list(map(text_of, row)) for row in body.iloc[chosen].to_numpy(object).tolist()]
    rows = [row for row in rows if _has_value(row)]
    if not rows:
        raise JaxmortError(f"{sheet.source} has a header but no rows of data.")
    rows = _without_notes(rows)
    stacks = list(zip(*header, strict=True))
    names = [" ".join(filter(None, stack)) for stack in stacks]
    counts = Counter(names)
    columns = [
        Column(
            at,
            name if name and counts[name] == 1 else sheet.place(at),
            tuple(as_meant(cell, meanings) for cell in stack),
            [row[at] for row in rows],
            body[at],
            sheet.place(at),
        )
        for at, (name, stack) in enumerate(zip(names, stacks, strict=True))
    ]
    for column in columns:
        if len({parse_year(each) for cell in column.headings if (each := says(cell).year)}) > 1:
            _require_nested_years(column, sheet)
    return columns


def as_meant(heading: str, meanings: Mapping[str, str | None]) -> str:
    """Put the stated meaning for a heading, or for words within it."""
    if whole := meanings.get(heading.casefold()):
        return whole
    known = [label for label, meaning in meanings.items() if meaning and label[:1].isalpha()]
    if not known:
        return heading
    # All are replaced in one pass, so that two labels can change places.
    choices = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
    return re.sub(
        rf"(?<![^\W\d_])(?:{choices})(?![^\W\d_])",
        lambda word: meanings.get(word[0].casefold()) or word[0],
        heading,
        flags=re.IGNORECASE,
    )


def _require_nested_years(column: Column, sheet: Sheet) -> None:
    years = [year for cell in column.headings if (year := parse_year(says(cell).year))]
    if not years[0].start <= years[-1].start < years[0].start + (years[0].width or 1):
        raise JaxmortError(f"{sheet.source}: the heading {column.text!r} gives two years.")


def _without_notes(rows: list[list[str]]) -> list[list[str]]:
    """Drop the last rows if they are shorter than those above, as a note with a number is."""
    lengths = [next(at for at in reversed(range(len(row))) if is_value(row[at])) for row in rows]
    least = np.quantile(lengths[: (1 + len(lengths)) // 2], 0.1, method="lower")
    return rows[: 1 + max(at for at, length in enumerate(lengths) if length >= least)]


def _has_value(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and any(is_value(cell) for cell in reversed(filled))
