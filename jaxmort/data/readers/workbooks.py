"""Spreadsheets: .xlsx, .xls and .ods."""

import io
import re
import warnings
import zipfile
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.labels import quantity_in
from jaxmort.data.readers.columns import life_table_role, role_of
from jaxmort.data.readers.options import ReadOptions, option, require_few_cells
from jaxmort.data.readers.sheet import (
    HEADER_SEARCH_ROWS,
    Sheet,
    column_names,
    header_score,
    no_header,
)
from jaxmort.data.readers.sources import MAX_FILE_BYTES, unzipped
from jaxmort.errors import JaxmortError, extra, listing, require_choice, warn

# The cells of each worksheet that are not empty, by row and column.
Book = dict[str, dict[tuple[int, int], Any]]


def workbook_sheets(
    content: bytes, source: str, path: PurePath, options: ReadOptions
) -> list[Sheet]:
    """The chosen worksheets, or all that hold a table and say what is in it."""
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
            or {"deaths", "exposure", "rate"} & set(map(role_of, sheet.frame.columns))
            or any(map(life_table_role, sheet.frame.columns))
        }
        if passed := tables.keys() - found.keys():
            warn(
                f"{source}: passed over the sheets {listing(sorted(passed))}, whose names do not "
                f"say what they hold. Choose with {option('sheets', 'NAME')}."
            )
    if not found or not all(found.values()):
        raise no_header(source)
    return [sheet for sheet in found.values() if sheet]


def _zipped(content: bytes, source: str) -> Book:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise JaxmortError(f"{source} unpacks to over the limit of {MAX_FILE_BYTES >> 30} GiB.")
        # Reading each member first proves that its stated size is true.
        members = {member.filename: unzipped(archive, member) for member in archive.infolist()}
    if "content.xml" in members:
        return _open_document(content, members["content.xml"], source)
    uncomputed = any(re.search(rb"</f>(?:<v ?/>|<v></v>)?</c>", each) for each in members.values())
    book, formulas = _excel(content, True), _excel(content, False) if uncomputed else {}
    # A formula without a value stays as its text, and is refused as a number.
    return {name: formulas.get(name, {}) | cells for name, cells in book.items()}


def _excel(content: bytes, computed: bool) -> Book:
    """Row by row, so that a stray cell far away costs no memory."""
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


def _open_document(content: bytes, xml: bytes, source: str) -> Book:
    if b'value-type="error"' in xml:
        raise JaxmortError(f"{source} has cells with errors, such as #REF!. Correct or empty them.")
    # The library lays out every cell up to the last that has a value.
    used = xml[: xml.rfind(b"office:value-type")]
    rows = used.count(b"<table:table-row") + sum(
        map(int, re.findall(rb'rows-repeated="(\d+)"', used))
    )
    inner = re.findall(rb'columns-repeated="(\d+)"[^>]*/>\s*<table:table-cell', used)
    require_few_cells(rows * max(map(int, inner), default=1), source)
    book = extra("python_calamine", "excel").CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {
        name: {
            (row, column): value
            for row, values in enumerate(
                book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            )
            for column, value in enumerate(values)
        }
        for name in book.sheet_names
    }


def _sheet(
    cells: dict[tuple[int, int], Any], source: str, label: str, options: ReadOptions
) -> Sheet | None:
    cells = {at: _whole(value) for at, value in cells.items() if value != ""}
    rows, columns = (sorted({at[axis] for at in cells}) for axis in (0, 1))
    require_few_cells(len(rows) * len(columns), source)
    grid = np.full((len(rows), len(columns)), None, object)
    places = (
        np.searchsorted(each, [at[axis] for at in cells])
        for axis, each in enumerate((rows, columns))
    )
    grid[tuple(places)] = np.array(list(cells.values()), object)
    top = [
        ["" if cell is None else str(cell).strip() for cell in row]
        for row in grid[:HEADER_SEARCH_ROWS]
    ]
    scores = [header_score(row, options) for row in top]
    if max(scores, default=0) < 2:
        return None
    at = scores.index(max(scores))
    names = column_names(top[at], top[at - 1] if at else [])
    frame = pd.DataFrame(grid[at + 1 :], np.array(rows[at + 1 :]) + 1, names, object)
    return Sheet(frame, source, label, " ".join(" ".join(row) for row in top[:at]))


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value
