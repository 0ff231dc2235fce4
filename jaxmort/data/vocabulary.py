"""The words of `vocabulary.toml`, and text made comparable with them."""

import functools
import re
import tomllib
import unicodedata
from importlib import resources

_WORDS = tomllib.loads((resources.files("jaxmort.data") / "vocabulary.toml").read_text("utf-8"))
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "\u2013": "-", "\u2014": "-"})


@functools.cache
def words(*path: str) -> tuple[str, ...]:
    return tuple(functools.reduce(dict.__getitem__, path, _WORDS).split(", "))  # type: ignore[attr-defined]


def section(name: str) -> dict[str, tuple[str, ...]]:
    return {key: words(name, key) for key in _WORDS[name]}


@functools.cache
def pattern(*path: str) -> str:
    """Return a regular expression that matches any of the words, but no part of a longer one."""
    longest_first = sorted(words(*path), key=len, reverse=True)
    return rf"(?<![a-z])(?:{'|'.join(map(re.escape, longest_first))})(?![a-z])"


@functools.lru_cache(16384, typed=True)
def folded(label: object) -> str:
    """Return a label in lower case, without accents or spare spaces."""
    text = str(label).casefold()
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text.translate(_LETTERS))
        text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return " ".join(text.split())


@functools.lru_cache(16384, typed=True)
def words_of(text: object) -> str:
    """Return a text in lower case, without accents or punctuation."""
    return " ".join(re.findall(r"[^\W_]+", folded(text)))


@functools.lru_cache(16384, typed=True)
def simplified(name: object) -> str:
    """Return a column's name without case, punctuation or a unit."""
    text = re.sub(rf"\((?!x\)).*\)|\[.*\]|{pattern('per')} 1[0, .]+", "", folded(name)[:200])
    return re.sub(r"[^a-z0-9]", "", text)


def mentions(text: object, *path: str) -> bool:
    return re.search(pattern(*path), words_of(text)) is not None
