"""What to advise when several rows fall in one cell."""

import itertools

import pandas as pd

from jaxmort.data.labels import is_total
from jaxmort.data.readers.label_columns import distinct, mapped
from jaxmort.data.readers.layout import COUNTS, ROW_KEYS, Layout
from jaxmort.data.readers.options import option
from jaxmort.data.readers.sheet import Sheet
from jaxmort.data.vocabulary import mentions

RECORDS = (
    "may have a row for each person or policy. Such records must first be tabulated into "
    "deaths and exposures by year and age."
)
# The most columns that are tried together as the cause of duplicates, and the most in all.
_MOST_TOGETHER, _MOST_TRIED = 3, 10


def splitting_advice(sheet: Sheet, layout: Layout, rows: pd.DataFrame) -> str:
    """Name the fewest unused columns that tell the rows apart, and the options that use them."""
    used = {field.column for field in layout.fields}.union(*layout.roles.values())
    cells = sheet.between(*layout.rows).iloc[rows["at"]]
    keys = rows[list(ROW_KEYS)].reset_index(drop=True)
    others = {at: mapped(cells[at]) for at in range(sheet.width) if at not in used}
    is_binary = "deaths" in rows and rows["deaths"].dropna().isin([0, 1]).all()
    if is_binary and not any(
        2 <= len(each.categories) <= 20 and not keys.assign(_=each).duplicated().any()
        for each in others.values()
    ):
        return f"The table {RECORDS}"
    classes = [at for at, each in others.items() if 2 <= len(each.categories) <= len(cells) / 2]
    classes = sorted(classes, key=lambda at: not others[at][0][:1].isalpha())[:_MOST_TRIED]
    for count in range(1, _MOST_TOGETHER + 1):
        for chosen in itertools.combinations(classes, count):
            if not keys.assign(**{f"_{at}": others[at] for at in chosen}).duplicated().any():
                return _advice({layout.names[at]: distinct(others[at]) for at in chosen}, rows)
    if sheet.head:
        return "Keep one row for each cell."
    part = option("rows", _first_run(keys, cells))
    return f"Keep one row for each cell, or read a part of the rows, as in {part}."


def _first_run(keys: pd.DataFrame, cells: pd.DataFrame) -> tuple[int, int]:
    first, again = cells.index.min(), cells.index[keys.duplicated().to_numpy()].min()
    return int(first), int(max(first, again - 1))


def _advice(labels: dict[str, list[str]], rows: pd.DataFrame) -> str:
    names: str | list[str] = list(labels) if len(labels) > 1 else next(iter(labels))
    one = {name: next(filter(is_total, each), each[0]) for name, each in labels.items()}
    ways = [
        f"keep them apart with {option('group_by', names)}",
        f"or keep one with {option('where', one)}",
    ]
    if set(COUNTS) & set(rows.columns):
        ways.insert(0, f"add them up with {option('sum_over', names)}")
    is_select = any(mentions(name, "select") for name in labels)
    return (
        f"The rows are split by {' and '.join(map(repr, labels))}"
        f"{', as in a select table' * is_select}: {', '.join(ways)}."
    )
