"""The columns of a table, each with its heading and a sample of its cells."""

import contextlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxmort.data.labels import is_total, is_unknown, parse_year, text_of
from jaxmort.data.readers.guessing.blocks import Block
from jaxmort.data.readers.headings import Heading, is_named, label_role, says
from jaxmort.data.readers.label_columns import mapped
from jaxmort.data.readers.numbers import is_mark, is_number
from jaxmort.data.readers.sheet import Sheet
from jaxmort.errors import JaxmortError

# Rows that are looked at from the top of a table, and as many again from all over it.
_SAMPLE = 150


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

    @cached_property
    def text(self) -> str:
        return " ".join(filter(None, self.headings))

    @cached_property
    def own(self) -> str:
        """Its lowest heading. Of a corner such as `GEO/AGE`, the first half is the column's."""
        lowest = next(filter(None, reversed(self.headings)), "")
        first = lowest.replace("\\", "/").split("/")[0]
        return first if label_role(first) or is_named(first, "place") else lowest

    @cached_property
    def role(self) -> str | None:
        """The kind of label that its heading names."""
        return label_role(self.own) or next(
            filter(None, map(label_role, self.headings[::-1])), None
        )

    @cached_property
    def heading(self) -> Heading:
        """What all rows of the header say together. A lower row is the more exact."""
        parts = [says(cell) for cell in self.headings]
        merged = Heading(*(next(filter(None, each[::-1]), "") for each in zip(*parts, strict=True)))
        return merged._replace(rest=" ".join(part.rest for part in parts if part.rest))

    @cached_property
    def is_doubtful(self) -> bool:
        """Whether unknown words qualify a known one, as in `expected deaths` or `% female`."""
        return any(any(part.facts) and part.rest for part in map(says, self.headings))

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.sample if cell]

    @cached_property
    def is_numeric(self) -> bool:
        some = self.filled[:: 1 + len(self.filled) // 30]
        return 2 * sum(is_number(cell) or is_mark(cell) for cell in some) > len(some)

    @cached_property
    def numbers(self) -> np.ndarray:
        return rough_numbers(self.filled)

    @cached_property
    def labels(self) -> pd.Categorical:
        """All of its cells as text."""
        return mapped(self.cells)

    @property
    def counts_rows(self) -> bool:
        """Whether it may merely number the rows."""
        if is_named(self.own, "counter"):
            return True
        first = self.numbers[:_SAMPLE]
        return not self.text and len(first) > 1 and first[0] <= 1 and (np.diff(first) == 1).all()

    def share(self, test: Callable[[str], object], meanings: Mapping[str, str | None]) -> float:
        """Return the share of its distinct labels that pass a test, totals and unknowns aside."""
        labels = [meanings.get(each.casefold(), each) for each in dict.fromkeys(self.filled)][:120]
        tests = [bool(test(each)) for each in labels if each and not _is_no_class(each)]
        return sum(tests) / max(len(tests), 1)


def rough_numbers(cells: list[str]) -> np.ndarray:
    """Read the plainer cells as numbers, which is enough to tell rates from counts."""
    found = []
    for cell in cells:
        with contextlib.suppress(ValueError):
            found.append(float(cell.replace(",", ".")))
    return np.array(found)[np.isfinite(found)]


def _is_no_class(label: str) -> bool:
    return is_total(label) or is_unknown(label)


def table_columns(sheet: Sheet, block: Block, meanings: Mapping[str, str | None]) -> list[Column]:
    """Describe each column. `meanings` are the user's labels, in lower case."""
    header = _spread([sheet.row(number) for number in block.header]) or [[""] * sheet.width]
    body = sheet.between(*block.rows)
    scattered = np.random.default_rng(0).integers(len(body) or 1, size=_SAMPLE * bool(len(body)))
    chosen = np.union1d(np.arange(min(len(body), _SAMPLE)), scattered).astype(int)
    rows = [list(map(text_of, row)) for row in body.iloc[chosen].to_numpy(object).tolist()]
    rows = [row for row in rows if _has_value(row)]
    if not rows:
        raise JaxmortError(f"{sheet.source} has a header but no rows of data.")
    stacks = list(zip(*header, strict=True))
    names = [" ".join(filter(None, stack)) for stack in stacks]
    counts = Counter(names)
    columns = [
        Column(
            at,
            name if name and counts[name] == 1 else f"column {at + 1}",
            tuple(meanings.get(cell.casefold()) or cell for cell in stack),
            [row[at] for row in rows],
            body[at],
        )
        for at, (name, stack) in enumerate(zip(names, stacks, strict=True))
    ]
    for column in columns:
        if len({parse_year(each) for cell in column.headings if (each := says(cell).year)}) > 1:
            _require_nested_years(column, sheet)
    return columns


def _require_nested_years(column: Column, sheet: Sheet) -> None:
    years = [year for cell in column.headings if (year := parse_year(says(cell).year))]
    if not years[0].start <= years[-1].start < years[0].start + (years[0].width or 1):
        raise JaxmortError(f"{sheet.source}: the heading {column.text!r} gives two years.")


def _has_value(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and any(is_number(cell) or is_mark(cell) for cell in reversed(filled))


def _spread(header: list[list[str]]) -> list[list[str]]:
    """Give each column the merged cells above it."""
    rows = header[-1:]
    for row in reversed(header[:-1]):
        wide = ["" if label_role(cell) or is_named(cell, "place") else cell for cell in row]
        groups = _repeating_groups(list(zip(*rows, strict=True)))
        over = [[wide[at] for at in group if wide[at]] for group in groups]
        if all(len(cells) == 1 for cells in over):
            # One cell stands over each group, whether at its left or in its middle.
            wide = [cells[0] for cells, group in zip(over, groups, strict=True) for _ in group]
        else:
            for at in range(1, len(wide)):
                wide[at] = wide[at] or wide[at - 1]
        rows.insert(0, [cell or merged for cell, merged in zip(row, wide, strict=True)])
    return rows


def _repeating_groups(headings: Sequence[tuple[str, ...]]) -> list[list[int]]:
    """Start a new group of columns wherever a heading comes round again."""
    groups: list[list[int]] = [[]]
    for at, heading in enumerate(headings):
        if any(heading) and heading in (headings[each] for each in groups[-1]):
            groups.append([])
        groups[-1].append(at)
    return groups
