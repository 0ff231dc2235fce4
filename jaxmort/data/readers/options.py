"""The choices that settle what a file leaves open."""

import codecs
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxmort.data.series import SEXES
from jaxmort.errors import JaxmortError, require_choice, require_count

MAX_CELLS = 100_000_000
LABEL_ROLES = ("population", "sex", "year", "cohort", "age")
VALUE_ROLES = ("deaths", "exposure", "rate", "probability", "survivors")
ROLES = (*LABEL_ROLES, *VALUE_ROLES)
# The first and the last row, counted from 1. A last row of None is the end of the sheet.
Span = tuple[int, int | None]
Rows = int | Span
_FLAGS = {"columns": "--column", "labels": "--label", "sex": "--label-sex"}


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read`, whose docstring gives the meaning of each."""

    columns: Mapping[str, str] = field(default_factory=dict)
    group_by: Sequence[str] = ()
    sheets: Sequence[str] = ()
    sum_over: Sequence[str] = ()
    population: str | None = None
    sex: str | None = None
    cohort: bool | None = None
    resolution: str | None = None
    population_as_exposure: bool = False
    rate_per: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: Rows | Mapping[str, Rows] | None = None
    rows: Rows | Mapping[str, Rows] | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("group_by", "sum_over", "sheets"):
            if isinstance(given := getattr(self, name), str):
                object.__setattr__(self, name, [given])
        for name in ("columns", "where", "labels"):
            if not isinstance(given := getattr(self, name), Mapping):
                raise JaxmortError(f"{name} must be a dict, not {given!r}.")
        for name in ("header", "rows"):
            if (given := getattr(self, name)) is not None:
                by_file = given if isinstance(given, Mapping) else {"": given}
                spans = {str(file): _span(name, each) for file, each in by_file.items()}
                object.__setattr__(self, name, spans)
        for role in self.columns:
            require_choice("column role", role, ROLES)
        if self.sex is not None:
            require_choice("sex", self.sex, SEXES)
        if self.decimal is not None:
            require_choice("decimal mark", self.decimal, (".", ","))
        if self.rate_per is not None and not self.rate_per > 0:
            raise JaxmortError(f"rate_per must be positive, not {self.rate_per}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise JaxmortError(f"Unknown encoding {self.encoding!r}.") from None

    def span(self, name: str, source: str) -> tuple[str, Span] | None:
        """Return the `header` or the `rows` stated for a sheet, after the file that they name."""
        spans = getattr(self, name) or {}
        for file in sorted(spans, key=len, reverse=True):
            if not file or re.search(rf"(?:^|[/\\:[]){re.escape(file)}(?:\]?$| \[)", source):
                return file, spans[file]
        return None


def _span(name: str, given: Any) -> Span:
    ends = tuple(given) if isinstance(given, tuple | list) else (given, given)
    if len(ends) != 2:
        raise JaxmortError(f"{name} is one row or a pair (first, last), not {given!r}.")
    first, last = ends
    require_count(f"The first row of {name}", first, 0 if name == "header" else 1)
    if last is not None or name == "header":
        require_count(
            f"The last row of {name}", last, first, first + 20 if name == "header" else None
        )
    return int(first), None if last is None else int(last)


def require_few_cells(count: int, where: str) -> None:
    if count > MAX_CELLS:
        raise JaxmortError(
            f"{where} spans {count:,} cells, over the limit of {MAX_CELLS:,}. Remove any stray "
            "cells far from the table, or read a part of it."
        )


def option(name: str, value: Any = True) -> str:
    """Write an option as it is given in Python and on the command line, for a message."""
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    flags = " ".join(f"{flag} {shlex.quote(text)}" for text in _flag_values(value))
    return f"{name}={value!r} ({flag if value is True else flags})"


def _flag_values(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{key}={text}" for key, each in value.items() for text in _flag_values(each)]
    if isinstance(value, list):
        return [str(each) for each in value]
    if isinstance(value, tuple):
        return ["-".join(map(str, value))]
    return ["" if value is None else str(value)]


def population_counts(where: str) -> JaxmortError:
    return JaxmortError(
        f"{where} holds population counts, not exposures. Give person-years of exposure, or, if "
        f"these are mid-year counts, accept them with {option('population_as_exposure')}."
    )
