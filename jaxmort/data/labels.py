"""What age, year and sex labels mean, however they are spelled."""

import functools
import math
import re
from typing import NamedTuple

_NUMBER = r"(\d+(?:\.\d+)?)"
_TO = r"\s*(?:-|\u2013|\u2014|to|_)\s*"
_OPEN = r"\s*(?:\+|plus|(?:and|&|or)\s*(?:over|older|above|more|up))"

_SEX_WORDS = {
    "female": ("f", "female", "females", "woman", "women", "w"),
    "male": ("m", "male", "males", "man", "men"),
    "total": ("t", "total", "both", "both sexes", "all", "persons", "b"),
}
_SEX_OF = {word: sex for sex, words in _SEX_WORDS.items() for word in words}


class Interval(NamedTuple):
    """A group of ages or years. A bare number gives no width; an open group's is infinite."""

    start: float
    width: float | None


def _plain(label: object) -> str:
    return " ".join(str(label).lower().split())


@functools.lru_cache(4096, typed=True)
def parse_age(label: object) -> Interval | None:
    """Read `42`, `1-4`, `<1`, `85+`, `85 and over` and their like; None if it is not an age."""
    text = re.sub(r"\b(?:years?|yrs?|aged?|old)\b", "", _plain(label)).strip()
    text = re.sub(r",0+$", "", text)
    if match := re.fullmatch(_NUMBER, text):
        return Interval(float(match[1]), None)
    if match := re.fullmatch(_NUMBER + _TO + _NUMBER, text):
        first, last = float(match[1]), float(match[2])
        return Interval(first, last - first + 1) if last >= first else None
    if match := re.fullmatch(r"(?:<|under|less than)\s*" + _NUMBER, text):
        return Interval(0.0, float(match[1])) if float(match[1]) > 0 else None
    if match := re.fullmatch(rf"{_NUMBER}{_OPEN}|(?:>=|\u2265)\s*{_NUMBER}", text):
        return Interval(float(match[1] or match[2]), math.inf)
    return None


@functools.lru_cache(4096, typed=True)
def parse_year(label: object) -> Interval | None:
    """Read `1960`, `1960-1964` or R's `X1960`; None if it is not a year."""
    text = re.sub(r"^(\d)[,. ](\d{3})\b", r"\1\2", _plain(label))
    if match := re.fullmatch(r"x?(\d{1,4})(?:[.,]0+)?(?: \(provisional.*\))?", text):
        return Interval(int(match[1]), None)
    if (match := re.fullmatch(rf"(\d{{4}}){_TO}(\d{{4}})", text)) and match[2] >= match[1]:
        return Interval(int(match[1]), int(match[2]) - int(match[1]) + 1)
    return None


def parse_sex(label: object) -> str | None:
    """Numeric codes are not read: 1 is male in some sources and female in others."""
    return _SEX_OF.get(_plain(label))


def is_total(label: object) -> bool:
    """Whether a label marks a row that sums other rows."""
    return _plain(label).rstrip(":") in ("total", "totals", "all", "all ages", "sum", "grand total")
