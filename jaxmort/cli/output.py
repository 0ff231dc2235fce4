"""What a command prints and writes."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from jaxmort.report.csv_file import write_csv
from jaxmort.report.matrices import write_workbook


def show(table: pd.DataFrame, rows: int | None = 20) -> None:
    text = table.head(rows or len(table)).to_string(index=False, float_format=_number, na_rep="")
    print(text)
    if rows and len(table) > rows:
        print(f"... and {len(table) - rows} more rows")


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1e5 else f"{value:.5g}"


def write_tables(tables: Mapping[str, pd.DataFrame], folder: Path, format: str = "csv") -> None:
    for name, table in tables.items():
        if format == "csv":
            write_csv(table, folder / f"{name}.csv")
        elif format == "xlsx":
            write_workbook(table, folder / f"{name}.xlsx")
        else:
            table.to_parquet(folder / f"{name}.parquet", index=False)


def closing_line(summary: pd.DataFrame, folder: Path) -> str:
    fits, failed, flagged = summary[["n_fits", "n_failed", "n_flagged"]].sum()
    return f"{fits} fits, {failed} failed, {flagged} weak or on a boundary. Results are in {folder}"
