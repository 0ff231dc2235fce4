"""The cells of a file in any format, before anything is known of their meaning."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile

import numpy as np
import pandas as pd

from jaxmort.data.labels import text_of

# How far down a sheet its first header is looked for, in rows that are not empty.
TOP_ROWS = 60
# So many lines below a table are searched for notes.
_MOST_NOTES = 5


@dataclass(frozen=True)
class Sheet:
    """A grid of cells. Its rows are numbered as in the file, and its columns from 0."""

    cells: pd.DataFrame
    # The name of the file for messages, with the worksheet in brackets.
    source: str
    # The name of the worksheet, or of a file that has only one.
    label: str
    # The header and the titles above it, where the format sets them apart from the cells.
    head: Mapping[int, list[str]] = field(default_factory=dict)
    # What the format or the publisher says that the table holds. It counts as a title.
    note: str = ""
    # The name of the workbook that holds a worksheet.
    file: str = ""
    delimiter: str = ","
    # How many cells each of the first lines of a text has, empty ones included.
    widths: Mapping[int, int] = field(default_factory=dict)
    # The number of each column in its worksheet, from 1, where the empty ones are left out.
    places: tuple[int, ...] = ()
    # The text of the workbook's worksheets of notes.
    book_notes: str = ""

    def place(self, at: int) -> str:
        """Name a column by its place, counted as a spreadsheet does."""
        return f"column {self.places[at] if len(self.places) == self.width else at + 1}"

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    @property
    def is_worksheet(self) -> bool:
        """Say whether the sheet is one of several in a workbook."""
        return self.file not in ("", self.label)

    @property
    def last_row(self) -> int:
        return int(self.cells.index[-1]) if len(self.cells) else max(self.head, default=0)

    @cached_property
    def top(self) -> dict[int, list[str]]:
        """Return the first rows that are not empty, as text."""
        return dict(self.head) | self.texts(1, None, TOP_ROWS)

    @cached_property
    def filled(self) -> np.ndarray:
        """Count the cells of each row that are not empty."""
        return self.cells.notna().to_numpy().sum(axis=1)

    def between(self, first: int, last: int | None) -> pd.DataFrame:
        """Return the cells of these rows, both included."""
        start, stop = np.searchsorted(self.cells.index, [first, (last or self.last_row) + 1])
        return self.cells.iloc[start:stop]

    def texts(self, first: int, last: int | None, most: int) -> dict[int, list[str]]:
        """Return at most so many rows that are not empty, as text."""
        return as_text(self.between(first, last).iloc[: 5 * most], most)

    def notes_below(self, last: int) -> list[str]:
        """Return the lines of text right below a table that ends in this row."""
        rows = self.texts(last + 1, None, _MOST_NOTES).values()
        return ["".join(row) for row in takewhile(lambda row: sum(map(bool, row)) == 1, rows)]

    def row(self, number: int) -> list[str]:
        found = self.top if number in self.top else as_text(self.between(number, number), 1)
        return found.get(number, [""] * self.width)


def as_text(cells: pd.DataFrame, most: int | None = None) -> dict[int, list[str]]:
    """Return the rows that are not empty as text, by their numbers."""
    rows: dict[int, list[str]] = {}
    for number, row in zip(cells.index.tolist(), cells.to_numpy(object).tolist(), strict=True):
        if len(rows) != most and any(texts := list(map(text_of, row))):
            rows[number] = texts
    return rows


def named_sheet(frame: pd.DataFrame, source: str, label: str, note: str = "") -> Sheet:
    """Make a sheet of a table whose columns have names. They are row 0, above the records."""
    levels = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    head = {at + 1 - len(levels): list(map(text_of, names)) for at, names in enumerate(levels)}
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Sheet(cells, source, label, head, note)
