"""What labels of age, year, sex and unit mean, however they are spelled."""

import datetime
import functools
import itertools
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from jaxmort.data.vocabulary import folded, mentions, pattern, section, words, words_of

_NUMBER = r"(\d+(?:\.\d+)?)"
_SEX_OF = {word: sex for sex, known in section("sex").items() for word in known}
_LONGEST_LABEL = 200
# The units of time other than years, and their lengths in years.
TIME_UNITS = {"quarters": 1 / 4, "months": 1 / 12, "weeks": 7 / 365.25, "days": 1 / 365.25}


class Interval(NamedTuple):
    """A group of ages or years. A bare number gives no width; an open group's is infinite."""

    start: float
    width: float | None


def text_of(cell: object) -> str:
    """Return a cell as it would be typed. An empty cell is the empty string."""
    if isinstance(cell, str):
        return cell.strip()
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _last_part(label: object) -> str:
    """Drop the name of the dimension, which Statistics Canada repeats before a comma."""
    # A year after a comma ends a title.
    return re.sub(r"^[a-z ]+, (?!\d{4})", "", folded(label)[:_LONGEST_LABEL])


@functools.lru_cache(4096, typed=True)
def parse_age(label: object) -> Interval | None:
    """Read `42`, `1-4`, `<1`, `85 and over`, `Y_GE85` and their like; None if it is not an age."""
    if words_of(label) in words("age", "infant") or is_born_in_year(label):
        return Interval(0.0, 1.0)
    text = re.sub(r"^y_?(?=\d|lt|ge)", "", _last_part(label))
    text = re.sub(r"^lt", "<", re.sub(r"^ge", ">=", re.sub(r"^x(?=\d)|,0+$", "", text)))
    # R's cut() writes [1,5) and [85,Inf).
    text = re.sub(r"^\[(\d+), ?inf[)\]]$", r"\1+", text)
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


def is_born_in_year(label: object) -> bool:
    """Say whether a label is `-1 year`, the age on its first day of those born during a year."""
    return bool(re.fullmatch(rf"-1 {pattern('age', 'filler')}", folded(label)))


def is_open_ended(label: object) -> bool:
    """Say whether a label names the open age group without saying where it starts."""
    return words_of(label) in words("age", "open")


@functools.lru_cache(4096, typed=True)
def parse_date(label: object) -> tuple[int, float | None] | None:
    """Return the year of a date, and the part of it gone by if that is 0, 0.5 or 1."""
    text = folded(label)
    if match := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ t]00:00.*)?", text):
        year, parts = int(match[1]), {int(match[2]), int(match[3])}
    elif match := re.fullmatch(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})", text):
        year, parts = int(match[3]), {int(match[1]), int(match[2])}
    elif (match := re.fullmatch(r"([\w .]{5,14}),? (\d{4})", text)) and re.search(r"\d", match[1]):
        part = day_in(match[1])
        return None if part is None else (int(match[2]), part)
    else:
        return None
    # The day and the month may come in either order.
    return year, {(1,): 0.0, (1, 7): 0.5, (6, 30): 0.5, (12, 31): 1.0}.get(tuple(sorted(parts)))


def day_in(text: str) -> float | None:
    """Return the part of the year that has gone by on the day that a text mentions."""
    days = {"mid_year": 0.5, "first_of_july": 0.5, "first_of_january": 0.0, "end_of_year": 1.0}
    return next((part for name, part in days.items() if mentions(text, name)), None)


@functools.lru_cache(4096, typed=True)
def parse_year(label: object) -> Interval | None:
    """Read `1960`, `1960-1964`, `2017/18`, a date or R's `X1960`; None if it is not a year."""
    if date := parse_date(label):
        return Interval(date[0], None)
    text = re.sub(r"^(\d)[,. ](\d{3})\b", r"\1\2", folded(label))
    if match := re.fullmatch(r"x?(\d{1,4})(?:[.,]0+)?(?: ?\((?:[a-z]|prov.*|prel.*)\)|\*+)?", text):
        return Interval(int(match[1]), None)
    match = re.fullmatch(r"(\d{4}) ?/ ?(\d{2}|\d{4})", text)
    # 2017/18 is one year. Offices write 2017/19 for a table of three, and pool up to five.
    for later in range(1, 5):
        if match and str(int(match[1]) + later).endswith(match[2]):
            return Interval(int(match[1]), None if later == 1 else later + 1)
    if (match := re.fullmatch(r"(\d{4}) ?(?:[-/_]|to) ?(\d{4})", text)) and match[2] >= match[1]:
        return Interval(int(match[1]), int(match[2]) - int(match[1]) + 1)
    return None


