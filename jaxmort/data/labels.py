"""What labels of age, year, sex and unit mean, however they are spelled."""

import functools
import math
import re
from typing import NamedTuple

from jaxmort.data.vocabulary import folded, mentions, pattern, section, words, words_of

_NUMBER = r"(\d+(?:\.\d+)?)"
_SEX_OF = {word: sex for sex, known in section("sex").items() for word in known}
_LONGEST_LABEL = 200


class Interval(NamedTuple):
    """A group of ages or years. A bare number gives no width; an open group's is infinite."""

    start: float
    width: float | None


def _last_part(label: object) -> str:
    """Statistics Canada repeats the dimension's name before a comma."""
    return re.sub(r"^[a-z ]+, ", "", folded(label)[:_LONGEST_LABEL])


@functools.lru_cache(4096, typed=True)
def parse_age(label: object) -> Interval | None:
    """Read `42`, `1-4`, `<1`, `85 and over`, `Y_GE85` and their like; None if it is not an age."""
    text = re.sub(r"^y_?(?=\d|lt|ge)", "", _last_part(label))
    text = re.sub(r"^lt", "<", re.sub(r"^ge", ">=", re.sub(r"^x(?=\d)|,0+$", "", text)))
    text = re.sub(r"^\[(\d+), ?(\d+)\)$", r"\1~\2", text).strip("[]")
    text = re.sub(r"(?<=\d)-(?=[a-z])", " ", text).replace("\u2265", ">=").replace("d'", "")
    for kind, sign in (
        ("over", "+"),
        ("below", "~"),
        ("under", "<"),
        ("filler", ""),
        ("to", "-"),
        ("one", "1"),
    ):
        text = re.sub(pattern("age", kind), sign, text)
    text = re.sub(r"(?<!\d) | (?!\d)", "", text)
    if match := re.fullmatch(_NUMBER, text):
        return Interval(float(match[1]), None)
    if match := re.fullmatch(rf"{_NUMBER}([-_~]|-<){_NUMBER}", text):
        width = float(match[3]) - float(match[1]) + (match[2] in "-_")
        return Interval(float(match[1]), width) if width > 0 else None
    if match := re.fullmatch("<" + _NUMBER, text):
        return Interval(0.0, float(match[1])) if float(match[1]) > 0 else None
    if match := re.fullmatch(rf"{_NUMBER}\+|>={_NUMBER}|(\d{{2,3}})-", text):
        return Interval(float(match[1] or match[2] or match[3]), math.inf)
    return None


@functools.lru_cache(4096, typed=True)
def parse_year(label: object) -> Interval | None:
    """Read `1960`, `1960-1964`, `2017/18` or R's `X1960`; None if it is not a year."""
    text = re.sub(r"^(\d)[,. ](\d{3})\b", r"\1\2", folded(label))
    if match := re.fullmatch(r"x?(\d{1,4})(?:[.,]0+)?(?: \(provisional.*\)|\*+)?", text):
        return Interval(int(match[1]), None)
    if match := re.fullmatch(r"(\d{4}) ?/ ?(\d{2}|\d{4})", text):
        return Interval(int(match[1]), None) if str(int(match[1]) + 1).endswith(match[2]) else None
    if (match := re.fullmatch(r"(\d{4}) ?(?:-|to|_) ?(\d{4})", text)) and match[2] >= match[1]:
        return Interval(int(match[1]), int(match[2]) - int(match[1]) + 1)
    return None


def is_calendar_year(label: object) -> bool:
    year = parse_year(label)
    return year is not None and 1000 <= year.start <= 2500


def parse_sex(label: object) -> str | None:
    """Numeric codes are not read: 1 is male in some sources and female in others."""
    return _SEX_OF.get(words_of(label)) or ("total" if is_total(label) else None)


def sex_in(text: str) -> str | None:
    """The one sex that a title or a file name mentions, if only by a final capital."""
    sexes = {_SEX_OF.get(word) for word in words_of(text).split() if len(word) > 2} - {
        None,
        "total",
    }
    if not sexes and (letter := re.search(r"(?<=[a-z_. -])[FM]$", text)):
        return parse_sex(letter[0])
    return sexes.pop() if len(sexes) == 1 else None


def is_total(label: object) -> bool:
    """Whether a label marks a row that sums other rows."""
    return words_of(_last_part(label)) in words("total")


def is_unknown(label: object) -> bool:
    return mentions(label, "unknown") and not any(map(str.isdigit, str(label)))


def unit_in(text: object) -> float:
    """What a number under this heading is to be multiplied by."""
    if base := re.search(rf"{pattern('per')} (1(?: ?0){{2,6}})(?!\d)", words_of(text)):
        return 1 / float(base[1].replace(" ", ""))
    if "\u2030" in str(text) or re.search(r"per (?:mille|thousand)", words_of(text)):
        return 1e-3
    return 1e3 if mentions(text, "thousands") else 1.0


def quantity_in(text: object) -> str | None:
    """`rate`, `probability`, `deaths`, `exposure` or `population`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text))
    return next((name for name in section("quantity") if mentions(spaced, "quantity", name)), None)
