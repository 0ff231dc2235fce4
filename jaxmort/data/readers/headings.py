"""What the heading of a column says, by its words alone."""

import functools
import re
from collections.abc import Collection
from typing import NamedTuple

from jaxmort.data.labels import (
    is_calendar_year,
    is_open_ended,
    is_total,
    is_unknown,
    parse_age,
    parse_sex,
    quantity_in,
    unit_in,
)
from jaxmort.data.vocabulary import pattern, section, simplified, words, words_of

_ROLE_OF = {name: role for role, names in section("column").items() for name in names}
FACTS = ("quantity", "sex", "year", "age")
_QUANTITIES = ("deaths", "exposure", "rate")
# The functions of a life table. Upper and lower case differ here: lx is not Lx.
_SYMBOLS = {"q": "probability", "Q": "probability", "l": "survivors", "L": "years_lived"}
_SYMBOLS |= {"e": "expectancy", "E": "expectancy", "m": "rate", "M": "rate"}
_SYMBOLS |= {"d": "deaths", "D": "deaths"} | dict.fromkeys("aApPTNCRSs", "function")
_PERIOD = r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|(?<!\d)\d{4}(?: ?[-/] ?(?:\d{4}|\d\d))?(?!\d)"
_UNIT = rf"{pattern('per')} 1(?:[ ,.]?0){{2,6}}(?: [a-z-]+)*|per (?:mille|thousand|million)|\u2030"
_DAYS = "|".join(map(pattern, ("first_of_january", "end_of_year", "first_of_july")))
# This matches a heading that explains its codes, such as "Sex 1-males 2-females".
_SEX_LEGEND = re.compile(rf"{pattern('column', 'sex')} \d [a-z]+ \d [a-z]")
# This matches the symbol in "nMx - death rate" and in "Probability of dying (qx)".
_DEFINED_SYMBOL = re.compile(r"^(?:n?[qmldeL]|nM)x(?= - )|(?<= \()n?[qmldeL]x(?=\)$)")
# This matches q(x), q(x,n), Q(X, N) and q(x,x+1).
_FUNCTION_OF_AGE = r"(?<![a-zA-Z])n?([a-zA-Z])[ _]?\( ?([xyX]) ?(, ?(?:[nN]|[xX] ?\+ ?[1nN]) ?)?\)"


class Heading(NamedTuple):
    """The parts of a heading. A part that it does not give is empty."""

    quantity: str = ""
    # These three are labels as written, which the reader parses as it does those of rows.
    sex: str = ""
    year: str = ""
    age: str = ""
    # The words that are none of these.
    rest: str = ""
    # The letter of a life table's function, such as q.
    symbol: str = ""

    @property
    def facts(self) -> tuple[str, ...]:
        return self[:4]


def label_role(name: str) -> str | None:
    """Return `age`, `year`, `cohort`, `sex` or `age_width` for a heading that names one."""
    if _SEX_LEGEND.match(words_of(name)):
        return "sex"
    role = _ROLE_OF.get(simplified(name))
    return None if role in _QUANTITIES else role


def preference(name: str) -> int:
    """Rank the usual names of one role, from 0 for the plainest."""
    key = simplified(name)
    names = words("column", _ROLE_OF[key]) if key in _ROLE_OF else words("other_column", "count")
    return names.index(key) if key in names else len(_ROLE_OF)


def is_named(name: str, kind: str) -> bool:
    """Say whether a heading is a usual name for a `place`, a `value` or a `counter` of rows."""
    return simplified(name) in words("other_column", kind)


@functools.lru_cache(16384)
def says(name: str) -> Heading:
    """Split a heading such as `qxMale`, `Deaths 2017` or `Women, 85+` into its parts."""
    name = name[:200]
    if not name or label_role(name):
        return Heading()
    if is_calendar_year(name):
        return Heading(year=name)
    if parse_age(name) or is_unknown(name) or is_open_ended(name):
        return Heading(age=name)
    parts = _by_words(name)
    if parts.sex or parts.year or parts.symbol:
        usual = _ROLE_OF.get(simplified(name)) if parts.sex and not parts.year else None
        parts = parts._replace(quantity=usual, rest="") if usual and not parts.symbol else parts
    elif simplified(name) in _ROLE_OF:
        parts = Heading(_ROLE_OF[simplified(name)])
    elif is_named(name, "count"):
        parts = Heading("population")
    elif simplified(name) == "e":
        parts = Heading("expectancy", symbol="E")
    is_relative = parts.quantity == "deaths" and unit_in(name) < 1
    return parts._replace(quantity="rate") if is_relative else parts


