"""CSV files: exact, safe to open in a spreadsheet, and several times faster than pandas."""

from pathlib import Path

import numpy as np
import orjson
import pandas as pd

# Rows are turned into text this many at a time, to bound the memory.
_ROWS_AT_ONCE = 50_000


def write_csv(table: pd.DataFrame, path: Path) -> None:
    with path.open("wb") as file:
        file.write(b",".join(_label(name) for name in table.columns) + b"\n")
        for start in range(0, len(table), _ROWS_AT_ONCE):
            rows = table.iloc[start : start + _ROWS_AT_ONCE]
            file.write(_lines([_cells(column) for _, column in rows.items()]))


def _lines(columns: list[np.ndarray]) -> bytes:
    """Lay the cells side by side at a fixed width, then squeeze out the padding."""
    layout = [
        (f"{part}{i}", kind)
        for i, c in enumerate(columns)
        for part, kind in (("cell", c.dtype), ("end", "S1"))
    ]
    rows = np.empty(len(columns[0]), dtype=layout)
    for index, column in enumerate(columns):
        rows[f"cell{index}"] = column
        rows[f"end{index}"] = b"," if index < len(columns) - 1 else b"\n"
    return rows.tobytes().translate(None, b"\0")


def _cells(column: pd.Series) -> np.ndarray:
    if column.dtype == np.float64 and not np.isinf(column).any():
        # JSON has the shortest digits that read back to the same number.
        text = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)
        return np.array(text[1:-1].replace(b"null", b"").split(b","), dtype="S25")
    codes, labels = pd.factorize(column)
    return np.array([*map(_label, labels.tolist()), b""])[codes]


def _label(value: object) -> bytes:
    text = str(value)
    if isinstance(value, str) and text.startswith(("=", "+", "-", "@", "\t", "\r")):
        text = "'" + text  # A spreadsheet would run it as a formula.
    if any(special in text for special in ',"\n\r'):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()
