"""Which columns hold the labels: by what is stated, by their names, or else by their cells."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from jaxmort.data.labels import is_total, parse_age, parse_sex, parse_year
from jaxmort.data.readers.guessing.columns import Column
from jaxmort.data.readers.guessing.lines import is_age
from jaxmort.data.readers.guessing.stated import NoTableError, Stated
from jaxmort.data.readers.headings import preference, says
from jaxmort.data.readers.numbers import is_number
from jaxmort.data.readers.options import LABEL_ROLES, option
from jaxmort.data.vocabulary import mentions, simplified, words
from jaxmort.errors import JaxmortError, listing

Roles = dict[str, list[Column]]
# A column without a known name is taken for years only within these, and for ages up to this.
_LIKELY_YEARS, _OLDEST = (1600, 2200), 130
_LONGEST_SELECT_PERIOD = 30


def _is_likely_year(label: str) -> bool:
    year = parse_year(label)
    return year is not None and _LIKELY_YEARS[0] <= year.start <= _LIKELY_YEARS[1]


def _is_likely_age(label: str) -> bool:
    age = parse_age(label)
    return age is not None and age.start <= _OLDEST and age.start % 1 == 0


_TESTS: dict[str, Callable[[str], object]] = {
    "sex": lambda label: parse_sex(label) in ("female", "male"),
    "year": _is_likely_year,
    "age": _is_likely_age,
}


def possible_roles(columns: list[Column], stated: Stated) -> Iterator[Roles]:
    """Yield each way to give out the roles. There are several if two columns could be the ages."""
    roles = _named_roles(columns, stated)
    spoken_for = _spoken_for(columns, roles, stated)
    free = [column for column in columns if column not in spoken_for and not _is_value(column)]
    across = {
        kind for kind in _TESTS if _is_across(kind, [c for c in columns if c not in spoken_for])
    }
    if "age" in across and "age" in roles:
        _refuse_select_table(columns, stated, bare=True)
    choices = {
        role: _by_cells(role, free, stated)
        for role in _TESTS
        if role not in {*roles, *across} and not (role == "year" and "cohort" in roles)
    }
    if "age" not in {*roles, *across} and not choices["age"]:
        raise NoTableError(
            f"{stated.source} has no age column among {listing((c.name for c in columns), 15)}. "
            f"Name it with {option('columns', {'age': 'NAME'})}."
        )
    _refuse_select_table(columns, stated, bare=False)
    choices = {role: found for role, found in choices.items() if found}
    for chosen in itertools.product(*choices.values()):
        if len(set(chosen)) == len(chosen):
            found = roles | {role: [column] for role, column in zip(choices, chosen, strict=True)}
            rest = [c for c in columns if c not in [*spoken_for, *chosen] or c in roles["group"]]
            places = _places(rest, found, bool(across), stated)
            yield {
                role: each
                for role, each in (found | {"population": places}).items()
                if each and role != "group"
            }


def _named_roles(columns: list[Column], stated: Stated) -> Roles:
    options = stated.options
    roles = {
        role: found
        for role, name in options.columns.items()
        if role in LABEL_ROLES and (found := stated.find("columns", name, columns)[:1])
    }
    roles["part"] = stated.first_of_each("sum_over", columns)
    roles["group"] = stated.first_of_each("group_by", columns)
    taken = _spoken_for(columns, {**roles, "group": []}, stated)
    for role in ("sex", "year", "cohort", "age", "age_width"):
        named = [column for column in columns if column.role == role and column not in taken]
        if role in _TESTS and _is_across(role, columns):
            # A corner cell may name what runs along the top.
            named = [each for each in named if each.share(_TESTS[role], stated.meanings) > 0.5]
        if named and role not in roles:
            roles[role] = _plainest(role, named, columns[-1], stated.source)
    if "cohort" in roles and ("cohort" in options.columns or options.cohort):
        roles.pop("year", None)
    elif "year" in roles:
        roles.pop("cohort", None)
    return roles


def _spoken_for(columns: list[Column], roles: Roles, stated: Stated) -> list[Column]:
    named = [stated.find("columns", name, columns) for name in stated.options.columns.values()]
    return [column for each in (*roles.values(), *named) for column in each]


def _plainest(role: str, named: list[Column], last: Column, source: str) -> list[Column]:
    """Choose among the columns that are named for one role.

    Blocks side by side may each have their own ages, but their other labels must agree.
    """
    first = min(named, key=lambda column: preference(column.own))
    rivals = [each for each in named if simplified(each.own) == simplified(first.own)]
    if all(np.array_equal(each.labels, first.labels) for each in rivals[1:]):
        return [first]
    places = [each.at for each in rivals]
    if role == "age" and min(np.diff(places)) > 1 and places[-1] < last.at:
        return rivals
    raise JaxmortError(
        f"{source}: the columns {listing(repr(each.name) for each in rivals)} could each be "
        f"the {role}. Choose with {option('columns', {role: first.name})}."
    )


def _is_value(column: Column) -> bool:
    """Say whether a column's own heading, and not only a merged cell, is that of numbers."""
    own = says(column.headings[-1])
    return column.is_numeric and bool(any(own.facts) or column.heading.age)


