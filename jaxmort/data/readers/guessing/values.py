"""Which columns hold the numbers, and what their headings say of them."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from jaxmort.data.labels import day_in, has_digit, is_total, parse_age, parse_sexes
from jaxmort.data.readers.guessing.columns import Column
from jaxmort.data.readers.guessing.roles import Roles, holds_counts
from jaxmort.data.readers.guessing.stated import Stated
from jaxmort.data.readers.headings import Heading, is_named, preference, says
from jaxmort.data.readers.numbers import is_number
from jaxmort.data.readers.options import LABEL_ROLES, VALUE_ROLES, option
from jaxmort.data.vocabulary import mentions, simplified, words
from jaxmort.errors import JaxmortError, listing

# Each column of values with its heading, whose `rest` is empty or names a population.
Values = dict[Column, Heading]
# The functions of a life table that are never the data by themselves.
_SECONDARY = ("years_lived", "expectancy", "function")


def value_columns(
    columns: list[Column], roles: Roles, stated: Stated
) -> tuple[Values, list[Column]]:
    """Return the columns of values, and the other columns of numbers that would be lost."""
    labels = [column for each in roles.values() for column in each]
    free = [column for column in columns if column not in labels]
    named = {
        column: role
        for role, name in stated.options.columns.items()
        if role not in LABEL_ROLES
        for column in stated.find("columns", name, columns)
    }
    headings = _headings([each for each in free if _may_hold_values(each) or each in named], roles)
    chosen = {
        column: heading
        for column, heading in _candidates(headings, named, stated).items()
        if heading.quantity not in named.values() and column not in named
    }
    for column, role in named.items():
        heading = headings.get(column, Heading())
        chosen[column] = heading._replace(quantity=role, symbol="")
    chosen, totals = _on_the_axes(dict(sorted(chosen.items(), key=lambda each: each[0].at)), named)
    chosen = _distinct(chosen, roles.get("age", []), stated.source)
    lost = [
        column
        for column in free
        if column not in chosen and column not in totals and _is_data(column, labels)
    ]
    _refuse_mistyped(chosen, lost, stated.source)
    return chosen, lost


def _may_hold_values(column: Column) -> bool:
    own = says(column.headings[-1])
    if column.role or (own == Heading("population") and not holds_counts(column)):
        return False
    return column.is_numeric or (any(own.facts) and not own.rest) or is_named(column.own, "value")


def _headings(columns: list[Column], roles: Roles) -> Values:
    """Keep of each heading what no column of labels gives, and settle the sexes together."""
    sexes = parse_sexes({column.heading.sex for column in columns} - {""})
    symbols = {column.heading.symbol for column in columns if column.heading.sex == "female"}
    symbols -= {"", *(c.heading.symbol for c in columns if sexes.get(c.heading.sex) == "male")}
    has_both = {"female", "male"} <= set(sexes.values())
    ages = {column.heading.age for column in columns} - {""}
    given = {"year": "year" in roles or "cohort" in roles, "sex": "sex" in roles}
    given["age"] = "age" in roles or len(ages) < 2
    headings = {}
    for column in columns:
        heading = column.heading
        # A lone letter is a sex only beside the other sex.
        is_unsure = len(heading.sex) == 1 and not has_both
        for kind in given:
            if (label := getattr(heading, kind)) and (given[kind] or (kind == "sex" and is_unsure)):
                rest = heading.rest if is_total(label) else f"{heading.rest} {label}".strip()
                heading = heading._replace(**{kind: "", "rest": rest})
        # Beside qy, qx is for men.
        unsaid = "male" if heading.symbol in symbols else ""
        headings[column] = heading._replace(sex=sexes.get(heading.sex) or unsaid)
    return headings


def _candidates(headings: Values, named: dict[Column, str], stated: Stated) -> Values:
    """Return the surest kind of column that the table has."""
    with_quantity = {
        each: said for each, said in headings.items() if said.quantity and not each.is_doubtful
    }
    if named or any(said.quantity not in _SECONDARY for said in with_quantity.values()):
        return with_quantity
    return (
        _keyed(headings) or _called_values(headings) or _unknown(headings, stated) or with_quantity
    )


def _keyed(headings: Values) -> Values:
    """Return the columns that are headed by a sex, a year or an age, and the sure ones if any."""
    keyed = {
        each: said
        for each, said in headings.items()
        if (said.sex or said.year or said.age) and said.quantity not in _SECONDARY
    }
    if not any(said.year or said.age or said.sex != "total" for said in keyed.values()):
        return {}
    return {each: said for each, said in keyed.items() if not each.is_doubtful} or keyed


def _called_values(headings: Values) -> Values:
    """Return the columns that have a name such as `Value`."""
    for word in words("other_column", "value"):
        if found := [each for each in headings if simplified(each.own) == word]:
            return {each: Heading(rest=headings[each].rest if found[1:] else "") for each in found}
    return {}


def _unknown(headings: Values, stated: Stated) -> Values:
    """Return the other columns, if the file's quantity is stated or one alone has no heading."""
    unknown = {
        each: said._replace(quantity="", rest=said.rest or each.text)
        for each, said in headings.items()
        if not each.counts_rows and said.quantity in ("", stated.quantity)
    }
    if not stated.quantity and [said.rest for said in unknown.values()] != [""]:
        return {}
    return {each: said for each, said in unknown.items() if each.heading.quantity} or unknown


