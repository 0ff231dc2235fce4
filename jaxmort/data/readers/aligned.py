"""Text whose lines are of one length, with its values in aligned columns, as HMD writes it.

Its bytes are a matrix, which NumPy reads several times faster than a parser reads the lines.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

_BLANK, _POINT, _ZERO = b" .0"
_WORD = re.compile(rb"[\w+-]+")
# A float holds any whole number of so many digits.
_EXACT_DIGITS = 15


def aligned_table(
    content: bytes, names: Sequence[str], labels: Collection[str]
) -> pd.DataFrame | None:
    """Read the columns of `labels` as words, and the others as decimals, with "." for missing.

    Any other text gives None, and is left for a parser to read or to refuse.
    """
    width = content.find(b"\n") + 1
    if width < 2 or len(content) % width:
        return None
    lines = np.frombuffer(content, np.uint8).reshape(-1, width)
    places = np.ascontiguousarray(lines[:, :-1].T)
    if (lines[:, -1] != ord("\n")).any() or places.min() < _BLANK:
        return None
    used = places.max(axis=1) > _BLANK
    spans = np.flatnonzero(np.diff(used, prepend=False, append=False)).reshape(-1, 2)
    if len(spans) != len(names):
        return None
    columns = {
        name: (_labels if name in labels else _decimals)(places[start:end])
        for name, (start, end) in zip(names, spans, strict=True)
    }
    if any(column is None for column in columns.values()):
        return None
    return pd.DataFrame(columns, copy=False)


def _labels(places: np.ndarray) -> pd.Categorical | None:
    """Read a column of single words, taking the bytes of each as one whole number."""
    if len(places) > 8:
        return None
    cells = np.full((places.shape[1], 8), _BLANK, np.uint8)
    cells[:, : len(places)] = places.T
    codes, distinct = pd.factorize(cells.view(np.uint64)[:, 0])
    words = [cell.strip() for cell in distinct.view("S8").tolist()]
    if not all(map(_WORD.fullmatch, words)) or len(set(words)) < len(words):
        return None
    names = pd.Index([word.decode() for word in words], dtype=object)
    return pd.Categorical.from_codes(codes, names, validate=False)


def _decimals(places: np.ndarray) -> np.ndarray | None:
    """Read a column of numbers that are flush right, with their points in one place."""
    digits, blank, points = places - _ZERO, places == _BLANK, places == _POINT
    is_digit, absent = digits < 10, points[-1] & blank[:-1].all(axis=0)
    at = int(points[:, absent.argmin()].argmax())
    regular = points[at] & is_digit[at + 1 :].all(axis=0) & (is_digit | blank)[:at].all(axis=0)
    regular &= is_digit[-1] & (blank[1:] <= blank[:-1]).all(axis=0)
    if len(places) > _EXACT_DIGITS + 1 or not (regular | absent).all():
        return None
    whole = np.zeros(places.shape[1])
    for place in np.delete(digits * is_digit, at, axis=0):
        whole *= 10
        whole += place
    # Both are exact, so their quotient is the float nearest to what was written.
    return np.where(absent, np.nan, whole / 10 ** (len(places) - at - 1))
