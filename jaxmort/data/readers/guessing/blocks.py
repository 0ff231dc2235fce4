"""Where the tables of a sheet are: a header is a run of headings with numbers below it."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxmort.data.labels import (
    is_calendar_year,
    is_total,
    is_unknown,
    parse_age,
    parse_sex,
    parse_year,
)
from jaxmort.data.panels import MAX_AGE
from jaxmort.data.readers.guessing.merged_cells import spread
from jaxmort.data.readers.headings import FACTS, label_role, says
from jaxmort.data.readers.numbers import is_mark, is_number
from jaxmort.data.readers.options import ReadOptions
from jaxmort.data.readers.sheet import TOP_ROWS, Sheet, as_text
from jaxmort.errors import JaxmortError

Lines = dict[int, list[str]]
_DEEPEST_HEADER = 5


class Block(NamedTuple):
    """The rows of a header, the lines of text above it, and the rows up to the next table."""

    header: tuple[int, ...]
    title: tuple[str, ...]
    rows: tuple[int, int]


def find_blocks(sheet: Sheet, options: ReadOptions) -> list[Block]:
    """Return the sheet's tables, or the one whose header or rows are stated."""
    header, rows = (options.span(name, sheet.source) for name in ("header", "rows"))
    if sheet.head:
        known = tuple(number for number in sheet.head if number <= 0) or (max(sheet.head),)
        if header and header[1] != (known[0], known[-1]):
            raise JaxmortError(f"{sheet.source} names its own columns, so leave out header=.")
        blocks = [Block(known, _title(sheet, known[0]), (known[-1] + 1, sheet.last_row))]
    elif header:
        first, last = header[1]
        blocks = list(_blocks_from(sheet, tuple(range(first, (last or 0) + 1)) if first else ()))[
            :1
        ]
    else:
        found = _first_header(sheet, sheet.top)
        blocks = list(_blocks_from(sheet, found)) if found else []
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
    header = (max(sheet.head),) if sheet.head else _first_header(sheet, sheet.top)
    return _title(sheet, header[0]) if header else ()


def is_age(cell: str) -> bool:
    age = parse_age(cell)
    return age is not None and age.start <= MAX_AGE


def _blocks_from(sheet: Sheet, header: tuple[int, ...]) -> Iterator[Block]:
    """A header that is merely printed again, as on each page, does not start a new table."""
    title = _title(sheet, header[0]) if header else ()
    passed = 0
    for start in _possible_starts(sheet, header):
        if start <= max(passed, header[-1]):
            continue
        later = _first_header(sheet, sheet.texts(start, None, 4 * _DEEPEST_HEADER), at_once=True)
        if not later or not _is_whole_header(sheet.row(later[-1]), sheet.row(header[-1])):
            continue
        passed, its_title = later[-1], _title(sheet, later[0])
        is_same = list(map(sheet.row, later)) == list(map(sheet.row, header))
        if is_same and not any(any(says(line).facts) for line in its_title if line not in title):
            continue
        yield Block(header, title, (header[-1] + 1, later[0] - 1))
        header, title = later, its_title
    yield Block(header, title, (max(header, default=0) + 1, sheet.last_row))


def _possible_starts(sheet: Sheet, header: tuple[int, ...]) -> list[int]:
    """List the rows of headings that follow a gap or a title, or that begin as the header does."""
    if not header or sheet.cells.empty:
        return []
    numbers, filled = sheet.cells.index.to_numpy(), sheet.filled
    starts = np.append(False, (filled[:-1] <= 1) | (np.diff(numbers) > 1))
    for at, cell in itertools.islice(
        filter(lambda each: each[1], enumerate(sheet.row(header[0]))), 1
    ):
        starts |= (sheet.cells[at] == cell).to_numpy()
    rows = as_text(sheet.cells[starts & (filled > 1) & (numbers > header[-1])])
    return [number for number, row in rows.items() if _is_heading(row, below_heading=True)]


def _is_whole_header(row: list[str], first: list[str]) -> bool:
    return _known_count(row) >= 2 and sum(map(bool, row)) >= min(3, sum(map(bool, first)))


def _known_count(row: list[str]) -> int:
    return sum(bool(label_role(cell) or any(says(cell).facts)) for cell in row if cell)


def _first_header(sheet: Sheet, lines: Lines, at_once: bool = False) -> tuple[int, ...]:
    """Return the rows of the first header that has data below it."""
    run: list[int] = []
    for number, row in lines.items():
        filled = [cell for cell in row if cell]
        below_heading = bool(run) and _known_count(lines[run[-1]]) >= 2
        if below_heading and len(filled) == 1 and parse_sex(filled[0]):
            continue
        # Small counts can look like ages, but a header has one row of ages.
        has_ages = below_heading and len(_facts(lines[run[-1]], "age")) > 1
        if _is_heading(row, below_heading) and not (has_ages and len(_facts(row, "age")) > 1):
            run.append(number)
        elif _is_data(row) and (run or at_once):
            return _header_in(sheet, lines, run, row) if run else ()
    # A header without data is still a header, which makes for a plainer error.
    return tuple(number for number in run if _known_count(lines[number]) >= 2 and not at_once)[-1:]


