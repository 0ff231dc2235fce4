"""The description of a table: where it is in its sheet, and what each part of it means.

Every number has a quantity, a population, a sex, a year and an age. Each of these comes from a
column of labels, from the number's heading, from the section that it is in, or from the title.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

KEYS = ("population", "sex", "year", "age")
# The same in a table of rows, where "population" is a quantity.
ROW_KEYS = ("place", *KEYS[1:])
# The year of data that give none.
NO_YEAR = "0"
COUNTS = ("deaths", "exposure", "population")


class Field(NamedTuple):
    """A column of numbers, and what is the same for all of them."""

    column: int
    # One of `COUNTS`, `rate`, `probability`, `survivors`, `years_lived` or `expectancy`.
    quantity: str
    # The label of its rows, where the rows of one column hold several quantities.
    marker: str = ""
    population: str = ""
    sex: str = ""
    year: str = ""
    age: str = ""
    # What the numbers are to be multiplied by.
    unit: float = 1.0
    # The part of the year that has gone by when people are counted, if that is known.
    counted_at: float | None = None
    # Whether an exposure counts those who die until the end of the year.
    is_initial: bool = False


@dataclass(frozen=True)
class Layout:
    """Where a table is, and what its rows and columns mean.

    Rows are numbered as in the file, with both ends included. Columns count from 0.
    """

    header: tuple[int, int] | None
    rows: tuple[int, int]
    names: tuple[str, ...]
    fields: tuple[Field, ...]
    # The columns of labels for each of `KEYS`, `age_width`, `quantity`, and `part` for a sum.
    # Of several columns of ages, each is for the fields between it and the next.
    roles: Mapping[str, tuple[int, ...]]
    # For a role without a column, the rows that give the label of those below them.
    sections: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    # For a role that nothing else gives, the label of the whole table.
    constants: Mapping[str, str] = field(default_factory=dict)
    # Columns in which a label also stands for the blank cells below it.
    written_once: frozenset[int] = frozenset()
    # For a column, the labels of the rows to keep.
    where: Mapping[int, frozenset[str]] = field(default_factory=dict)
    # For a column, what labels stand for. None leaves their rows out.
    labels: Mapping[int, Mapping[str, str | None]] = field(default_factory=dict)
    cohort: bool = False

    @property
    def names_population(self) -> bool:
        """Say whether the table, or an option, says whose numbers these are."""
        is_labelled = "population" in self.roles or "population" in self.sections
        is_headed = any(each.population for each in self.fields)
        return is_labelled or is_headed or bool(self.constants.get("population"))


class Proposal(NamedTuple):
    """A layout that detection puts forward, with what it could not place."""

    layout: Layout
    # What the user must be told if it is chosen, such as the numbers that it leaves out.
    cautions: tuple[str, ...]
    # The options that it follows, each as its name and its key.
    applied: frozenset[tuple[str, str]]
    # Whether only the rates can show that its ages are ages.
    needs_proof: bool
    # Doubts about its numbers, as whole messages, which are given only if it is chosen.
    warnings: tuple[str, ...] = ()
