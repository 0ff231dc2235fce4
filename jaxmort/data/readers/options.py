"""The choices that settle what a file leaves open."""

import codecs
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from jaxmort.data.series import SEXES
from jaxmort.errors import JaxmortError, require_choice

MAX_CELLS = 100_000_000
ROLES = ("population", "sex", "year", "cohort", "age", "deaths", "exposure", "rate", "probability")


@dataclass(frozen=True)
class ReadOptions:
    """See `read` for the meaning of each."""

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

    def __post_init__(self) -> None:
        for name in ("group_by", "sum_over", "sheets"):
            if isinstance(given := getattr(self, name), str):
                object.__setattr__(self, name, [given])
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


def require_few_cells(count: int, where: str) -> None:
    if count > MAX_CELLS:
        raise JaxmortError(
            f"{where} spans {count:,} cells, over the limit of {MAX_CELLS:,}. Remove any stray "
            "cells far from the table, or read a part of it."
        )


def option(name: str, value: str | None = None) -> str:
    """How to give an option, in Python and on the command line, for an error message."""
    flag = "--" + name.replace("_", "-")
    return (
        f"{name}=True ({flag})"
        if value is None
        else f"{name}={value!r} ({flag} {shlex.quote(value)})"
    )


def column_option(role: str, name: str = "NAME") -> str:
    return f"columns={{{role!r}: {name!r}}} (--column {role}={name})"


def population_counts(where: str) -> JaxmortError:
    return JaxmortError(
        f"{where} holds population counts, not exposures. Give person-years of exposure, or, if "
        f"these are mid-year counts, accept them with {option('population_as_exposure')}."
    )
