"""Delimited text: find the header and the delimiter, and return the cells as written."""

import csv
import io
import re

import pandas as pd

from jaxmort.data.readers.cells import HEADER_SEARCH_ROWS, Sheet, header_score, no_header
from jaxmort.data.readers.options import ReadOptions
from jaxmort.errors import JaxmortError

_DELIMITERS = (",", ";", "\t", "|", " ")


def read_delimited(text: str, source: str, label: str, options: ReadOptions) -> Sheet:
    """The table as strings, indexed by line number."""
    # CDC WONDER follows its table with pages of notes.
    text = re.split(r'\n"?---"?[\t,]*\n', text, maxsplit=1)[0] + "\n"
    lines = text.split("\n", HEADER_SEARCH_ROWS)[:HEADER_SEARCH_ROWS]
    candidates = [
        (score > 1, delimiter != " ", score, -number, -rank, cells)
        for number, line in enumerate(lines)
        for rank, delimiter in enumerate(_DELIMITERS)
        if len(cells := _split(line[:100_000], delimiter)) > 2
        for score in [header_score(cells, options)]
    ]
    *_, score, number, rank, header = max(candidates, default=(False, False, 0, 0, 0, []))
    if score < 2:
        raise no_header(source)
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
    if frame[len(names)].notna().mean() > 0.9:
        # R's write.table gives the row labels no heading.
        names.insert(0, "column 0")
    overflow = frame.iloc[:, len(names) :].notna().any(axis=1)
    numeric = frame[overflow].map(lambda cell: str(cell).strip().isdigit()).sum(axis=1) > 1
    if numeric.any():
        raise JaxmortError(
            f"{source}: line {numeric.idxmax()} has more cells than the header. "
            "Quote any value that contains the delimiter."
        )
    return Sheet(
        frame.iloc[:, : len(names)].set_axis(names, axis=1),
        source,
        label,
        " ".join(lines[:number]),
        delimiter,
    )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t"), [])
