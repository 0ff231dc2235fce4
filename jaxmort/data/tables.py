"""Tidy frames from arrays. Every table that jaxmort returns is built here."""

import html
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.series import Series

Block = tuple[Series, Mapping[str, Any]]
_TIME = ("year", "cohort")


def tidy(blocks: Iterable[Block]) -> pd.DataFrame:
    """Stack blocks of rows under `population, sex`.

    The columns of a block are broadcast against each other and flattened with the first axis
    varying fastest, so (age, year) arrays come out ordered by year, then age. A column named
    `year` becomes `cohort` for cohort data.
    """
    columns: dict[str, list[tuple[np.ndarray, tuple[int, ...]]]] = {}
    for series, block in blocks:
        values = {"population": series.population, "sex": series.sex, **block}
        arrays = {name: np.asarray(value) for name, value in values.items()}
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        for name, array in arrays.items():
            label = series.time_name if name == "year" else name
            columns.setdefault(label, []).append((array, shape))
    return pd.DataFrame({name: _column(name, parts) for name, parts in columns.items()}, copy=False)


def _column(name: str, parts: list[tuple[np.ndarray, tuple[int, ...]]]) -> Any:
    if parts[0][0].dtype.kind in "UO":
        # Repeat codes, not strings: tables have millions of rows but few distinct labels.
        labels = np.concatenate([array.ravel().astype(object) for array, _ in parts])
        offsets = np.cumsum([0, *(array.size for array, _ in parts)])
        codes = [
            np.broadcast_to(offset + np.arange(array.size).reshape(array.shape), shape).ravel("F")
            for offset, (array, shape) in zip(offsets, parts, strict=False)
        ]
        return pd.Series(labels.tolist()).values.take(np.concatenate(codes))
    values = np.concatenate([np.broadcast_to(array, shape).ravel("F") for array, shape in parts])
    if name in (*_TIME, "age") and values.dtype.kind == "f":
        missing = np.isnan(values)
        if (values[~missing] % 1 == 0).all():
            whole = np.where(missing, 0, values).astype(np.int64)
            return pd.arrays.IntegerArray(whole, missing) if missing.any() else whole
    return values


def of_measure(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Note in a table which measure its values are, for the axis of its plot."""
    table.attrs["measure"] = measure
    return table


def stacked(tables: Mapping[str, pd.DataFrame], column: str = "model") -> pd.DataFrame:
    """Concatenate named tables, with the name in `column` right after `population, sex`.

    A lone table shares its values with the result.
    """
    frames = []
    for name, table in tables.items():
        frame = table.copy(deep=False)
        if column in frame:
            del frame[column]
        frame.index = pd.RangeIndex(len(frame))
        frame.insert(2, column, name)
        frames.append(frame)
    return pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]


def html_summary(result: object, table: pd.DataFrame) -> str:
    """Return what a notebook shows of a result: its description above its main table."""
    rows = table.to_html(index=False, max_rows=20, na_rep="", float_format="{:.6g}".format)
    return f"<p><strong>{html.escape(repr(result))}</strong></p>{rows}"