def _on_the_axes(values: Values, named: Iterable[Column]) -> tuple[Values, list[Column]]:
    """Keep the columns that have a year or an age if others do. Return the totals apart."""
    totals = []
    for kind in ("year", "age", "sex"):
        keyed = {
            said.quantity for said in values.values() if getattr(said, kind) not in ("", "total")
        }
        sexes = {said.sex for said in values.values()}
        for column, said in list(values.items()):
            if kind == "sex":
                is_total_alone = said == Heading(sex="total") and {"female", "male"} <= sexes
                is_off = is_total_alone or bool(
                    said.quantity in keyed and not said.sex and said.rest
                )
            else:
                is_off = bool(keyed) and not getattr(said, kind)
            if is_off and column not in named:
                totals += [column] * is_total(column.own)
                del values[column]
    return values, totals


def _distinct(values: Values, ages: list[Column], source: str) -> Values:
    """Take the plainest of the columns that say the same, or let their other words name them."""
    groups, counts = defaultdict(list), Counter(said.rest for said in values.values())
    # A word that comes once, where others come under each merged cell, lies outside the table.
    is_regular = "" not in counts and all(count > 1 for _, count in counts.most_common(2))
    for column, said in values.items():
        if not is_regular or counts[said.rest] > 1:
            groups[said.facts].append(column)
    kept: list[Column] = []
    names_places = False
    for group in groups.values():
        rests = {values[column].rest for column in group}
        if "" not in rests and len(rests) == len(group):
            kept += group
            names_places |= len(group) > 1
        elif len(ages) > 1 and len(
            {sum(age.at < each.at for age in ages) for each in group}
        ) == len(group):
            # Each is in a block with its own ages.
            kept += group
        else:
            kept += _plainest(group, values, source)
    names_places = names_places or _have_own_names([values[column] for column in kept])
    return {
        column: said if names_places else said._replace(rest="")
        for column, said in values.items()
        if column in kept
    }


def _have_own_names(headings: list[Heading]) -> bool:
    """Say whether other words divide the columns into whole tables, whatever their years."""
    held = defaultdict(set)
    for said in headings:
        held[said.rest].add(said.quantity)
    are_names = all(rest[:1].isupper() and not mentions(rest, "status") for rest in held)
    return len(held) > 1 and are_names and len(set(map(frozenset, held.values()))) == 1


def _plainest(group: list[Column], values: Values, source: str) -> list[Column]:
    """Choose among columns that say the same. Symbols in capitals are settled later."""
    said = values[group[0]]
    if said.quantity == "function":
        return group
    days = [day_in(each.text) for each in group]
    if said.quantity == "population" and days in ([0, 1], [1, 0]):
        # The reader takes the mean of the counts at both ends of a year.
        return group
    ranks = {
        each: (
            len(values[each].rest),
            mentions(each.text, "initial"),
            preference(each.own),
            values[each].symbol.isupper(),
        )
        for each in group
    }
    first, *rivals = (each for each in group if ranks[each] == min(ranks.values()))
    if not rivals:
        return [each for each in group if each == first or values[each].symbol.isupper()]
    choice = option("labels", {rivals[0].name: None})
    if said.quantity in VALUE_ROLES and not any(said.facts[1:]):
        choice = option("columns", {said.quantity: first.name})
    raise JaxmortError(
        f"{source}: the columns {listing(repr(each.name) for each in (first, *rivals))} could "
        f"each be the {said.quantity or first.text}. Choose with {choice}."
    )


def _is_data(column: Column, labels: list[Column]) -> bool:
    """Say whether a column has numbers of its own, and not codes for the labels or the rows."""
    if column.role or column.counts_rows or not column.is_numeric:
        return False
    if len({cell for cell in column.filled if is_number(cell)}) < min(2, len(column.sample)):
        return False
    return not any(_is_code(column, label) for label in labels)


def _is_code(column: Column, label: Column) -> bool:
    """Say whether a column has whole numbers that come again, each always with the same label."""
    pairs = set(zip(label.sample, column.sample, strict=True))
    is_whole = bool((column.numbers % 1 == 0).all())
    return is_whole and len(pairs) == len(dict(pairs)) <= len(column.sample) / 2


def _refuse_mistyped(values: Values, lost: list[Column], source: str) -> None:
    """Refuse an unknown heading among the years or the ages, which may be one of them mistyped."""
    for kind, example in (("year", "a year"), ("age", "an age")):
        axis = [column.at for column, said in values.items() if getattr(said, kind)]
        if len(axis) < 2:
            continue
        # Where the ages are not complete, a word beside them may be the first or the last.
        ages = [age for said in values.values() if (age := parse_age(said.age))]
        first = axis[0] - bool(ages and min(age.start for age in ages) > 0)
        last = axis[-1] + all(age.width != np.inf for age in ages)
        for column in lost:
            is_plain = len(column.headings) > 1 or not column.is_doubtful
            if not column.own or (getattr(column.heading, kind) and is_plain):
                continue
            looks_like_one = has_digit(column.own) and column.at > axis[0]
            if looks_like_one or (kind == "age" and first <= column.at <= last):
                raise JaxmortError(
                    f"{source}: the column {column.name!r} is not {example}. Leave it out with "
                    f"{option('labels', {column.name: None})}, or put its {kind} for None."
                )
