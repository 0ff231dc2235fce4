"""Columns of labels, worked on once for each distinct label and not for each row."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxmort.data.labels import text_of


def mapped(column: pd.Series, function: Callable[[object], object] = text_of) -> pd.Categorical:
    """Apply a function to each label. By default it gives the label as text."""
    if isinstance(values := getattr(column, "array", column), pd.Categorical):
        codes, distinct = values.codes, [*values.categories.tolist(), None]
    else:
        codes, found = pd.factorize(column)
        distinct = [*found.tolist(), None]
    # A missing cell has the code -1, which is the last label.
    present = np.bincount(codes % np.intp(len(distinct)), minlength=len(distinct)) > 0
    results = [function(each) for each, seen in zip(distinct, present, strict=True) if seen]
    merged, labels = pd.factorize(np.array(results, object))
    lookup = np.zeros(len(distinct), np.int32)
    lookup[present] = merged
    return pd.Categorical.from_codes(lookup[codes], pd.Index(labels, dtype=object), validate=False)


def holds(labels: pd.Categorical, test: Callable[[str], object]) -> np.ndarray:
    """Mark the rows whose label passes a test."""
    return np.array([bool(test(label)) for label in labels.categories], bool)[labels.codes]


def repeated(label: str, count: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(count, np.int8), pd.Index([label], dtype=object))


def distinct(labels: pd.Categorical) -> list[str]:
    """Return the labels that occur, in the order in which they first do."""
    return labels.categories[pd.unique(labels.codes)].tolist()