def _is_across(kind: str, columns: list[Column]) -> bool:
    """Say whether the headings give the sex, the year or the age."""
    found = {
        getattr(column.heading, kind)
        for column in columns
        if (column.is_numeric or not column.filled) and not column.role
    }
    found = {label for label in found if label and not is_total(label)}
    return len(found) >= (2 if kind == "age" else 1) and (kind != "age" or any(map(is_age, found)))


def _by_cells(role: str, free: list[Column], stated: Stated) -> list[Column]:
    least = 0.6 if role == "sex" else 0.8
    found = [each for each in free if each.share(_TESTS[role], stated.meanings) > least]
    if role == "age":
        spelled = [each for each in found if not all(map(is_number, each.filled))]
        found = spelled or [each for each in found if len(set(each.filled)) > 1 or len(found) == 1]
        found = [each for each in found if not each.counts_rows] or found
    return found[: 1 if role == "sex" else 3]


def _refuse_select_table(columns: list[Column], stated: Stated, bare: bool) -> None:
    """Refuse a select table. Its durations head the columns, in words or as `bare` numbers."""
    if set(stated.options.columns) - set(LABEL_ROLES):
        return
    numeric = [column for column in columns if column.is_numeric]
    if bare:
        ages = {each: parse_age(each.heading.age) for each in numeric}
        found = [each for each, age in ages.items() if age and age.start <= _LONGEST_SELECT_PERIOD]
    else:
        found = [each for each in numeric if mentions(each.text, "select") or "[x" in each.text]
    if len(found) > 1 and all(np.median(each.numbers) % 1 for each in found if each.numbers.size):
        if bare and _steps_by(len(found), columns):
            raise NoTableError(
                f"{stated.source} seems to give each age as the sum of a row's label and a "
                "column's heading, which is not read. Rewrite it with one row for each age."
            )
        raise NoTableError(
            f"{stated.source} is a select table, with rates by duration as well as by age, which "
            "jaxmort does not model. Its last column can be read alone, under the ages of the "
            f"rows, with {option('columns', {'probability': found[-1].name})}."
        )


def _steps_by(step: int, columns: list[Column]) -> bool:
    """Say whether the ages of the rows always rise by this step."""
    steps = [np.diff(column.numbers) for column in columns if column.role == "age"]
    return any(each.size and (each == step).all() for each in steps)


def holds_counts(column: Column) -> bool:
    """Say whether a column's numbers vary from row to row, unlike the code of a population."""
    return column.is_numeric and len(column.labels.categories) > max(1, len(column.cells) // 100)


def _places(columns: list[Column], roles: Roles, is_matrix: bool, stated: Stated) -> list[Column]:
    """Return the columns whose labels together name a population."""
    places = list(roles.get("population", ()))
    known = [] if places else words("other_column", "place")
    named = [column for name in known for column in columns if simplified(column.own) == name]
    named = [
        each for each in named if each.filled and not (each.heading.quantity and holds_counts(each))
    ]
    for column in sorted(named, key=lambda each: all(map(is_total, each.filled))):
        # A further column joins the name only if it tells more populations apart.
        if not places or _count_groups([*places, column]) > _count_groups(places):
            places.append(column)
    unnamed = [each for each in columns if not each.own and each.sample[0] and not each.is_numeric]
    last_label = max(
        (each.at for role in ("age", "year", "sex") for each in roles.get(role, ())), default=0
    )
    unnamed = [each for each in unnamed if each.at <= last_label + 1 and len(each.filled[0]) > 1]
    if is_matrix and not places and len(unnamed) == 1 and not unnamed[0].heading.quantity:
        places = [each for each in unnamed if not each.count_quantities(stated.meanings)]
    return list(dict.fromkeys([*places, *roles["group"]]))


def _count_groups(columns: list[Column]) -> int:
    codes = pd.DataFrame({column.at: column.labels.codes for column in columns})
    return len(
        codes[(np.array([each.labels != "" for each in columns])).all(axis=0)].drop_duplicates()
    )
