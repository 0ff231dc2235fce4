"""Tables as age-by-year matrices, and as workbooks with a sheet for each series."""

import itertools
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import pandas as pd

from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError, extra, keywords_checked, require_choice
from jaxmort.report.folder import new_file

_VALUES = ("rate", "improvement", "residual", "qx", "value", "deaths")
_LABELS = ("population", "sex", "model", "component", "parameter", "measure", "level")


@documented
def to_matrix(table: pd.DataFrame, column: str | None = None) -> pd.DataFrame:
    """Any table with ages and years, with the ages down and the years or cohorts across.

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
    `upper`. Any other table is written as it is, on one sheet.

    Args:
        column: Which values, as for `to_matrix`.

    Returns:
        Nothing.

    Examples:
        >>> jm.write_workbook(fit.rates(), "rates.xlsx")
    """
    book, used = extra("openpyxl", "excel").Workbook(), set()
    book.remove(book.active)
    for title, frame in _sheets(table, column):
        stem = re.sub(r"[\\/*?:\[\]']", "_", title)
        names = (stem[:31] if n == 1 else f"{stem[:25]} ({n})" for n in itertools.count(1))
        used.add((name := next(each for each in names if each.lower() not in used)).lower())
        sheet = book.create_sheet(name)
        for row in [
            list(frame.columns),
            *frame.astype(object).where(frame.notna(), None).to_numpy().tolist(),
        ]:
            sheet.append(row)
        for cell in itertools.chain(*sheet.iter_rows(max_col=len(_LABELS) + 1)):
            # A name that begins with "=" is text, not a formula.
            cell.data_type = "s" if cell.data_type == "f" else cell.data_type
    with new_file(Path(path), overwrite) as scratch:
        book.save(scratch)


def _sheets(table: pd.DataFrame, column: str | None) -> Iterator[tuple[str, pd.DataFrame]]:
    if not is_matrix(table) or "draw" in table:
        if len(table) >= 1 << 20:
            raise JaxmortError(
                f"{len(table):,} rows do not fit on a worksheet. Use CSV or Parquet."
            )
        yield "table", table
        return
    for key, rows in table.groupby(["population", "sex"], sort=False):
        bounds = [name for name in ("lower", "upper") if name in rows and column is None]
        for name in (column, *bounds):
            yield (
                " ".join([*key, *[str(name)] * (name in bounds)]),
                to_matrix(rows, name).reset_index(),
            )
