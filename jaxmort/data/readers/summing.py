"""Adding up rows: causes, which share an exposure, or classes, which have their own."""

import re
from typing import Any

import pandas as pd

from jaxmort.data.labels import is_total
from jaxmort.data.readers.layout import COUNTS, ROW_KEYS
from jaxmort.data.vocabulary import words_of
from jaxmort.errors import JaxmortError, warn


def summed(rows: pd.DataFrame, source: str) -> pd.DataFrame:
    """Add up the counts of the rows that differ only in their parts."""
    if "rate" in rows and "exposure" in rows:
        rows = rows.assign(deaths=rows["rate"] * rows["exposure"]).drop(columns="rate")
    counts = [name for name in COUNTS if name in rows]
    if not counts:
        raise JaxmortError(f"{source}: sum_over needs counts, since rates cannot be added up.")
    parts = [name for name in rows.columns if name.startswith("part ")]
    keys = list(ROW_KEYS)
    cell = rows.groupby(keys, sort=False, observed=True).ngroup()
    for name in parts:
        labels = rows[name].astype(object)
        others = [cell, *(rows[other].cat.codes for other in parts if other != name)]
        # A total row is the sum already, withheld counts included.
        whole = labels.isin(["", *_totals(rows[counts[0]], labels, others, source)])
        kept = whole == whole.groupby(others).transform("max")
        rows, cell = rows[kept], cell[kept]
    cells = rows.groupby(keys, sort=False, observed=True)
    sums = cells[counts].sum().where(cells[counts].count().eq(cells.size(), axis=0))
    for name in set(counts) - {"deaths"}:
        if (cells[name].nunique() <= 1).all():
            sums[name] = cells[name].first()
    return sums.reset_index()


def _totals(values: pd.Series, labels: pd.Series, cells: list[pd.Series], source: str) -> list[Any]:
    """Find the labels of total rows, by their words or because they equal the others' sum."""
    distinct = labels[labels != ""].unique()
    named = [
        each
        for each in distinct
        if is_total(each) or re.match(r"(?:all|total) causes?$", words_of(each))
    ]
    if named or len(distinct) < 3:
        return named
    largest = values.groupby(labels).sum().idxmax()
    own, rest = (
        values.where((labels == largest) == side).groupby(cells).sum() for side in (True, False)
    )
    # Each of the others may be rounded.
    if (
        own.sum() > 0
        and ((own - rest).abs() <= 0.001 * own + len(distinct) / 2).all()
        and abs(own.sum() - rest.sum()) < 0.02 * own.sum()
    ):
        warn(
            f"{source}: the rows for {largest!r} equal the sum of the others, so they are the "
            "total."
        )
        return [largest]
    return []