def indicators_say(labels: Collection[str]) -> list[Heading]:
    """Read the labels of an indicator. If none is plain, each stands for the symbol it defines."""
    said = list(map(says, labels))
    if any(each.quantity and not each.rest for each in said):
        return said
    found = map(_DEFINED_SYMBOL.search, labels)
    return [says(match[0]) if match else own for match, own in zip(found, said, strict=True)]


def _by_words(name: str) -> Heading:
    if is_total(name) or (parse_sex(name) and "%" not in name):
        return Heading(sex=name)
    text = re.sub(_UNIT, " ", "Ex" if name == "EX" else name, flags=re.IGNORECASE)
    text = re.sub(rf"{_DAYS}|\bno\.? of\b", " ", text, flags=re.IGNORECASE)
    # A lone letter after this word points to a footnote.
    text = re.sub(r"(?<=probability) [a-e]$", "", text)
    text = (
        re.sub(r"^1000+|(?<!\d)1000+(?= ?\*? ?n?[qm])|%", " ", text) if unit_in(name) < 1 else text
    )
    # The complete expectation of life has a ring, which is often typed as a zero.
    text = re.sub(r"(?<![a-zA-Z])e[0\u00b0]x", "ex", text)
    # The forms q(x), q_x, nqx, q(x,n) and Q(X) are all qx.
    text = re.sub(_FUNCTION_OF_AGE, _as_symbol, text)
    text = re.sub(r"(?<![a-zA-Z])(?:[n15]|12)?([a-zA-Z])_?([xy])(?![a-z])", r"\1\2 ", text)
    found: dict[str, str] = {}
    if (period := re.search(_PERIOD, text)) and is_calendar_year(period[0]):
        found["year"], text = period[0], text.replace(period[0], " ", 1)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).replace("_", " ")
    quantities: list[str] = []
    others: list[str] = []
    for word in re.findall(r"[^\W\d]+|[\d<+%-]+", text):
        is_symbol = len(word) == 2 and word[1] in "xy" and word[0] in _SYMBOLS
        if is_symbol and word not in ("py", "Py", "PY"):
            found |= {"symbol": word[0], "quantity": _SYMBOLS[word[0]]}
            # Actuaries write y for the age of a woman.
            found |= {"sex": "female"} if word[1] == "y" else {}
        elif parse_sex(found.get("sex", "total")) == "total" and _is_sex(word, name):
            # In "Total Males", the first word is not about the sexes.
            found["sex"] = word
        elif word != "-":
            (quantities if quantity_in(word) else others).append(word)
    whole = " ".join(quantities + others)
    if "symbol" in found:
        return Heading(**found, rest=_unexplained(_without_percent(others)))
    for quantity in ("probability", "exposure", "expectancy"):
        if phrase := re.search(pattern("quantity", quantity), words_of(whole)):
            quantities, others = [*quantities, phrase[0]], _without(others, phrase[0])
    kinds = set(map(quantity_in, quantities))
    if kinds & {"rate", "probability"}:
        kinds, others = kinds - {"deaths"}, _without_percent(others)
    if len(kinds) == 1:
        found["quantity"] = str(kinds.pop())
    else:
        others += quantities
    if others and parse_age(age := re.sub(r"(?<=\d) (?=\d)", "-", " ".join(others))):
        return Heading(**found, age=age)
    return Heading(**found, rest=_unexplained(others))


def _is_sex(word: str, heading: str) -> bool:
    """Say whether a word of a heading is a sex, as the last of "Isle of Man" is not."""
    places = " ".join(re.findall(pattern("no_sex"), words_of(heading)))
    return bool(parse_sex(word)) and words_of(word) not in ("persons", "all", *places.split())


def _as_symbol(match: re.Match[str]) -> str:
    """Rewrite a symbol in its usual form. L(X) could be lx or Lx, so it is set aside as Tx is."""
    return "Tx " if match.groups() == ("L", "X", None) else f"{match[1]}{match[2].lower()} "


def _without(found: list[str], phrase: str) -> list[str]:
    return [word for word in found if words_of(word) not in phrase.split()]


def _without_percent(found: list[str]) -> list[str]:
    """Drop the words for per cent, which are the unit of a rate but make a count a share."""
    return re.sub(pattern("percent"), "", " ".join(found), flags=re.IGNORECASE).split()


def _unexplained(found: list[str]) -> str:
    known = (*words("plain"), *words("thousands"), *words("millions"), *words("total"), "sexes")
    known += words("column", "sex")
    return " ".join(word for word in found if words_of(word) not in known)
