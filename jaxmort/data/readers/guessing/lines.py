"""What kind of line a row of cells is: headings, data, or neither."""

import itertools
from collections import Counter
from collections.abc import Iterable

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
from jaxmort.data.readers.headings import label_role, says
from jaxmort.data.readers.numbers import is_mark, is_marked_number, is_number

# The usual widths of age groups, and the widest step between years in a header, in years.
_AGE_STEPS, _YEAR_STEP = (1, 4, 5, 10), 10


def is_age(cell: str) -> bool:
    age = parse_age(cell)
    return age is not None and age.start <= MAX_AGE and not is_calendar_year(cell)


def is_value(cell: str) -> bool:
    return is_number(cell) or is_mark(cell) or is_marked_number(cell)


def count_known(cells: Iterable[str]) -> int:
    """Count the cells that name a role, a quantity, a sex, a year or an age."""
    return sum(bool(label_role(cell) or any(says(cell).facts)) for cell in cells if cell)


def facts_in(cells: Iterable[str], kind: str) -> set[str]:
    """Return the quantities, sexes, years or ages that the cells name."""
    return {getattr(says(cell), kind) for cell in cells} - {""}


def is_numbering(row: list[str]) -> bool:
    """Say whether a row only numbers the columns, as printed tables do below their header."""
    cells = [cell.strip("()") for cell in row if cell]
    return len(cells) > 2 and cells == list(map(str, range(1, len(cells) + 1)))


def is_data(row: list[str]) -> bool:
    """Say whether a row has a value beside an age, a year or another value."""
    filled = [cell for cell in row if cell]
    values = [at for at, cell in enumerate(filled) if is_value(cell)]
    others = [cell for at, cell in enumerate(filled) if at not in values[-1:]]
    return bool(values) and (len(values) > 1 or any(map(parse_age, others)))


def is_heading(row: list[str], strict: bool) -> bool:
    """Say whether a row has words, years or ages in order, and no other numbers.

    Counts can look like years or ages. Where data may well come next, be `strict` about them.
    """
    if not any(row[1:]):
        return False
    numbers = [cell for cell in row if is_number(cell)]
    ages = [age.start for cell in row if is_age(cell) and (age := parse_age(cell))]
    # Among numbers, an x after the first cell marks a value that is withheld.
    names = [cell for at, cell in enumerate(row) if cell != "x" or not (at and numbers)]
    is_named = any(map(label_role, names))
    if any(map(is_mark, row[1:])) and not is_named:
        return False
    if not numbers:
        return is_named or len(set(ages)) != 1
    begins_with_label = parse_age(row[0]) or is_total(row[0]) or is_unknown(row[0])
    if begins_with_label and not (is_named and len(numbers) > 1):
        return False
    if all(map(is_calendar_year, numbers)):
        return is_named or (not ages and (not strict or _are_close_years(numbers)))
    # In a row of data, a sex may come between the age and the numbers.
    after_age = next((b for a, b in itertools.pairwise(filter(None, row)) if is_age(a)), "")
    if not all(map(is_age, numbers)) or parse_sex(after_age) in ("female", "male"):
        return False
    if strict and not is_named:
        return _are_regular_ages(ages)
    return _are_ordered_ages(ages, fewest=2 if is_named or not row[0] else 3)


def _are_close_years(cells: list[str]) -> bool:
    years = sorted({year.start for cell in cells if (year := parse_year(cell))})
    return all(b - a <= _YEAR_STEP for a, b in itertools.pairwise(years))


def _are_regular_ages(ages: list[float]) -> bool:
    """Say whether the ages rise by the usual steps, and each comes about equally often."""
    counts = Counter(ages)
    if len(counts) < 3 or len(set(counts.values())) > 2:
        return False
    return bool(np.isin(np.diff(list(counts)), _AGE_STEPS).mean() > 0.7)


def _are_ordered_ages(ages: list[float], fewest: int) -> bool:
    steps = np.diff(list(dict.fromkeys(ages)))
    return len(steps) + 1 >= fewest and bool(max((steps > 0).mean(), (steps < 0).mean()) > 0.8)