def _is_data(row: list[str]) -> bool:
    """A row of data has a value beside an age, a year or another number."""
    filled = [cell for cell in row if cell]
    values = [at for at, cell in enumerate(filled) if is_number(cell) or is_mark(cell)]
    others = [cell for at, cell in enumerate(filled) if at not in values[-1:]]
    return bool(values) and (len(values) > 1 or any(map(parse_age, others)))


def _is_heading(row: list[str], below_heading: bool) -> bool:
    """A row of headings has words, years or ages in order, but no other numbers."""
    if not any(row[1:]):
        return False
    numbers = [cell for cell in row if is_number(cell)]
    years = sorted(
        {year.start for cell in row if is_calendar_year(cell) and (year := parse_year(cell))}
    )
    ages = [age.start for cell in row if is_age(cell) and (age := parse_age(cell))]
    named = any(label_role(cell) for cell in row if cell != "x" or not numbers or cell == row[0])
    begins_with_label = bool(parse_age(row[0]) or is_total(row[0]) or is_unknown(row[0]))
    if any(map(is_mark, row[1:])) and not named:
        return False
    if not numbers:
        return named or len(set(ages)) != 1
    if begins_with_label and not (named and len(numbers) > 1):
        return False
    if all(map(is_calendar_year, numbers)):
        # Counts can look like years, but they do not follow each other closely.
        return named or (not ages and (not below_heading or max(np.diff(years), default=0) <= 10))
    if not all(map(is_age, numbers)):
        return False
    return _is_age_axis(ages, strict=below_heading and not named, short=named or not row[0])


def _is_age_axis(ages: list[float], strict: bool, short: bool) -> bool:
    """Ages run in order, perhaps several times over or with each one repeated."""
    steps = np.diff(list(dict.fromkeys(ages)))
    if strict:
        is_even = len(set(Counter(ages).values())) <= 2
        return bool(is_even and len(steps) >= 2 and np.isin(steps, (1, 4, 5, 10)).mean() > 0.7)
    is_ordered = len(steps) > 0 and max((steps > 0).mean(), (steps < 0).mean()) > 0.8
    return bool(is_ordered and (short or len(steps) >= 2))


def _header_in(sheet: Sheet, lines: Lines, run: list[int], data: list[str]) -> tuple[int, ...]:
    """Take the fewest rows that tell the columns apart, and any above that add to them."""
    order = list(lines)[: list(lines).index(run[-1]) + 1]
    rows = list(itertools.takewhile(run.__contains__, reversed(order[-_DEEPEST_HEADER:])))

    def stacks(depth: int) -> list[tuple[str, ...]]:
        return list(zip(*spread([lines[number] for number in rows[:depth][::-1]]), strict=True))

    def repeats(depth: int) -> int:
        named = [
            each
            for each, cell in zip(stacks(depth), data, strict=True)
            if any(each) and is_number(cell)
        ]
        return len(named) - len(set(named))

    depth = min(range(1, len(rows) + 1), key=repeats)
    for number in rows[depth:]:
        # Text that was not quoted falls into cells at its commas, but seldom into as many.
        is_full = sheet.widths.get(number, 0) >= sheet.widths.get(rows[0], 0)
        if not _belongs(lines[number], stacks(depth), is_full):
            break
        depth += 1
    return tuple(rows[:depth][::-1])


def _belongs(row: list[str], lower: list[tuple[str, ...]], is_full: bool) -> bool:
    """Say whether a row adds to the `lower` headings of each column, and so is not a title."""
    below = [cell for each in lower for cell in each]
    if not _known_count(below):
        return _known_count(row) > 0
    # One cell is enough if it is plain, and no title comes before it.
    is_plain = (not row[0] or bool(label_role(row[0]))) and not any(says(c).rest for c in row)
    adds_contrast = any(
        len(_facts(row, kind)) > (not is_plain) and not _facts(below, kind) for kind in FACTS
    )
    fills_blank = any(
        not any(each) and (label_role(cell) or (at and says(cell).quantity))
        for at, (each, cell) in enumerate(zip(lower, row, strict=True))
    )
    # The name of a label cannot stand over the heading of something else.
    clashes = any(
        (role := label_role(cell)) in FACTS
        and _known_count(list(each))
        and not _facts(each, role)
        and role not in map(label_role, each)
        for each, cell in zip(lower, row, strict=True)
    )
    return (is_full or is_plain) and (adds_contrast or fills_blank) and not clashes


def _facts(cells: Iterable[str], kind: str | None) -> set[str]:
    return {getattr(says(cell), str(kind)) for cell in cells} - {""}


def _title(sheet: Sheet, header: int) -> tuple[str, ...]:
    """Return the lines between a header and the data or the top of the sheet above it."""
    lines = {number: row for number, row in sheet.head.items() if number < header}
    if header > 1:
        lines |= sheet.texts(max(1, header - TOP_ROWS), header - 1, TOP_ROWS)
    title = itertools.takewhile(
        lambda row: _is_heading(row, False) or not _is_data(row), reversed(lines.values())
    )
    return tuple(" ".join(filter(None, row)) for row in title)[::-1]
