"""Spreadsheets: .xlsx, .xls and .ods."""

import io
import re
import warnings
import zipfile
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.readers.open_document import open_document
from jaxmort.data.readers.options import ReadOptions, require_few_cells
from jaxmort.data.readers.sheet import Sheet
from jaxmort.data.readers.sources import MAX_FILE_BYTES, unzipped
from jaxmort.errors import JaxmortError, extra, require_choice

# The cells of each worksheet that are not empty, by row and column.
Book = dict[str, dict[tuple[int, int], Any]]


def workbook_sheets(
    content: bytes, source: str, path: PurePath, options: ReadOptions
) -> list[Sheet]:
    """Return the chosen worksheets, or all of them."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            book = _zipped(content, source) if content.startswith(b"PK") else _old_excel(content)
    except JaxmortError:
        raise
    except Exception as error:  # The libraries have no one class for damage.
        raise JaxmortError(f"{source} is not a readable workbook: {error!r}") from None
    for name in options.sheets:
        require_choice(f"sheet of {source}:", name, book)
    return [
        _sheet(book[name], f"{source} [{name}]", name if len(book) > 1 else path.stem, path.stem)
        for name in options.sheets or book
    ]


def _zipped(content: bytes, source: str) -> Book:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise JaxmortError(f"{source} unpacks to over the limit of {MAX_FILE_BYTES >> 30} GiB.")
        # Reading each member first proves that its stated size is true.
        members = {member.filename: unzipped(archive, member) for member in archive.infolist()}
    if "content.xml" in members:
        return open_document(members["content.xml"], source)
    uncomputed = any(re.search(rb"</f>(?:<v ?/>|<v></v>)?</c>", each) for each in members.values())
    book, formulas = _excel(content, True), _excel(content, False) if uncomputed else {}
    # A formula without a value stays as its text, and is refused as a number.
    return {name: formulas.get(name, {}) | cells for name, cells in book.items()}


def _excel(content: bytes, computed: bool) -> Book:
    """Read a workbook row by row, so that a stray cell far away costs no memory."""
    book, cells = (
        extra("openpyxl", "excel").load_workbook(io.BytesIO(content), True, data_only=computed),
        {},
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        cells[sheet.title] = {
            (row, column): value
            for row, values in enumerate(sheet.iter_rows(values_only=True))
            for column, value in enumerate(values)
            if value is not None
        }
    return cells


def _old_excel(content: bytes) -> Book:
    xlrd = extra("xlrd", "excel")
    book = xlrd.open_workbook(file_contents=content, ragged_rows=True, logfile=io.StringIO())
    return {
        sheet.name: {
            (row, column): xlrd.error_text_from_code[cell.value]
            if cell.ctype == xlrd.XL_CELL_ERROR
            else cell.value
            for row in range(sheet.nrows)
            for column, cell in enumerate(sheet.row(row))
        }
        for sheet in book.sheets()
    }


def _sheet(cells: dict[tuple[int, int], Any], source: str, label: str, file: str) -> Sheet:
    """Lay out the rows and columns that hold anything, under their own numbers."""
    cells = {at: _whole(value) for at, value in cells.items() if value != ""}
    rows, columns = (np.unique([at[axis] for at in cells]).astype(int) for axis in (0, 1))
    require_few_cells(len(rows) * len(columns), source)
    grid = np.full((len(rows), len(columns)), None, object)
    places = (
        np.searchsorted(each, [at[axis] for at in cells])
        for axis, each in enumerate((rows, columns))
    )
    grid[tuple(places)] = np.array(list(cells.values()), object)
    frame = pd.DataFrame(grid, rows + 1, dtype=object)
    return Sheet(frame, source, label, file=file, places=tuple((columns + 1).tolist()))


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value
