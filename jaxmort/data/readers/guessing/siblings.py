"""Tell like tables of one sheet apart by the words in which their titles differ."""

import re
from collections.abc import Sequence

from jaxmort.data.labels import is_calendar_year, parse_sex, quantity_in
from jaxmort.data.readers.guessing.titles import without_references
from jaxmort.data.vocabulary import mentions, pattern, words, words_of

# The name of a population has at most this many words. More are a sentence.
_LONGEST_NAME = 4
# This matches "Table 2", "Panel B" and "(a)".
_NUMBERING = re.compile(
    rf"{pattern('table')} ?(?:[a-z]?\d[\w.]*|[a-z]\b|[ivx]+\b)|^\(?\w{{1,2}}[.)] ", re.IGNORECASE
)


def own_words(titles: Sequence[tuple[str, ...]]) -> list[str]:
    """Return the words by which the titles of like tables differ, besides sex, year and quantity.

    The line next to each header is compared first. A line above that counts only if it gives
    names, since it may be a note to the table before.
    """
    for depth, lines in enumerate(zip(*(title[::-1] for title in titles), strict=False)):
        found = [_other_words(line) for line in lines]
        shared = set.intersection(*(set(map(words_of, each)) for each in found))
        own = [" ".join(word for word in each if words_of(word) not in shared) for each in found]
        if any(own) and (not depth or (are_names(own) and (shared or _are_bare(lines, own)))):
            return own
    return [""] * len(titles)


def _are_bare(lines: Sequence[str], own: Sequence[str]) -> bool:
    return all(
        len(line.split()) <= len(name.split()) + 1 for line, name in zip(lines, own, strict=True)
    )


def _other_words(line: str) -> list[str]:
    if mentions(line, "imprint"):
        return []
    known = (*words("plain"), *words("status"), *words("conjunctions"), *words("table"), "sexes")
    return [
        word
        for word in re.findall(r"[^\W_]+", _NUMBERING.sub(" ", without_references(line)))
        if words_of(word) not in known
        and not (quantity_in(word) or is_calendar_year(word) or (len(word) > 2 and parse_sex(word)))
    ]


def are_names(texts: Sequence[str]) -> bool:
    """Say whether each text could be the name of a population."""
    return all(
        len(text) > 1 and text[0].isupper() and len(text.split()) <= _LONGEST_NAME for text in texts
    )
