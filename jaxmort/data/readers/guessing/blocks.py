"""Where the tables of a sheet are. Each is a title, a header, and the rows up to the next."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmort.data.readers.guessing.header import DEEPEST_HEADER, first_header
from jaxmort.data.readers.guessing.lines import count_known, is_data, is_heading
from jaxmort.data.readers.guessing.siblings import differences, other_words
from jaxmort.data.readers.headings import says
from jaxmort.data.readers.options import ReadOptions, option
from jaxmort.data.readers.sheet import TOP_ROWS, Sheet, as_text
from jaxmort.data.vocabulary import mentions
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
    is_stated = bool(header or rows)
    if sheet.head:
        if header and header[1] != (top[0], top[-1]):
            raise JaxmortError(f"{sheet.source} names its own columns, so leave out header=.")
        blocks = [Block(top, _title(sheet, top[0]), (top[-1] + 1, sheet.last_row))]
    elif header:
        first, last = header[1]
        stated = tuple(range(first, (last or 0) + 1)) if first else ()
        detected = _with_captions(sheet, list(_blocks_from(sheet, top)), is_stated) if top else []
        same = [block for block in detected if block.header == stated]
        blocks = same or [next(_blocks_from(sheet, stated))]
    else:
        blocks = _with_captions(sheet, list(_blocks_from(sheet, top)), is_stated) if top else []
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


def _with_captions(sheet: Sheet, blocks: list[Block], is_stated: bool) -> list[Block]:
    """Give each table the text below it, if that is where the tables are told apart.

    Unless the user has chosen a table, refuse text that could belong to either neighbour.
    """
    if len(blocks) < 2:
        return blocks
    below = [_lines_below(sheet, block) for block in blocks]
    captions = [tuple(lines.values()) for lines in below]
    if not _tell_apart(captions, blocks[0].title):
        return blocks
    # A caption that touches its table, and has a gap below it, is sure.
    if all(max(lines) < block.rows[1] for lines, block in zip(below[:-1], blocks, strict=False)):
        return [block._replace(title=each) for block, each in zip(blocks, captions, strict=True)]
    if is_stated:
        return [blocks[0], *(block._replace(title=()) for block in blocks[1:])]
    first = option("rows", (blocks[0].rows[0], min(below[0]) - 1))
    raise JaxmortError(
        f"{sheet.source}: {captions[0][-1]!r} could be about the table above it or the one below. "
        f"Put each title above its table, or read one table at a time, as in {first}, and name "
        "it with population= and sex= (--label-sex)."
    )


def _tell_apart(captions: list[tuple[str, ...]], first_title: tuple[str, ...]) -> bool:
    """Say whether the lines below the tables differ in something that the first title lacks."""

    def facts(lines: tuple[str, ...], kind: str) -> frozenset[str]:
        said = [says(line) for line in lines if not mentions(line, "imprint")]
        return frozenset(getattr(each, kind) for each in said) - {""}

    for kind in ("sex", "year", "quantity"):
        found = [facts(each, kind) for each in captions]
        if all(found) and len(set(found)) > 1 and len(facts(first_title, kind)) != 1:
            return True
    are_single = all(sum(not mentions(line, "imprint") for line in each) == 1 for each in captions)
    return are_single and differences(captions).are_names and not any(map(other_words, first_title))


def _lines_below(sheet: Sheet, block: Block) -> dict[int, str]:
    """Return the lines of text after the last row of data in a block."""
    rows = as_text(sheet.between(*block.rows).iloc[-TOP_ROWS:])
    notes = list(itertools.takewhile(lambda number: not is_data(rows[number]), reversed(rows)))
    return {number: " ".join(filter(None, rows[number])) for number in reversed(notes)}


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
    """Say whether a row heads a table. A line such as `Sex: male` heads only a section."""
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
