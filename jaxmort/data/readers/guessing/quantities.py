"""What the numbers count or measure: by their headings, their rows' labels, or the title."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxmort.data.labels import (
    day_in,
    parse_date,
    parse_sex,
    quantity_in,
    unit_in,
)
from jaxmort.data.readers.guessing.columns import Column, rough_numbers
from jaxmort.data.readers.guessing.roles import Roles
from jaxmort.data.readers.guessing.stated import NoTableError, Stated
from jaxmort.data.readers.guessing.units import unit_of
from jaxmort.data.readers.guessing.values import Values
from jaxmort.data.readers.headings import Heading, indicators_say, is_named
from jaxmort.data.readers.label_columns import distinct
from jaxmort.data.readers.layout import Field
from jaxmort.data.readers.options import VALUE_ROLES, option, population_counts
from jaxmort.data.vocabulary import mentions, pattern, words_of
from jaxmort.errors import JaxmortError

# No life expectancy is higher, so a column Ex that is must be exposure.
OLDEST_EXPECTANCY = 125
# What is not used once the user has stated a quantity.
_RIVALS = {
    "deaths": {"probability", "survivors"},
    "rate": {"deaths", "survivors"},
    "probability": {"deaths", "rate"},
    "survivors": {"deaths", "rate", "probability"},
}


class Numbers(NamedTuple):
    """A column of values, or those of its rows that have one `marker`."""

    column: Column
    said: Heading
    marker: str = ""
    # What else the table says of these numbers alone.
    about: str = ""
    sample: np.ndarray = np.zeros(0)


def indicator(columns: list[Column], roles: Roles, values: Values, stated: Stated) -> Roles:
    """Find the column whose labels say what each row holds, if the headings do not."""
    if any(column.heading.quantity for column in values):
        return {}
    taken = [column for role, each in roles.items() if role != "population" for column in each]
    texts = [each for each in columns if each not in [*taken, *values] and not each.is_numeric]
    counts = {each: each.count_quantities(stated.meanings) for each in texts}
    return {"quantity": [max(texts, key=counts.__getitem__)]} if any(counts.values()) else {}


def marked(
    values: Values, markers: dict[str, str], column: Column | None
) -> tuple[list[Numbers], list[str]]:
    """Split the columns by their rows' markers, and name the markers that mean nothing known.

    `markers` has the text that describes each.
    """
    if not markers:
        return [Numbers(each, said, sample=each.numbers) for each, said in values.items()], []
    numbers, unknown = [], []
    for (marker, about), told in zip(markers.items(), indicators_say(markers), strict=True):
        if is_named(marker, "value"):
            told = Heading()
        elif not told.quantity or told.rest:
            unknown.append(marker)
            continue
        for each, said in values.items():
            rows = column.sample if column else [marker] * len(each.sample)
            cells = [cell for cell, label in zip(each.sample, rows, strict=True) if label == marker]
            merged = said._replace(
                quantity=told.quantity or said.quantity,
                symbol=told.symbol,
                sex=said.sex or parse_sex(told.sex) or "",
            )
            numbers.append(Numbers(each, merged, marker, about, rough_numbers(cells)))
    return numbers, unknown


def markers_of(
    column: Column,
    meanings: dict[str, str | None],
    kept: frozenset[str] | None,
    remarks: list[Column],
    last_row: int,
) -> dict[str, str]:
    """Describe each label of an indicator by the other words of its first row, such as a unit."""
    markers = {}
    for label in distinct(column.labels[column.cells.index <= last_row]):
        if (meaning := meanings.get(label, label)) and (kept is None or label in kept):
            row = int(np.argmax(column.labels == label))
            markers[meaning] = " ".join([meaning, *(each.labels[row] for each in remarks)])
    return markers


def fields_of(
    numbers: list[Numbers], titles: list[str], day: float | None, stated: Stated
) -> tuple[list[Field], list[str]]:
    """Settle the quantities, and keep those that the data need. Return any warnings too.

    `titles` are the texts about the whole table, the surest first. `day` is that of its dates.
    """
    if blank := [each for each in numbers if not each.said.quantity]:
        quantity = _table_quantity(blank, titles, stated)
        numbers = [_as(each, each.said.quantity or quantity) for each in numbers]
    numbers, warnings = _as_given(numbers, stated)
    numbers = _needed(numbers, stated)
    quantities = {each.said.quantity for each in numbers}
    people = [each.sample for each in numbers if each.said.quantity == "population"]
    fields = []
    for column, said, marker, about, _ in numbers:
        own, title = f"{column.text} {about}", " ".join(titles)
        is_only = len(quantities - {"expectancy", "years_lived"}) == 1
        unit = unit_of(column, said.quantity, own, titles, is_only)
        is_initial = said.quantity == "exposure" and _is_initial(own, title)
        counted_at = None
        if said.quantity == "population" or (said.quantity == "exposure" and is_only):
            days = (parse_date(said.year) or (0, None))[1], day_in(own), day, day_in(title)
            counted_at = next((each for each in days if each is not None), None)
        accepted = stated.options.population_as_exposure or stated.quantity == "exposure"
        if said.quantity == "population" and counted_at is None and not accepted:
            named = column.heading.quantity == "population"
            raise population_counts(stated.source + f": the column {column.name!r}" * named)
        keys = said.rest, said.sex, said.year, said.age
        fields.append(Field(column.at, said.quantity, marker, *keys, unit, counted_at, is_initial))
    # A first look at the numbers takes any mark for a decimal one, which a stated mark overrules.
    cells = "".join(cell for each in numbers for cell in each.column.filled)
    has_decimals = (stated.options.decimal or "") in cells
    is_plain = people and has_decimals and all(field.unit == 1 for field in fields)
    if is_plain and "deaths" not in quantities and _has_three_decimals(np.concatenate(people)):
        warnings.append(
            f"{stated.source}: its counts of people have three decimals. If they are in thousands, "
            "add that word to its title or its name."
        )
    return fields, list(dict.fromkeys(warnings))


def _is_initial(heading: str, title: str) -> bool:
    is_central = "central" in words_of(heading).split()
    return mentions(heading, "initial") or (mentions(title, "initial") and not is_central)


def _has_three_decimals(numbers: np.ndarray) -> bool:
    def is_whole(scale: int) -> np.ndarray:
        return np.isclose(numbers * scale, np.round(numbers * scale), rtol=0, atol=1e-6)

    return bool(numbers.size and is_whole(1000).all() and is_whole(100).mean() < 0.5)


def _as(numbers: Numbers, quantity: str) -> Numbers:
    return numbers._replace(said=numbers.said._replace(quantity=quantity))


def _table_quantity(numbers: list[Numbers], titles: list[str], stated: Stated) -> str:
    """Return what numbers without a heading of their own hold."""
    sample = np.concatenate([each.sample for each in numbers])
    named, unit = next(filter(None, map(quantity_in, titles)), None), unit_in(" ".join(titles))
    is_fraction = sample.size > 0 and 0 < np.median(sample) < 1 and np.quantile(sample, 0.9) < 1
    is_fraction &= unit == 1
    if named is None and any(re.search(r"(?:^|[\W_])Ex$", title) for title in titles):
        named = "exposure" if sample.max(initial=0) > OLDEST_EXPECTANCY else "expectancy"
    if named is None and mentions(" ".join(titles), "of_deaths") and not (sample % 1).any():
        named = "deaths"
    if named == "deaths" and unit < 1 and (sample % 1).any():
        named = "rate"
    if is_fraction and stated.quantity == "deaths" and named in ("rate", "probability"):
        return named
    quantity = stated.quantity or named
    if is_fraction and quantity not in ("rate", "probability", "deaths", "survivors"):
        raise NoTableError(
            f"{stated.source} holds numbers below 1, so these are probabilities of dying or rates. "
            f"Pass it as {option('probabilities', 'FILE')} or {option('rates', 'FILE')}."
            + _or_by_column(numbers, "rate")
        )
    if quantity is None:
        raise NoTableError(
            f"{stated.source} does not say what it holds, in its name or its title. Pass it as "
            f"{option('deaths', 'FILE')}, {option('exposures', 'FILE')} or "
            f"{option('rates', 'FILE')}.{_or_by_column(numbers, 'deaths')}"
        )
    # Actuaries call q(x) a rate of mortality, and only q(x) ends at exactly 1.
    is_closed = is_fraction and sample.max() == 1
    is_q = quantity == "rate" and not stated.quantity and (is_closed or _is_called_q(titles))
    return "probability" if is_q else quantity


def _is_called_q(titles: list[str]) -> bool:
    """Say whether the first mention of rates is as in "Mortality rates (qx)"."""
    text = "\n".join(map(words_of, titles))
    first = re.search(rf"{pattern('quantity', 'rate')}(?: of mortality)?( q ?x\b)?", text)
    return bool(first and first[1]) and not mentions(text, "central")


def _or_by_column(numbers: list[Numbers], role: str) -> str:
    stated = option("columns", {role: numbers[0].column.name})
    return f" Or give its column a role, as in {stated}." if len(numbers) == 1 else ""


def _as_given(numbers: list[Numbers], stated: Stated) -> tuple[list[Numbers], list[str]]:
    """Take a file for the quantity that it is given as. Warn if it plainly names another."""
    given, found = stated.quantity, {each.said.quantity for each in numbers}
    if given == "probability" and found == {"rate"} and not any(n.said.symbol for n in numbers):
        return [_as(each, given) for each in numbers], []
    alike = {"exposure": {"population", "expectancy"}, "probability": {"survivors", "deaths"}}
    if given and found and not found & {given, *alike.get(given, ())}:
        named = min(found & set(VALUE_ROLES) or found)
        message = f"is given as {given}, but is read as the {named} that it names."
        return numbers, [f"{stated.source} {message}"]
    return numbers, []


def _needed(numbers: list[Numbers], stated: Stated) -> list[Numbers]:
    """Keep the counts, or else the best columns of a life table. The rest follow from those."""

    def found() -> set[str]:
        return {each.said.quantity for each in numbers}

    def without(quantities: set[str]) -> list[Numbers]:
        return [each for each in numbers if each.said.quantity not in quantities]

    chosen = set(stated.options.columns) & found() & set(_RIVALS)
    if not chosen and not found() & {"exposure", "population"}:
        chosen = {stated.quantity or ""} & found() & set(_RIVALS)
    # Beside d(x) or e(x), D(x) and E(x) are something else.
    small = {each.said.symbol for each in numbers if each.said.symbol in ("d", "e", "m", "q")}
    numbers = [each for each in numbers if each.said.symbol.swapcase() not in small]
    # Life expectancy only closes the last age group, so it is left out if there are several.
    counts = Counter(each.said.quantity for each in numbers)
    if counts["expectancy"] > max(counts["probability"], counts["survivors"]) > 0:
        numbers = without({"expectancy"})
    is_table = bool(found() & {"probability", "survivors"})
    if is_table and _has_commutation_columns(numbers):
        numbers = [each for each in numbers if each.said.symbol not in ("M", "D")]
    numbers = without({"function", *(rival for each in chosen for rival in _RIVALS[each])} - chosen)
    if (
        found() & {"probability", "survivors"}
        and not {"exposure"} & found()
        and "deaths" not in chosen
    ):
        return without({"deaths", "population"})
    if "expectancy" in found() and not found() & {"exposure", "population"}:
        numbers = [_as_exposure(each, found(), stated) for each in numbers]
    if "deaths" in found():
        numbers = without({"probability", "survivors"})
        numbers = without({"rate"}) if found() & {"exposure", "population"} else numbers
    numbers = without({"population"}) if "exposure" in found() else numbers
    return (
        numbers
        if found() & {"probability", "survivors"}
        else without({"expectancy", "years_lived"})
    )


def _has_commutation_columns(numbers: list[Numbers]) -> bool:
    """Say whether this is an actuary's table, whose M(x) is a discounted sum of deaths."""
    capitals = [each for each in numbers if each.said.symbol in ("M", "N", "C")]
    return any(
        each.said.symbol != "M" or (each.sample > 1).mean() > 0.5
        for each in capitals
        if each.sample.size
    )


def _as_exposure(numbers: Numbers, found: set[str], stated: Stated) -> Numbers:
    if numbers.said.quantity != "expectancy":
        return numbers
    if numbers.said.symbol and numbers.sample.max(initial=0) > OLDEST_EXPECTANCY:
        return _as(numbers, "exposure")
    if "rate" in found:
        return numbers
    name = numbers.column.name
    advice = f" If the column {name!r} is exposure, say {option('columns', {'exposure': name})}."
    if "deaths" in found:
        raise JaxmortError(
            f"{stated.source}: {name!r} could be exposure or life expectancy.{advice}"
        )
    raise NoTableError(
        f"{stated.source} holds life expectancies, and e(x) alone is not read. Give m(x), q(x) or "
        f"l(x).{advice * bool(numbers.said.symbol)}"
    )
