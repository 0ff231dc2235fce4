"""What the user is told of the numbers that a layout leaves out, and of its doubtful ages."""

from collections.abc import Iterator

import numpy as np

from jaxmort.data.readers.guessing.columns import Column
from jaxmort.data.readers.guessing.quantities import OLDEST_EXPECTANCY
from jaxmort.data.readers.guessing.stated import NoTableError, Stated
from jaxmort.data.readers.guessing.units import rate_unit_in
from jaxmort.data.readers.guessing.values import Values
from jaxmort.data.readers.layout import Field, Layout
from jaxmort.data.readers.options import VALUE_ROLES, option
from jaxmort.data.vocabulary import mentions
from jaxmort.errors import listing


def of_numbers(
    layout: Layout, columns: list[Column], markers: list[str], rows: list[int]
) -> Iterator[str]:
    """Name the columns, the rows of an indicator, and the rows below the table that are lost."""
    if columns:
        names = listing(repr(column.name) for column in columns)
        yield f"the numbers under {names} are not used. {_how_to_use(columns, layout.fields)}"
    if markers:
        yield (
            f"the rows of {listing(map(repr, markers))} are not used. If that is meant, say so "
            f"with {option('labels', dict.fromkeys(markers[:8]))}, or put what they hold for None."
        )
    if rows:
        yield (
            f"rows {listing(rows)} hold numbers but lie below the table, and are not used. "
            f"State the rows to read, as in {option('rows', layout.rows)}."
        )


def of_counts(layout: Layout, values: Values, stated: Stated) -> Iterator[str]:
    """Name the deaths and people beside a life table, which do not follow from its columns."""
    used = {field.quantity for field in layout.fields}
    is_actuarial = any(said.symbol in ("C", "N") for said in values.values())
    if is_actuarial or used & {"deaths", stated.quantity, *stated.options.columns}:
        return
    deaths = [c for c, said in values.items() if said.quantity == "deaths" and said.symbol != "d"]
    people = [
        column
        for column, said in values.items()
        if (said.quantity == "population" or said.symbol in ("E", "P"))
        and column.numbers.max(initial=0) > OLDEST_EXPECTANCY
    ]
    if deaths and people:
        names = listing(repr(each.name) for each in (*deaths, *people))
        roles = {"deaths": deaths[0].own, "exposure": people[0].own}
        yield (
            f"the rates are those of its life table, and the counts under {names} are not used. "
            f"To read these instead, say {option('columns', roles)}."
        )


def of_possible_exposures(layout: Layout, values: Values) -> Iterator[str]:
    """Name a column Nx or Px beside deaths without exposures, where it may count people."""
    if {field.quantity for field in layout.fields} not in ({"deaths"}, {"deaths", "rate"}):
        return
    # A column Px that stays within 1 holds probabilities of surviving.
    people = [
        column
        for column, said in values.items()
        if said.symbol in ("N", "P") and column.numbers.max(initial=0) > 1
    ]
    if people:
        yield (
            f"the numbers under {listing(repr(each.name) for each in people)} are not used. If "
            f"they are exposures, say {option('columns', {'exposure': people[0].own})}."
        )


def of_ages(guessed: Column | None, about: str) -> Iterator[str]:
    """Warn of ages that are counted at the end of the year, or that may be row numbers."""
    if mentions(about, "age_reached"):
        yield (
            "its ages are those reached during the year, which are half a year above the ages at "
            "death on average. They are used as they are, so life expectancy comes out too high."
        )
    if guessed and guessed.counts_rows and guessed.filled[0] == "1":
        yield (
            f"{guessed.name} is taken for ages from 1, but may only number the rows. Confirm it "
            f"with {option('columns', {'age': guessed.name})}."
        )


def no_values(columns: list[Column], lost: list[Column], source: str) -> NoTableError:
    """Return the error for a table in which no column is known to hold the data."""
    unnamed = f"Name it with {option('columns', {'deaths': 'NAME'})}."
    names = listing((each.name for each in columns), 15)
    advice = _how_to_use(lost, ()) if lost else unnamed
    if len(lost) > 1:
        advice += " If each is a population, pass the file as deaths=, rates= or probabilities=."
    return NoTableError(f"{source} has no deaths column among {names}. {advice}")


def unknown_rows(markers: list[str], source: str) -> NoTableError:
    """Return the error for a table in which only rows of an unknown kind could hold the data."""
    ways = " or ".join(option("labels", {markers[0]: role}) for role in ("rate", "probability"))
    return NoTableError(
        f"{source}: it is not known what the rows of {listing(map(repr, markers))} hold. Say so "
        f"for one of them, as in {ways}."
    )


def _how_to_use(lost: list[Column], fields: tuple[Field, ...]) -> str:
    """Suggest the role that the table lacks, for the column whose numbers would suit it."""
    held = {field.quantity for field in fields}
    is_complete = held & {"rate", "probability", "survivors"} or len(held) > 1
    # Beside deaths, a column such as "Expected deaths" is not what the table lacks.
    wanted = [each for each in lost if each.heading.quantity not in held]
    if is_complete or not wanted or any(field.year or field.age or field.sex for field in fields):
        dropped = option("labels", dict.fromkeys(each.name for each in lost[:8]))
        mirrors_deaths = held == {"deaths"} and len(lost) == len(fields)
        if mirrors_deaths and (word := _shared_word(lost)):
            as_exposure = option("labels", {word: "exposure"})
            return f"If they are exposures, say {as_exposure}. Or leave them out with {dropped}."
        return f"If that is meant, say so with {dropped}."
    column = next((each for each in wanted if each.heading.quantity), wanted[0])
    if column.heading.quantity in VALUE_ROLES:
        roles = [column.heading.quantity]
    elif rate_unit_in(column.text) < 1 or (column.numbers.size and np.median(column.numbers) < 1):
        roles = ["rate", "probability"]
    else:
        roles = ["exposure" if "deaths" in held else "deaths"]
    ways = " or ".join(option("columns", {role: column.name}) for role in roles)
    return f"Give a column its role, as in {ways}."


def _shared_word(columns: list[Column]) -> str:
    """Return the unknown word of headings such as `etr_m` and `etr_f`, if they have just one."""
    words = {"" if each.heading.quantity else each.heading.rest for each in columns}
    return words.pop() if len(words) == 1 else ""
