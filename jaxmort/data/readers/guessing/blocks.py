"""Where the tables of a sheet are. Each is a title, a header, and the rows up to the next."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmort.data.readers.guessing.header import DEEPEST_HEADER, first_header
from jaxmort.data.readers.guessing.lines import count_known, is_data, is_heading
from jaxmort.data.readers.headings import says
from jaxmort.data.readers.options import ReadOptions
from jaxmort.data.readers.sheet import TOP_ROWS, Sheet, as_text
from jaxmort.errors import JaxmortError


class Block(NamedTuple):
    """The rows of a header, the lines of text above it, and the rows below it."""

    header: tuple[int, ...]
    title: tuple[str, ...]
    rows: tuple[int, int]


def find_blocks(sheet: Sheet, options: ReadOptions) -> list[Block]:
    """Return the sheet's tables, or the one whose header or rows are stated."""
    header, rows = (options.span(name, sheet.source) for name in ("header", "rows"))
    top = _top_header(sheet)
    if sheet.head:
        if header and header[1] != (top[0], top[-1]):
            raise JaxmortError(f"{sheet.source} names its own columns, so leave out header=.")
        blocks = [Block(top, _title(sheet, top[0]), (top[-1] + 1, sheet.last_row))]
    elif header:
        first, last = header[1]
        stated = tuple(range(first, (last or 0) + 1)) if first else ()
        blocks = [next(_blocks_from(sheet, stated))]
    else:
        blocks = list(_blocks_from(sheet, top)) if top else []
    if not rows:
        return blocks
    first, last = rows[1]
    above = [block for block in blocks if block.rows[0] <= first]
    if first > sheet.last_row or (blocks and not above):
        raise JaxmortError(
            f"{sheet.source} has no data in row {first}: the rows to read lie below the header, "
            f"and the last is {sheet.last_row}."
        )
    return [block._replace(rows=(first, last or sheet.last_row)) for block in above[-1:]]


def top_title(sheet: Sheet) -> tuple[str, ...]:
    """Return the title of the sheet's first table, which may be about the later ones too."""
    header = _top_header(sheet)
    return _title(sheet, header[0]) if header else ()


def _top_header(sheet: Sheet) -> tuple[int, ...]:
    if sheet.head:
        return tuple(number for number in sheet.head if number <= 0) or (max(sheet.head),)
    if found := first_header(sheet, sheet.top):
        return found
    # A header without data is still a header, which makes for a plainer error.
    rows = itertools.takewhile(lambda number: not is_data(sheet.top[number]), sheet.top)
    return tuple(number for number in rows if count_known(sheet.top[number]) >= 2)[:1]


def _blocks_from(sheet: Sheet, header: tuple[int, ...]) -> Iterator[Block]:
    """Yield the table of this header and those below. A header printed on each page starts none."""
    title = _title(sheet, header[0]) if header else ()
    passed = max(header, default=0)
    for start in _possible_starts(sheet, header):
        if start <= passed:
            continue
        later = first_header(sheet, sheet.texts(start, None, 4 * DEEPEST_HEADER))
        if not later or not _is_whole_header(sheet.row(later[-1]), sheet.row(header[-1])):
            continue
        passed, its_title = later[-1], _title(sheet, later[0])
        is_same = list(map(sheet.row, later)) == list(map(sheet.row, header))
        if not is_same or any(any(says(line).facts) for line in its_title if line not in title):
            yield Block(header, title, (header[-1] + 1, later[0] - 1))
            header, title = later, its_title
    yield Block(header, title, (max(header, default=0) + 1, sheet.last_row))


def _possible_starts(sheet: Sheet, header: tuple[int, ...]) -> list[int]:
    """List the rows of headings that follow a gap or a title, or that begin as the header does."""
    if not header or sheet.cells.empty:
        return []
    numbers = sheet.cells.index.to_numpy()
    starts = np.append(False, (sheet.filled[:-1] <= 1) | (np.diff(numbers) > 1))
    top = sheet.row(header[0])
    if corner := next(filter(None, top), None):
        starts |= (sheet.cells[top.index(corner)] == corner).to_numpy()
    rows = as_text(sheet.cells[starts & (sheet.filled > 1) & (numbers > header[-1])])
    return [number for number, row in rows.items() if is_heading(row, strict=True)]


def _is_whole_header(row: list[str], first: list[str]) -> bool:
    """A line such as `Sex: male` heads a section, and not a table."""
    return count_known(row) >= 2 and sum(map(bool, row)) >= min(3, sum(map(bool, first)))


def _title(sheet: Sheet, header: int) -> tuple[str, ...]:
    """Return the lines between a header and the data or the top of the sheet above it."""
    lines = {number: row for number, row in sheet.head.items() if number < header}
    if header > 1:
        lines |= sheet.texts(max(1, header - TOP_ROWS), header - 1, TOP_ROWS)
    title = itertools.takewhile(
        lambda row: is_heading(row, strict=False) or not is_data(row), reversed(lines.values())
    )
    return tuple(" ".join(filter(None, row)) for row in title)[::-1]
