"""Numbers as people write them: decimal commas, thousands separators, marks for missing."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.readers.options import option
from jaxmort.errors import JaxmortError, warn

# The marks of a missing value, in lower case and without spaces. PC-Axis uses up to seven dots.
_MISSING = (
    *("", ":", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "\u2026"),
    *("suppressed", "unreliable", "notapplicable"),
    *("." * count for count in range(1, 8)),
)
_NIL = ("-", "\u2013")
_SPACES = "[\\s\u00a0\u202f\u2009'\u2019]"
_NUMBER = re.compile(f"[+\u2212-]?[.,]?\\d(?:[\\d.,]|{_SPACES})*(?:[eE][+\u2212-]?\\d+)?")


def is_number(text: str) -> bool:
    """Say whether a cell looks like a number, whatever its decimal mark."""
    return _NUMBER.fullmatch(text) is not None


def is_marked_number(text: str) -> bool:
    """Say whether a cell is a number with a per cent sign, or with the asterisk of a footnote."""
    return text.endswith(("%", "*")) and is_number(text.rstrip("%*"))


def without_percent_signs(column: pd.Series) -> pd.Series:
    """Drop the sign if every number but zero has it. Otherwise it stays, and is refused."""
    text = column.astype(object).where(column.notna(), "").astype(str).str.strip()
    signed = text.str.endswith("%")
    if not signed.any() or text[~signed].str.contains("[1-9]").any():
        return column
    return text.str.removesuffix("%")


def is_mark(text: str) -> bool:
    """Say whether a cell that is not empty stands in for a number."""
    return bool(text) and text.replace(" ", "").lower() in _MISSING + _NIL


def parse_numbers(
    columns: Sequence[pd.Series],
    where: str,
    decimal: str | None,
    delimiter: str,
    place: Callable[[Any], str] = str,
) -> list[np.ndarray]:
    """Return floats for the columns of one table, which share one decimal mark.

    `place` turns a cell's index into the name of its row, for an error.
    """
    columns = [column.infer_objects() if column.dtype == object else column for column in columns]
    texts = {
        position: column.astype(object).where(column.notna(), "").astype(str)
        for position, column in enumerate(columns)
        if not pd.api.types.is_numeric_dtype(column)
    }
    parsed = {}
    for position, text in texts.items():
        if delimiter == "," and decimal != ",":
            try:
                plain = text.to_numpy(dtype=object).astype(float)
                if decimal or not could_be_thousands(plain) or not _has_dots_for_thousands(text):
                    parsed[position] = plain
                    continue
            except ValueError:
                pass
        texts[position] = text.str.replace(_SPACES, "", regex=True).str.lower()
        if (starred := texts[position].str.contains(r"\d\*+$")).any():
            warn(
                f"{where}: {starred.sum()} numbers in column {text.name!r} have an asterisk, "
                "which is ignored."
            )
            texts[position] = texts[position].where(~starred, texts[position].str.rstrip("*"))
    untidy = {position: text for position, text in texts.items() if position not in parsed}
    if untidy:
        mark = decimal or _decimal_mark(list(texts.values()), where, delimiter)
        redone = texts if mark == "," else untidy
        parsed |= {position: _parse(text, mark, where, place) for position, text in redone.items()}
    for position in set(range(len(columns))) - parsed.keys():
        # R's NA is a kind of NaN that makes NumPy warn in any arithmetic.
        values = columns[position].to_numpy(float, na_value=np.nan)
        parsed[position] = np.where(np.isnan(values), np.nan, values)
    return [parsed[position] for position in range(len(columns))]


def _grouped(separator: str) -> str:
    return rf"[+-]?[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+"


def could_be_thousands(values: np.ndarray) -> bool:
    return bool(np.nanmax(values, initial=0) < 1000 and (np.nan_to_num(values) % 1).any())


def _has_dots_for_thousands(text: pd.Series) -> bool:
    """Say whether each number is whole and below 1,000, or has three digits after a dot."""
    dotted, whole = text.str.fullmatch(_grouped(".")), text.str.fullmatch(r"\d{1,3}")
    others = text[~dotted & ~whole].str.contains(r"\d")
    return bool(dotted.sum() >= 3 and whole.any() and not others.any())


def _decimal_mark(columns: list[pd.Series], where: str, delimiter: str) -> str:
    text = pd.concat(columns)
    settled = _has_dots_for_thousands(text)
    text = pd.Series(text[text.str.contains(r"\d[.,]|[.,]\d")].unique(), dtype=str)
    either = text.str.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
    telling = text[~either]
    grouped_by_dots = telling.str.fullmatch(_grouped("."))
    ends_in_comma = telling.str.contains(r",\d*(?:e[+-]?\d+)?$")
    commas = (ends_in_comma & ~telling.str.fullmatch(_grouped(","))) | grouped_by_dots
    if commas.any() and not commas.all():
        raise JaxmortError(
            f"{where} mixes decimal marks: {telling[commas].iloc[0]!r} and "
            f"{telling[~commas].iloc[0]!r}. Write all numbers one way."
        )
    if len(telling):
        return "," if commas.any() else "."
    if settled:
        return ","
    # One column may have dots for thousands where another has no separator.
    is_mixed = len(text) > 0 and any(map(_has_dots_for_thousands, columns))
    doubtful = text if delimiter == ";" or is_mixed else text[text.str.contains(",")]
    if len(doubtful) and (delimiter != "," or is_mixed):
        raise JaxmortError(
            f"{where}: {doubtful.iloc[0]!r} could have decimals or thousands. Name the decimal "
            f"mark with {option('decimal', ',')} or {option('decimal', '.')}."
        )
    return "."


def _parse(text: pd.Series, mark: str, where: str, place: Callable[[Any], str]) -> np.ndarray:
    separator = "," if mark == "." else "."
    missing, nil = text.isin(_MISSING), text.isin(_NIL)
    if nil.any():
        warn(f"{where}: {nil.sum()} dashes in column {text.name!r} are read as zero.")
    text = text.where(~nil, "0")
    well_grouped = text.str.fullmatch(rf"{_grouped(separator)}(?:[{mark}]\d*)?")
    plain = text.where(~well_grouped, text.str.replace(separator, "", regex=False))
    stray = plain.str.contains(separator, regex=False)
    plain = plain.str.replace(mark, ".", regex=False).str.replace("\u2212", "-", regex=False)
    wrong = (pd.to_numeric(plain, errors="coerce").isna() | stray) & ~missing
    if wrong.any():
        raise JaxmortError(
            f"{where}: {text[wrong].iloc[0]!r} in column {text.name!r}, row "
            f"{place(text.index[wrong][0])}, is not a number. Correct it or leave it empty."
        )
    # Python's own conversion is correctly rounded, so a written table reads back the same.
    return plain.where(~missing, "nan").to_numpy(dtype=object).astype(float)
