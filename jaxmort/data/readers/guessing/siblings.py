"""Tell like tables apart by the words in which their titles differ."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxmort.data.labels import is_calendar_year, parse_sex, quantity_in, sex_in
from jaxmort.data.vocabulary import mentions, pattern, words, words_of

# The name of a population has at most this many words. More are a sentence.
_LONGEST_NAME = 4
# This matches "Table 2", "Panel B" and "(a)".
_NUMBERING = re.compile(
    rf"{pattern('table')} ?(?:[a-z]?\d[\w.]*|[a-z]\b|[ivx]+\b)|^\(?\w{{1,2}}[.)] ", re.IGNORECASE
)
# A clause such as "For males see Table 2" is about another table. In brackets it may have commas.
_REFERENCE = re.compile(
    rf"(?:^|(?<=[;(.])) *{pattern('see_for')}[^;().\n]*?{pattern('see')}[^;()\n]*"
    rf"|(?<=\() *{pattern('see')}[^;()\n]*"
    rf"|(?:^|(?<=[;.,])) *{pattern('see')}[^;(),\n]*",
    re.IGNORECASE | re.MULTILINE,
)
_KNOWN = {
    word
    for kind in ("plain", "status", "conjunctions", "table", "title", "thousands", "millions")
    for word in words(kind)
}


class Differences(NamedTuple):
    """The words that each title has of its own, and whether they are names of populations."""

    words: list[str]
    are_names: bool


def without_references(text: str) -> str:
    """Drop the clauses that point to another table."""
    return _REFERENCE.sub("", text)


def differences(titles: Sequence[Sequence[str]]) -> Differences:
    """Compare titles line by line from the header upwards, up to the first line that differs."""
    telling = [[line for line in reversed(title) if _tells(line)] for title in titles]
    for depth, lines in enumerate(zip(*telling, strict=False)):
        found = [other_words(line) for line in lines]
        shared = set.intersection(*(set(map(words_of, each)) for each in found))
        own = [" ".join(word for word in each if words_of(word) not in shared) for each in found]
        if not any(own):
            continue
        # A higher line may be the sheet's title in one, and a note to the table above in another.
        are_parallel = not depth or bool(shared) or all(map(_is_label, lines))
        if are_parallel and all(map(_is_name, own)):
            return Differences(list(map(_whole_name, own, lines)), True)
        return Differences(own, False)
    return Differences([""] * len(titles), False)


def other_words(line: str) -> list[str]:
    """List the words of a line that give no sex, year, quantity, unit or number of a table."""
    if mentions(line, "imprint"):
        return []
    return list(filter(_is_other, _words(line)))


def _words(line: str) -> list[str]:
    return re.findall(r"[^\W_]+", _NUMBERING.sub(" ", without_references(line)))


def _is_other(word: str) -> bool:
    is_fact = quantity_in(word) or is_calendar_year(word) or (len(word) > 2 and parse_sex(word))
    return not is_fact and words_of(word) not in _KNOWN


def _has_sex_or_year(line: str) -> bool:
    return bool(sex_in(f"{line} .")) or any(map(is_calendar_year, _words(line)))


def _tells(line: str) -> bool:
    """Say whether a line could tell one table from another, as a source or a unit does not."""
    return not mentions(line, "imprint") and (bool(other_words(line)) or _has_sex_or_year(line))


def _is_label(line: str) -> bool:
    """Say whether a line is no sentence: it has a sex or a year, or only capitalised words."""
    return _has_sex_or_year(line) or all(word[0].isupper() for word in other_words(line))


def _is_name(text: str) -> bool:
    return len(text) > 1 and text[0].isupper() and len(text.split()) <= _LONGEST_NAME


def _whole_name(own: str, line: str) -> str:
    """Add the capitalised words that stand beside a name, as "New" does beside "Zealand"."""
    runs = itertools.groupby(_words(line), lambda word: word[0].isupper() and _is_other(word))
    names = [" ".join(run) for is_name, run in runs if is_name]
    return next((name for name in names if own in name and _is_name(name)), own)
