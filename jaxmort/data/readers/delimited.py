"""Delimited text: find the header and the delimiter, and return the cells as written."""

import csv
import io
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.readers.columns import role_of
from jaxmort.data.readers.numbers import could_be_thousands
from jaxmort.data.readers.options import ReadOptions, require_few_cells
from jaxmort.data.readers.sheet import (
    HEADER_SEARCH_ROWS,
    Sheet,
    column_names,
    header_score,
    no_header,
)
from jaxmort.errors import JaxmortError, warn

_LARGE = 1_000_000
_DELIMITERS = (",", ";", "\t", "|", " ")
# From version 3.1 on, pandas always rounds correctly, and warns if it is asked to.
_EXACT_FLOATS: dict[str, Any] = (
    {"float_precision": "round_trip"}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    else {}
)


def read_delimited(text: str, source: str, label: str, options: ReadOptions) -> Sheet:
    """The table as strings, indexed by line number."""
    # CDC WONDER follows its table with pages of notes.
    if "---" in text:
        text, *notes = re.split(r'\n"?---"?[\t,]*\n', text, maxsplit=1)
        if "Show Suppressed: False" in "".join(notes):
            warn(
                f"{source} hides the rows with under ten deaths, so sums are too low. Export it "
                "with suppressed values shown, or without the split by cause."
            )
    lines = text.split("\n", HEADER_SEARCH_ROWS)[:HEADER_SEARCH_ROWS]
    candidates = [
        (score > 1, delimiter != " ", score, -number, -rank, cells)
        for number, line in enumerate(lines)
        for rank, delimiter in enumerate(_DELIMITERS)
        if len(cells := _split(line[:100_000], delimiter)) > 1
        for score in [header_score(cells, options)]
    ]
    *_, score, number, rank, header = max(candidates, default=(False, False, 0, 0, 0, []))
    if score < 2:
        raise no_header(source, lines[0])
    number, delimiter = -number, _DELIMITERS[-rank]
    names = column_names(header, _split(lines[number - 1][:100_000], delimiter) if number else [])
    body = "".join(text.split("\n", number + 1)[number + 1 :])
    spare, title = 8, " ".join(lines[:number])
    require_few_cells((body.count("\n") + 1) * (len(names) + spare), source)
    if (tidy := _tidy_table(body, names, delimiter, options)) is not None:
        return Sheet(tidy.set_axis(tidy.index + number + 2), source, label, title, delimiter)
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
        title,
        delimiter,
    )


def _tidy_table(
    body: str, names: list[str], delimiter: str, options: ReadOptions
) -> pd.DataFrame | None:
    """A large table of plain numbers, several times faster than through strings; else None."""
    numeric = [role_of(name) in ("deaths", "exposure", "rate") for name in names]
    if (
        len(body) < _LARGE
        or delimiter not in ",\t"
        or options.decimal == ","
        or options.columns
        or not any(numeric)
    ):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=delimiter,
            header=None,
            dtype={at: float if is_number else "category" for at, is_number in enumerate(numeric)},
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=delimiter != "\t",
            **_EXACT_FLOATS,
        )
    except ValueError:
        return None
    if frame.shape[1] != len(names):
        return None
    doubtful = any(
        could_be_thousands(frame[at].to_numpy())
        for at in np.flatnonzero(numeric)
        if role_of(names[at]) != "rate"
    )
    return None if doubtful else frame.set_axis(names, axis=1)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t"), [])
