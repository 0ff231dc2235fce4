"""The cells of an .ods workbook.

Spreadsheet programs pad a sheet with a million repeated empty rows. The libraries for this format
lay out every cell up to the last that has a value, so the filled cells are taken from the XML.
"""

import io
from typing import Any
from xml.etree import ElementTree

from jaxmort.data.readers.options import require_few_cells

_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)


def open_document(xml: bytes, source: str) -> dict[str, dict[tuple[int, int], Any]]:
    """Return the filled cells of each worksheet, by row and column."""
    book: dict[str, dict[tuple[int, int], Any]] = {}
    cells: dict[tuple[int, int], Any] = {}
    row = filled = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag == f"{_TABLE}table":
            book[element.get(f"{_TABLE}name", "")], cells, row = cells, {}, 0
        elif element.tag == f"{_TABLE}table-row":
            height, column = int(element.get(f"{_TABLE}number-rows-repeated", 1)), 0
            for cell in element:
                width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                if (value := _value(cell)) != "":
                    require_few_cells(filled := filled + height * width, source)
                    for down in range(row, row + height):
                        cells |= {(down, column + right): value for right in range(width)}
                column += width
            row += height
            element.clear()
    return book


def _value(cell: ElementTree.Element) -> Any:
    """Return a cell's number, date or text. An error such as #REF! stays as its text."""
    is_error = any(key.endswith("value-type") and kind == "error" for key, kind in cell.items())
    if (number := cell.get(f"{_OFFICE}value")) is not None and not is_error:
        return float(number)
    for gap in (
        *cell.iter(f"{_TEXT}line-break"),
        *cell.iter(f"{_TEXT}tab"),
        *cell.iter(f"{_TEXT}s"),
    ):
        gap.text = " "
    text = " ".join("".join(line.itertext()) for line in cell.findall(f"{_TEXT}p"))
    return cell.get(f"{_OFFICE}date-value", "")[:10] or text
