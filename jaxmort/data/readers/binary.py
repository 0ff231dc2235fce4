"""Excel workbooks and Parquet files."""

import io
import warnings
import zipfile
from pathlib import PurePath

import pandas as pd

from jaxmort.data.readers.cells import (
    HEADER_SEARCH_ROWS,
    Sheet,
    header_score,
    no_header,
    quantity_in,
)
from jaxmort.data.readers.columns import role_of
from jaxmort.data.readers.options import ReadOptions, option
from jaxmort.data.readers.sources import MAX_FILE_BYTES
from jaxmort.errors import JaxmortError, extra, listing, require_choice, warn

MAX_ROWS = 200_000_000


def parquet_sheet(content: bytes, source: str, path: PurePath) -> Sheet:
    parquet = extra("pyarrow.parquet", "parquet")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        frame = file.read().to_pandas() if file.metadata.num_rows <= MAX_ROWS else None
    except Exception as error:  # Arrow has no one class for damage.
        raise JaxmortError(f"{source} is not a readable Parquet file: {error}") from None
    if frame is None:
        raise JaxmortError(f"{source} is over the limit of {MAX_ROWS:,} rows.")
    return Sheet(
        frame
        if isinstance(frame.index, pd.RangeIndex) or not any(frame.index.names)
        else frame.reset_index(),
        source,
        path.stem,
    )


def workbook_sheets(
    content: bytes, source: str, path: PurePath, options: ReadOptions
) -> list[Sheet]:
    """The chosen worksheets, or all that hold a table and say what is in it."""
    extra("openpyxl", "excel")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            small = sum(member.file_size for member in archive.infolist()) <= MAX_FILE_BYTES
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            book = small and pd.read_excel(
                io.BytesIO(content),
                sheet_name=None,
                header=None,
                dtype=object,
                keep_default_na=False,
                na_values=[""],
                engine="openpyxl",
            )
    except Exception as error:  # Nor has openpyxl.
        raise JaxmortError(f"{source} is not a readable .xlsx workbook: {error}") from None
    if not book:
        raise JaxmortError(f"{source} unpacks to over the limit of {MAX_FILE_BYTES >> 30} GiB.")
    for name in options.sheets:
        require_choice(f"sheet of {source}:", name, book)
    found = {
        name: _sheet(
            book[name], f"{source} [{name}]", name if len(book) > 1 else path.stem, options
        )
        for name in options.sheets or book
    }
    if len(found) > 1 and not options.sheets:
        tables = {name: sheet for name, sheet in found.items() if sheet}
        found = {
            name: sheet
            for name, sheet in tables.items()
            if len(tables) == 1
            or quantity_in(name)
            or {"deaths", "exposure"} & set(map(role_of, sheet.frame.columns))
        }
        if passed := tables.keys() - found.keys():
            warn(
                f"{source}: passed over the sheets {listing(sorted(passed))}, whose names do not "
                f"say what they hold. Choose with {option('sheets', 'NAME')}."
            )
    if not found or not all(found.values()):
        raise no_header(source)
    return [sheet for sheet in found.values() if sheet]


def _sheet(cells: pd.DataFrame, source: str, label: str, options: ReadOptions) -> Sheet | None:
    cells = cells.dropna(axis=1, how="all")
    rows = (
        cells.head(HEADER_SEARCH_ROWS)
        .map(lambda cell: "" if pd.isna(cell) else str(cell).strip())
        .to_numpy()
        .tolist()
    )
    scores = [header_score(row, options) for row in rows]
    if max(scores, default=0) < 2:
        return None
    at = scores.index(max(scores))
    names = [cell or f"column {position + 1}" for position, cell in enumerate(rows[at])]
    frame = cells.iloc[at + 1 :].set_axis(names, axis=1)
    return Sheet(
        frame.set_axis(frame.index + 1), source, label, " ".join(" ".join(row) for row in rows[:at])
    )
