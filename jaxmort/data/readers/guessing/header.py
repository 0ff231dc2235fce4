"""Which rows make a header: the last run of headings before the data, less any titles."""

import itertools

from jaxmort.data.labels import parse_sex
from jaxmort.data.readers.guessing.lines import (
    count_known,
    facts_in,
    is_data,
    is_heading,
    is_numbering,
)
from jaxmort.data.readers.guessing.merged_cells import spread
from jaxmort.data.readers.headings import FACTS, label_role, says
from jaxmort.data.readers.numbers import is_number
from jaxmort.data.readers.sheet import Sheet

Lines = dict[int, list[str]]
# The cells of one column in the rows of a header.
Stack = tuple[str, ...]
DEEPEST_HEADER = 5
# A title may have a few rows of numbers. More are data, and no header comes after those.
_MOST_ROWS_OF_NUMBERS = 2


def first_header(sheet: Sheet, lines: Lines) -> tuple[int, ...]:
    """Return the rows of the first header among these lines, or none."""
    run: list[int] = []
    headless = 0
    for number, row in lines.items():
        above = lines[run[-1]] if run else []
        is_below_header = count_known(above) >= 2
        if is_below_header and (is_numbering(row) or _is_lone_sex(row)):
            continue
        # Small counts can look like ages, but a header has only one row of ages.
        repeats_ages = all(len(facts_in(each, "age")) > 1 for each in (above, row))
        if is_heading(row, strict=is_below_header) and not repeats_ages:
            run.append(number)
        elif is_data(row) and run:
            return _without_titles(sheet, lines, run, row)
        elif (headless := headless + is_data(row)) > _MOST_ROWS_OF_NUMBERS:
            return ()
    return ()


def _is_lone_sex(row: list[str]) -> bool:
    return sum(map(bool, row)) == 1 and parse_sex("".join(row)) is not None


def _without_titles(sheet: Sheet, lines: Lines, run: list[int], data: list[str]) -> tuple[int, ...]:
    """Take the fewest rows that tell the columns apart, and any above that add to them."""
    upwards = [number for number in reversed(lines) if number <= run[-1]][:DEEPEST_HEADER]
    rows = list(itertools.takewhile(run.__contains__, upwards))

    def stacks(depth: int) -> list[Stack]:
        return list(zip(*spread([lines[number] for number in rows[:depth][::-1]]), strict=True))

    def count_repeats(depth: int) -> int:
        pairs = zip(stacks(depth), data, strict=True)
        headed = [stack for stack, cell in pairs if any(stack) and is_number(cell)]
        return len(headed) - len(set(headed))

    depth = min(range(1, len(rows) + 1), key=count_repeats)
    for number in rows[depth:]:
        # A title that was not quoted falls into cells at its commas, but seldom into as many.
        is_full = sheet.widths.get(number, 0) >= sheet.widths.get(rows[0], 0)
        if not _adds_to(lines[number], stacks(depth), is_full):
            break
        depth += 1
    return tuple(rows[:depth][::-1])


def _adds_to(row: list[str], stacks: list[Stack], is_full: bool) -> bool:
    """Say whether a row says of the columns what the headings below it do not."""
    below = [cell for stack in stacks for cell in stack]
    if not count_known(below):
        return count_known(row) > bool(row[0] and not label_role(row[0]))
    is_plain = (not row[0] or label_role(row[0])) and not any(says(cell).rest for cell in row)
    if not (is_full or is_plain) or any(map(_clashes, row, stacks)):
        return False
    new_facts = [facts_in(row, kind) for kind in FACTS if not facts_in(below, kind)]
    fills_a_blank = any(
        label_role(cell) or (at and says(cell).quantity)
        for at, cell in enumerate(row)
        if not any(stacks[at])
    )
    # The rows below may give only the units.
    names_the_ages = "age" in set(map(label_role, row)) - set(map(label_role, below))
    has_axis = facts_in(below, "year") or facts_in(below, "age")
    return (
        any(len(facts) >= (1 if is_plain else 2) for facts in new_facts)
        or fills_a_blank
        or (names_the_ages and not has_axis and count_known(row) > 1)
    )


def _clashes(cell: str, stack: Stack) -> bool:
    """Say whether a cell names one kind of label above a heading of another kind."""
    role = label_role(cell)
    said = [kind for kind in FACTS if facts_in(stack, kind)]
    said += ["sex"] * ("sex" in map(label_role, stack))
    return role in FACTS and bool(said) and role not in said
