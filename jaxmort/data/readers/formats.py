"""Read the tables of one file, whatever its format."""

import re
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.data.labels import quantity_in
from jaxmort.data.panels import Panel
from jaxmort.data.readers import hmd
from jaxmort.data.readers.binary import parquet_sheet, r_sheets, stata_sheet
from jaxmort.data.readers.choice import sheet_tables
from jaxmort.data.readers.delimited import delimited_sheets
from jaxmort.data.readers.guessing.stated import NoTableError
from jaxmort.data.readers.joining import Table, named_by_titles
from jaxmort.data.readers.numbers import is_number
from jaxmort.data.readers.options import ReadOptions, option
from jaxmort.data.readers.publishers import decoded, without_wonder_notes
from jaxmort.data.readers.px import code_page, is_px, px_sheet
from jaxmort.data.readers.sheet import Sheet
from jaxmort.data.readers.sources import Source, decode
from jaxmort.data.readers.workbooks import workbook_sheets
from jaxmort.errors import JaxmortError, listing, warn, with_warnings_held

# A worksheet with fewer numbers than this holds notes, and is passed over without a warning.
_FEWEST_NUMBERS = 10


class Contents(NamedTuple):
    """What one file held. Its `kind` is `hmd`, `text`, `workbook` or `binary`."""

    kind: str
    panels: list[Panel]
    tables: list[Table]
    credit: str = ""


def read_source(
    source: Source, quantity: str | None, options: ReadOptions, alone: bool
) -> Contents:
    """Read a file that is known to hold `quantity`, if that is not None."""
    kind, content, name, path = "binary", source.content(), source.name, source.inner_path
    if content.startswith(b"PAR1"):
        sheets = [parquet_sheet(content, name, path)]
    elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        kind, sheets = "workbook", workbook_sheets(content, name, path, options)
    elif content.startswith((b"X\n\0", b"RDX")):
        sheets = r_sheets(content, name, path)
    elif content.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        sheets = [stata_sheet(content, name, path)]
    elif is_px(text := decode(content, name, options.encoding or code_page(content))):
        kind, sheets = "text", [px_sheet(text, name, path.stem)]
    elif (heading := hmd.find_heading(text)) and not options.span("header", name):
        panels = hmd.hmd_panels(text, heading, source, options, quantity)
        return Contents("hmd", panels, [], hmd.credit(heading, panels))
    else:
        credit = "CDC WONDER" if "wonder.cdc.gov" in text[-20_000:] else ""
        return _contents("text", _text_tables(text, source, quantity, options, alone), credit)
    tables = _book_tables(sheets, name, quantity, options, alone)
    is_one_a_sheet = len({table.sheet.source for table in tables}) == len(tables)
    return _contents(kind, named_by_titles(tables) if is_one_a_sheet else tables)


def _contents(kind: str, tables: list[Table], credit: str = "") -> Contents:
    return Contents(kind, [panel for table in tables for panel in table.panels], tables, credit)


def _text_tables(
    text: str, source: Source, quantity: str | None, options: ReadOptions, alone: bool
) -> list[Table]:
    """Read a text by the likeliest delimiter that gives a table."""
    text, notes = without_wonder_notes(text)
    failures: list[JaxmortError] = []
    for sheet in delimited_sheets(text, source.name, source.inner_path.stem, options):
        # CDC WONDER's counts of people are for 1 July.
        sheet = (
            replace(sheet, note="mid-year")
            if re.search("wonder.cdc.gov|Show Suppressed", notes)
            else sheet
        )
        try:
            tables = with_warnings_held(partial(_tables, sheet, quantity, options, alone))()
        except JaxmortError as error:
            if not failures and not isinstance(error, NoTableError):
                raise
            # The likeliest delimiter's error is the one to show.
            failures.append(error)
            continue
        if "Show Suppressed: False" in notes and any(map(_may_lack_rows, tables)):
            warn(
                f"{source.name} hides the rows with under ten deaths, so sums are too low. Export "
                "it with suppressed values shown, or without the split by cause."
            )
        return tables
    raise failures[0]


def _may_lack_rows(table: Table) -> bool:
    """Say whether rows may have been left out: the grid has holes, or is a sum over causes."""
    deaths = [panel.values for panel in table.panels if panel.quantity == "deaths"]
    return "part" in table.proposal.layout.roles or any(np.isnan(each).any() for each in deaths)


def _tables(sheet: Sheet, quantity: str | None, options: ReadOptions, alone: bool) -> list[Table]:
    return sheet_tables(decoded(sheet), quantity, options, alone)


def _book_tables(
    sheets: list[Sheet], name: str, quantity: str | None, options: ReadOptions, alone: bool
) -> list[Table]:
    """Read the chosen worksheets, or all that hold a table and say what is in it."""
    notes = [sheet for sheet in sheets if _count_numbers(sheet) < _FEWEST_NUMBERS]
    text = "\n".join(" ".join(row) for sheet in notes for row in sheet.top.values())
    sheets = [replace(sheet, book_notes=text) for sheet in sheets]
    if len(sheets) == 1 or options.sheets:
        alone &= len(sheets) == 1
        return [table for sheet in sheets for table in _tables(sheet, quantity, options, alone)]
    # Where some worksheets say what they hold, what is said of the file is only for those.
    some_say = any(quantity_in(sheet.label) for sheet in sheets)
    tables, passed = [], []
    for sheet in sheets:
        is_meant = not some_say or quantity_in(sheet.label)
        sheet = sheet if is_meant else replace(sheet, file="")
        try:
            tables += with_warnings_held(
                partial(_tables, sheet, quantity if is_meant else None, options, False)
            )()
        except JaxmortError as error:
            if not isinstance(error, NoTableError) and is_meant and _count_numbers(sheet):
                raise
            passed.append((_count_numbers(sheet), sheet.label, error))
    if not tables:
        raise max(passed, key=lambda each: each[0])[2]
    if lost := [label for count, label, _ in passed if count >= _FEWEST_NUMBERS]:
        warn(
            f"{name}: passed over the sheets {listing(lost)}, which hold no table that says what "
            f"is in it. Choose with {option('sheets', lost[0])}."
        )
    return tables


def _count_numbers(sheet: Sheet) -> int:
    return sum(is_number(cell) for row in sheet.top.values() for cell in row)
