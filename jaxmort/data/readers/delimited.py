"""Split delimited text into a sheet of cells."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.readers.headings import label_role, says
from jaxmort.data.readers.numbers import could_be_thousands, is_mark, is_marked_number, is_number
from jaxmort.data.readers.options import ReadOptions, require_few_cells
from jaxmort.data.readers.sheet import TOP_ROWS, Sheet
from jaxmort.errors import JaxmortError

# From this many characters on, a plain table is parsed straight into numbers.
_LARGE = 1_000_000
_DELIMITERS = (",", ";", "\t", "|", " ")
# This matches the space in `99 716`, but not one after a year or after decimals.
_THOUSANDS_SPACE = re.compile(
    r"(?<=\d)(?<!\d{4})(?<![.,]\d)(?<![.,]\d\d)(?<![.,]\d{3}) (?=\d{3}(?!\d))"
)
# This matches `59,993.5` and `0,0021`, but not `0,15,59993` or `15,`.
_WITH_COMMAS = re.compile(r"[^,]*|\d{1,3}(?:,\d{3})+(?:\.\d+)?|[\d.]+,\d+")
# Room for lines that have more cells than any of the first.
_SPARE_COLUMNS = 8
# From version 3.1 on, pandas always rounds correctly, and warns if it is asked to.
_EXACT_FLOATS: dict[str, Any] = (
    {"float_precision": "round_trip"}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    else {}
)


def delimited_sheets(text: str, source: str, label: str, options: ReadOptions) -> Iterator[Sheet]:
    """Yield the text split by each delimiter that it may have, the likeliest first."""
    text = _without_spaces_in_numbers(text)
    lines = [line[:100_000] for line in text.split("\n", 3 * TOP_ROWS)[: 3 * TOP_ROWS]]
    splits = {mark: [_split(line, mark) for line in lines] for mark in _DELIMITERS}
    found = {mark: list(filter(None, map(_count_numbers, rows))) for mark, rows in splits.items()}
    most = max(len(found[mark]) for mark in _DELIMITERS[:-1])
    marks = [mark for mark in _DELIMITERS if 2 * len(found[mark]) > most]
    # Spaces and commas also occur within cells, so they lose a tie.
    marks.sort(key=lambda mark: (mark == " ", -np.median(found[mark]), mark == ","))
    if " " in marks and _has_commas_within_numbers(lines):
        marks.sort(key=lambda mark: mark == ",")
    for mark in marks or [max(_DELIMITERS[:-1], key=lines[0].count)]:
        rows = splits[mark]
        widths = {number: len(row) for number, row in enumerate(rows, 1)}
        width = max(widths.values()) + _SPARE_COLUMNS
        require_few_cells((text.count("\n") + 1) * width, source)
        empty = Sheet(pd.DataFrame(), source, label, delimiter=mark, widths=widths)
        yield _plain_table(text, rows, empty, options) or _any_table(text, width, empty)


def _has_commas_within_numbers(lines: list[str]) -> bool:
    """Say whether most lines with a comma end as `15   59,993` does, with a gap between numbers."""
    ends = [re.split(" {2,}", line.strip())[1:] for line in lines if "," in line]
    are_within = [bool(cells) and all(map(_WITH_COMMAS.fullmatch, cells)) for cells in ends]
    return 2 * sum(are_within) > len(are_within)


def _without_spaces_in_numbers(text: str) -> str:
    """Close up numbers such as `99 716`, where wider gaps part the columns and their headings."""
    top = text[:10_000]
    if "\t" in top or "  " not in top or not _THOUSANDS_SPACE.search(top):
        return text
    rows = [re.split(" {2,}", line.strip()) for line in text.splitlines()]
    data = [at for at, row in enumerate(rows) if len(row) > 1 and all(map(is_number, row[1:]))]
    widths = {len(rows[at]) for at in data}
    if len(widths) != 1 or not any(len(row) in widths for row in rows[: data[0]]):
        return text
    if any(" " in _THOUSANDS_SPACE.sub("", cell) for at in data for cell in rows[at][1:]):
        return text
    lines = text.splitlines()
    for at in data:
        lines[at] = "  ".join([rows[at][0], *(cell.replace(" ", "") for cell in rows[at][1:])])
    return "\n".join(lines)


def _split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t"), [])
    return [cell.strip() for cell in cells]


def _count_numbers(row: list[str]) -> int:
    """Count the cells after the first that are numbers, which a flag may follow."""
    return sum(
        is_number(cell.split(" ")[0]) or is_mark(cell) or is_marked_number(cell) for cell in row[1:]
    )


def _any_table(text: str, width: int, sheet: Sheet) -> Sheet:
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if sheet.delimiter == " " else sheet.delimiter,
            names=range(width),
            index_col=False,
            dtype=object,
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=sheet.delimiter != "\t",
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError, IndexError) as error:
        reason = str(error).strip()
        raise JaxmortError(f"{sheet.source} is not a well-formed table: {reason}") from None
    cells.index += 1
    while width > 1 and cells[width - 1].isna().all():
        width -= 1
    return _with_row_names(replace(sheet, cells=cells.iloc[:, :width]))


def _with_row_names(sheet: Sheet) -> Sheet:
    """Move a header one cell to the right if, as R writes it, the rows' names have no heading."""
    lines = [number for number, width in sheet.widths.items() if width]
    full = next((at for at, line in enumerate(lines) if sheet.widths[line] >= sheet.width), 0)
    if not full or sheet.widths[header := lines[full - 1]] != sheet.width - 1:
        return sheet
    below = sheet.between(header + 1, None).dropna(how="all")
    first = sheet.row(lines[full])
    if not first[0] or not is_number(first[-1]) or below.iloc[:, -1].notna().mean() < 0.9:
        return sheet
    cells = sheet.cells.copy()
    cells.loc[header] = [None, *cells.loc[header].iloc[:-1]]
    return replace(sheet, cells=cells, widths={**sheet.widths, header: sheet.width})


def _plain_table(
    text: str, rows: list[list[str]], sheet: Sheet, options: ReadOptions
) -> Sheet | None:
    """Parse a large long table of plain numbers, several times faster than through strings."""
    if len(text) < _LARGE or sheet.delimiter not in ",\t" or options.decimal == ",":
        return None
    if options.columns or options.header:
        return None
    header = next((at for at, row in enumerate(rows, 1) if "age" in map(label_role, row)), 0)
    quantities = [says(name).quantity for name in rows[header - 1]]
    numeric = [each in ("deaths", "exposure", "rate") for each in quantities]
    if not header or not any(numeric):
        return None
    try:
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=sheet.delimiter,
            header=None,
            skiprows=header,
            dtype={at: float if is_value else "category" for at, is_value in enumerate(numeric)},
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=sheet.delimiter != "\t",
            **_EXACT_FLOATS,
        )
    except ValueError:
        return None
    counts = [at for at, each in enumerate(quantities) if each in ("deaths", "exposure")]
    if cells.shape[1] != len(numeric) or any(
        could_be_thousands(cells[at].to_numpy()) for at in counts
    ):
        return None
    head = {
        number: (row + [""] * len(numeric))[: len(numeric)]
        for number, row in enumerate(rows[:header], 1)
        if any(row)
    }
    return replace(sheet, cells=cells.set_axis(cells.index + header + 1), head=head)