def is_calendar_year(label: object) -> bool:
    year = parse_year(label)
    return year is not None and 1000 <= year.start <= 2500


@functools.lru_cache(4096, typed=True)
def parse_sex(label: object) -> str | None:
    """Numeric codes are not read: 1 is male in some sources and female in others."""
    text = words_of(label)
    if text in _SEX_OF or is_total(label):
        return _SEX_OF.get(text, "total")
    named = {_SEX_OF.get(word, word) if len(word) > 2 else word for word in text.split()}
    named -= {*words("total"), *words("conjunctions")}
    if named == {"female", "male"}:
        return "total"
    return named.pop() if named in ({"female"}, {"male"}) else None


def has_digit(label: object) -> bool:
    return any(map(str.isdigit, str(label)))


def parse_sexes(labels: Iterable[str]) -> dict[str, str | None]:
    """Read the labels of one table together: beside H for hombres, M is for mujeres."""
    sexes = {label: parse_sex(label) for label in labels}
    if {"h", "m"} <= set(map(words_of, sexes)):
        sexes |= {label: "female" for label in sexes if words_of(label) == "m"}
    return sexes


def sex_in(text: str) -> str | None:
    """Return the one sex that a title or a file name mentions, if only by a final capital."""
    found = _without_names(re.sub(pattern("no_sex"), "", words_of(text)).split())
    sexes = {_SEX_OF.get(word) for word in found if len(word) > 2} - {None, "total"}
    if not sexes and (letter := re.search(r"(?<=[a-z_. -])[FMH]$|(?<=[a-z])[FM](?=\d$)", text)):
        return parse_sex(letter[0])
    return sexes.pop() if len(sexes) == 1 else None


def _without_names(found: list[str]) -> list[str]:
    """Drop the Frau of "Auskunft: Frau Huber", but keep that of "Geschlecht: Frau"."""
    return [
        word
        for before, word in itertools.pairwise(["", *found])
        if word not in words("sex_or_name") or before in words("before_sex")
    ]


def is_total(label: object) -> bool:
    """Say whether a label marks a row that sums other rows."""
    return words_of(_last_part(label)) in (*words("total"), *words("summary"))


def is_unknown(label: object) -> bool:
    return mentions(label, "unknown") and not has_digit(label)


def unit_in(text: object) -> float:
    """Return what a number under this heading is to be multiplied by."""
    if base := re.search(rf"{pattern('per')} (1(?: ?0){{2,6}})(?!\d)", words_of(text)):
        return 1 / float(base[1].replace(" ", ""))
    if "\u2030" in str(text) or re.search(r"per (?:mille|thousand)", words_of(text)):
        return 1e-3
    if re.search(rf"{pattern('per')} million", words_of(text)):
        return 1e-6
    if scaled := re.search(
        r"(?<![\d,.])(1000+) ?\*? ?n?[qm][_(]?x|[qm][_(]?x\W*(?:in )?%", str(text)
    ):
        return 1 / float(scaled[1] or 100)
    if re.search(rf"(?<!\d ){pattern('millions')}", words_of(text)):
        return 1e6
    if mentions(text, "hundreds"):
        return 1e2
    has_zeros = re.search(r"(?<!\d)(?:[(\['\u2019]|\(1[ ,.])000(?![\d,.])", str(text))
    has_zeros = has_zeros or re.search(r"\bunits? 1 ?000(?! ?\d)", words_of(text))
    return 1e3 if has_zeros or mentions(text, "thousands") else 1.0


def is_in_percent(text: str) -> bool:
    """Say whether a text gives per cent as a unit, which `interest at 4 per cent` does not."""
    in_words = re.search(rf"(?<!\d )(?<!\d){pattern('percent')}(?! of)", words_of(text))
    return bool(in_words or re.search(r"(?:[(\[]|\b(?:in|en|em) )%(?! ?\w)", text))


def years_in(heading: str) -> float:
    """Return the length in years of the unit of time that a heading of exposures names."""
    for unit, years in TIME_UNITS.items():
        # After other words it is a period and no unit, as in `the twelve months to June`.
        before = rf"(?:^|[(\[,:_]|(?<!age ){pattern('before_time')})[ -]?"
        if re.search(before + pattern("time", unit), folded(heading)):
            return years
    return 1.0


def quantity_in(text: object) -> str | None:
    """Return the first quantity of the vocabulary that a title or a name mentions."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text))
    return next((name for name in section("quantity") if mentions(spaced, "quantity", name)), None)
