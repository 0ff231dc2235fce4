"""Delimited text: find the header and the delimiter, and return the cells as written."""

import csv
import io
import re

import pandas as pd

from jaxmort.data.readers.columns import role_of
from jaxmort.data.readers.options import ReadOptions, column_option
from jaxmort.errors import JaxmortError

HEADER_SEARCH_LINES = 60
_DELIMITERS = (",", ";", "\t", "|", " ")


def header_score(cells: list[str], options: ReadOptions) -> int:
    """How many cells of a row name a column that jaxmort knows."""
    named = {name.lower() for name in options.columns.values()}
    return sum(role_of(cell) is not None or cell.strip().lower() in named for cell in cells)


def read_delimited(text: str, source: str, options: ReadOptions) -> tuple[pd.DataFrame, str]:
    """The table as strings, indexed by line number, and its delimiter."""
    lines = text.split("\n", HEADER_SEARCH_LINES)[:HEADER_SEARCH_LINES]
    candidates = [
        (header_score(cells, options), -number, -rank, cells)
        for number, line in enumerate(lines)
        for rank, delimiter in enumerate(_DELIMITERS)
        if len(cells := _split(line[:100_000], delimiter)) > 2
    ]
    score, number, rank, header = max(candidates, default=(0, 0, 0, []))
    if score < 2:
        raise JaxmortError(
            f"{source} has no header with year, age, deaths and exposure. If the columns have "
            f"other names, give them, as in {column_option('age')}."
        )
    number, delimiter = -number, _DELIMITERS[-rank]
    names = [cell.strip() or f"column {position + 1}" for position, cell in enumerate(header)]
    body = "".join(text.split("\n", number + 1)[number + 1 :])
    spare = 8
    try:
        frame = pd.read_csv(
            io.StringIO(body),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(len(names) + spare),
            index_col=False,
            dtype=object,
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=delimiter != "\t",
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError, IndexError) as error:
        reason = re.sub(r"line (\d+)", lambda m: f"line {int(m[1]) + number + 1}", str(error))
        raise JaxmortError(f"{source} is not a well-formed table: {reason.strip()}") from None
    frame.index += number + 2
    overflow = frame.iloc[:, len(names) :].notna().any(axis=1)
    numeric = frame[overflow].map(lambda cell: str(cell).strip().isdigit()).sum(axis=1) > 1
    if numeric.any():
        raise JaxmortError(
            f"{source}: line {numeric.idxmax()} has more cells than the header. "
            "Quote any value that contains the delimiter."
        )
    return frame.iloc[:, : len(names)].set_axis(names, axis=1), delimiter


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t"), [])
