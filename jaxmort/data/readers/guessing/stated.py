"""What the user has stated, matched with the columns and labels of one table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from jaxmort.data.labels import is_unknown, parse_age, parse_sex, parse_year, text_of
from jaxmort.data.readers.guessing.columns import Column, as_meant
from jaxmort.data.readers.headings import says
from jaxmort.data.readers.label_columns import distinct
from jaxmort.data.readers.numbers import is_number
from jaxmort.data.readers.options import ReadOptions
from jaxmort.data.vocabulary import simplified
from jaxmort.errors import JaxmortError, unknown

# What a label must be to stand in a column of each role.
_SUITS: dict[str, Callable[[str], object]] = {
    "age": lambda label: parse_age(label) or is_unknown(label),
    "year": parse_year,
    "sex": parse_sex,
    "quantity": lambda label: says(label).quantity,
    "population": lambda label: not parse_sex(label) and not is_number(label),
}


class NoTableError(JaxmortError):
    """These cells are not recognised as mortality data, which is no fault if others are."""


@dataclass
class Stated:
    """The options for one table, and a record of those that it follows."""

    options: ReadOptions
    source: str
    # The quantity that the file was given as.
    quantity: str | None
    # Whether no other sheet is read, so that every column that is named must be in this one.
    alone: bool
    applied: set[tuple[str, str]] = field(default_factory=set)

    @property
    def meanings(self) -> dict[str, str | None]:
        """Return the stated labels in lower case, with what they stand for."""
        return {
            text_of(label).casefold(): None if meaning is None else text_of(meaning)
            for label, meaning in self.options.labels.items()
        }

    def meant(self, text: str) -> str:
        """Return a heading or the title of a section as the stated labels say that it is meant."""
        for label, meaning in self.meanings.items():
            if as_meant(text, {label: meaning}) != text:
                self.applied.add(("labels", label))
        return as_meant(text, self.meanings)

    def find(self, option: str, name: object, columns: list[Column]) -> list[Column]:
        """Return the columns that an option names: by their whole heading, its end, or place."""
        text = text_of(name)
        tests: tuple[Callable[[Column], bool], ...] = (
            lambda column: text == column.name,
            lambda column: text == column.own,
            lambda column: text.casefold() in (column.text.casefold(), column.own.casefold()),
            lambda column: text.casefold() == column.place,
        )
        for test in tests:
            if found := list(filter(test, columns)):
                self.applied.add((option, text))
                return found
        if self.alone:
            names = [each.name for each in columns]
            raise NoTableError(str(unknown(f"column in {self.source}:", text, names)))
        return []

    def first_of_each(self, option: str, columns: list[Column]) -> list[Column]:
        names = getattr(self.options, option)
        return [column for name in names for column in self.find(option, name, columns)[:1]]

    def without_dropped(self, columns: list[Column], header: Iterable[str]) -> list[Column]:
        """Leave out the columns whose heading is stated to stand for nothing."""
        meanings = self.meanings
        cells = {*header, *(column.name for column in columns)}
        for cell in cells:
            self.meant(cell)
        self.applied |= {("labels", each) for each in map(str.casefold, cells) if each in meanings}
        return [
            column
            for column in columns
            if all(
                meanings.get(cell.casefold(), "") is not None
                for cell in (column.name, *column.headings)
            )
        ]

    def where(self, columns: list[Column]) -> dict[Column, frozenset[str]]:
        """Return the labels of the rows to keep, as the file spells them."""
        kept = {}
        for name, wanted in self.options.where.items():
            many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
            for column in self.find("where", name, columns)[:1]:
                labels = [label for label in distinct(column.labels) if label]
                kept[column] = frozenset(
                    label
                    for each in (wanted if many else [wanted])
                    for label in self._spellings(text_of(each), labels, column)
                )
        return kept

    def _spellings(self, wanted: str, labels: list[str], column: Column) -> list[str]:
        for form in (
            str,
            str.casefold,
            lambda text: simplified(text) if text[:1].isalpha() else text,
        ):
            if found := [label for label in labels if form(label) == form(wanted)]:
                return found
        if not wanted:
            return [""]
        raise unknown(f"label in the column {column.name!r} of {self.source}:", wanted, labels)

    def labels(self, role: str, column: Column, sexes: list[Column]) -> dict[str, str | None]:
        """Return the stated labels that belong to a column.

        A code such as 1 for men must not change age 1, so a meaning has to suit the role.
        """
        meanings = self.meanings
        if not meanings:
            return {}
        codes = {
            label.casefold() for each in sexes if each != column for label in distinct(each.labels)
        }
        found = {
            label: meaning
            for label in distinct(column.labels)
            if (key := label.casefold()) in meanings
            for meaning in [meanings[key]]
            if (
                key not in codes or not is_number(key)
                if meaning is None
                else _SUITS.get(role, bool)(meaning)
            )
        }
        self.applied |= {("labels", label.casefold()) for label in found}
        return found
