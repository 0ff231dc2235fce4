"""Tables as age-by-year matrices, and as workbooks with a sheet for each series."""

import itertools
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError, extra, keywords_checked, require_choice
from jaxmort.report.folder import new_file

_VALUES = ("rate", "improvement", "residual", "qx", "value", "deaths")
_LABELS = ("population", "sex", "model", "component", "parameter", "measure", "level")
# Excel's limit on the name of a sheet, in characters.
_TITLE_LENGTH = 31
# XML cannot hold these characters.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_TITLES = re.compile(rf"[\\/*?:\[\]'\t\n\r]|{_UNWRITABLE.pattern}")


@documented
def to_matrix(table: pd.DataFrame, column: str | None = None) -> pd.DataFrame:
    """Lay out a table as a matrix, with the ages down and the years or cohorts across.

    Args:
        column: Which values. By default the table's main ones, such as `rate` or `qx`.

    Returns:
        A frame indexed by age, after any labels that vary, such as the sex.

    Examples:
        >>> jm.to_matrix(fit.rates()).loc["female"].shape
        (100, 39)
    """
    if not isinstance(table, pd.DataFrame) or not is_matrix(table):
        raise JaxmortError(
            "A matrix needs a table with age, and year or cohort, such as fit.rates()."
        )
    time = "year" if "year" in table else "cohort"
    column = column or next((name for name in _VALUES if name in table), table.columns[-1])
    require_choice("column", column, table.columns)
    rows = table.dropna(subset=["age", time])
    labels = [name for name in _LABELS if name in rows and rows[name].nunique() > 1]
    if rows.duplicated([*labels, "age", time]).any():
        raise JaxmortError("The table has several rows for an age and a year. Keep one draw.")
    return rows.pivot(index=[*labels, "age"], columns=time, values=column)


def is_matrix(table: pd.DataFrame) -> bool:
    times = [name for name in ("year", "cohort") if name in table]
    return (
        "age" in table and bool(times) and bool(table[["age", times[0]]].notna().all(axis=1).any())
    )


@keywords_checked
def write_workbook(
    table: pd.DataFrame,
    path: str | PathLike[str],
    *,
    column: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write a table to an Excel workbook, with a sheet for each series.

    A table with ages and years is laid out by `to_matrix`, with further sheets for any `lower` and
    `upper`. Any other table is written as it is, on one sheet. A population's name is shortened
    if a sheet's name cannot hold it, and a note on the sheet's first cell then gives it whole.

    Args:
        column: Which values, as for `to_matrix`.

    Returns:
        Nothing.

    Examples:
        >>> jm.write_workbook(fit.rates(), "rates.xlsx")
    """
    openpyxl = extra("openpyxl", "excel")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, population, frame in _sheets(table, column):
        sheet = book.create_sheet(title)
        for row in [
            list(frame.columns),
            *frame.astype(object).where(frame.notna(), None).to_numpy().tolist(),
        ]:
            sheet.append([_cell(openpyxl, sheet, value) for value in row])
        if not title.startswith(population):
            sheet["A1"].comment = openpyxl.comments.Comment(_escaped(population), "jaxmort")
    with new_file(Path(path), overwrite) as scratch:
        book.save(scratch)


def _cell(openpyxl: Any, sheet: Any, value: object) -> object:
    """Keep text as text, where openpyxl would take `=1+1` for a formula and `#N/A` for an error."""
    if not isinstance(value, str):
        return value
    cell = openpyxl.cell.Cell(sheet, value=_escaped(value))
    cell.data_type = "s"
    return cell


def _escaped(text: str) -> str:
    """Write control characters as Excel does, such as `_x0001_`."""
    return _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def _sheets(table: pd.DataFrame, column: str | None) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Yield the name, the population and the cells of each sheet."""
    if not is_matrix(table) or "draw" in table:
        if len(table) >= 1 << 20:
            raise JaxmortError(
                f"{len(table):,} rows do not fit on a worksheet. Use CSV or Parquet."
            )
        yield "table", "", table
        return
    bounds = [name for name in ("lower", "upper") if name in table and column is None]
    endings = {column: ""} | {name: f" {name}" for name in bounds}
    longest = max(len(f" {sex}{end}") for sex in set(table["sex"]) for end in endings.values())
    short = _short_names(table["population"].unique().tolist(), _TITLE_LENGTH - longest)
    for (population, sex), rows in table.groupby(["population", "sex"], sort=False):
        for name, ending in endings.items():
            title = f"{short[population]} {sex}{ending}"
            yield title, str(population), to_matrix(rows, name).reset_index()


def _short_names(populations: list[Any], length: int) -> dict[Any, str]:
    """Give each population a name of at most this length. Excel ignores case in comparing them."""
    names, used = {}, set()
    for population in populations:
        stem = _NOT_IN_TITLES.sub("_", str(population))
        marks = (f" ({n})" if n > 1 else "" for n in itertools.count(1))
        choices = (stem[: length - len(mark)].rstrip() + mark for mark in marks)
        names[population] = next(name for name in choices if name.lower() not in used)
        used.add(names[population].lower())
    return names
