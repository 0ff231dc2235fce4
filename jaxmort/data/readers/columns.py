"""Which column of a long table plays which role."""

import functools
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxmort.data.labels import is_calendar_year, is_total, parse_age, parse_sex
from jaxmort.data.readers.options import ReadOptions, column_option
from jaxmort.data.vocabulary import folded, pattern, section, words
from jaxmort.errors import JaxmortError, listing, unknown

_ROLE_OF = {name: role for role, names in section("column").items() for name in names}
# Upper and lower case differ here: lx is not Lx.
_LIFE_TABLE = {"qx": "probability", "lx": "survivors", "Lx": "years_lived", "ex": "expectancy"}
LIFE_TABLE_ROLES = (*_LIFE_TABLE.values(), "table_deaths")
_OLDEST_EXPECTANCY = 125


@functools.lru_cache(16384)
def simplified(name: object) -> str:
    """A column name without case, punctuation or a unit."""
    text = re.sub(rf"\((?!x\)).*\)|\[.*\]|{pattern('per')} 1[0, .]+", "", folded(name)[:200])
    return re.sub(r"[^a-z0-9]", "", text)


def role_of(name: object) -> str | None:
    return _ROLE_OF.get(simplified(name))


def life_table_role(name: str) -> str | None:
    key = re.sub(r"^n(?=[a-zA-Z]x)", "", re.sub(r"[()_ ]|,n", "", name))
    return _LIFE_TABLE.get(key) or ("probability" if key.lower() == "qx" else None)


def with_roles_named(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Name the columns whose labels show them to be the sex, the age or the year."""
    taken = {role_of(name) for name in frame.columns} | set(options.columns)
    taken |= {"year"} if "cohort" in taken else set()
    spoken_for, names = {*options.columns.values(), *options.group_by, *options.sum_over}, {}
    tests = {
        "sex": lambda label: parse_sex(label) in ("female", "male"),
        "year": is_calendar_year,
        "age": lambda label: parse_age(label) and not re.fullmatch(r"[\d.]+", str(label)),
    }
    for name in frame.columns if set(tests) - taken else ():
        if role_of(name) or name in spoken_for or life_table_role(name):
            continue
        labels = [each for each in frame[name].dropna().unique()[:500] if not is_total(each)]
        for role, test in tests.items():
            if (
                role not in taken
                and labels
                and np.mean([bool(test(each)) for each in labels]) > 0.8
            ):
                names[name] = role
                taken.add(role)
                break
    return frame.rename(columns=names)


def find_column(frame: pd.DataFrame, name: str, where: str) -> str:
    """The column that the user means by `name`."""
    for column in frame.columns:
        if column == name:
            return column
    for column in frame.columns:
        if column.lower() == name.lower():
            return column
    raise unknown(f"column in {where}:", name, frame.columns)


def assign_roles(frame: pd.DataFrame, where: str, options: ReadOptions) -> dict[str, str]:
    """Map roles to columns: the user's choices first, then the usual names."""
    roles = {role: find_column(frame, name, where) for role, name in options.columns.items()}
    free = [column for column in frame.columns if column not in roles.values()]
    table = {role: name for name in free if (role := life_table_role(name))}
    is_life_table = not {"exposure", "deaths"} & set(roles) and bool(
        {"probability", "survivors"} & set(table)
    )
    is_life_table &= not any(role_of(name) == "exposure" for name in free)
    for role, names in section("column").items():
        if (
            role not in roles
            and not (is_life_table and role == "deaths")
            and (found := _first(free, names, role, where))
        ):
            roles[role] = found
    if is_life_table and "rate" not in roles:
        roles = table | roles
    elif "exposure" not in roles and not is_life_table:
        roles |= _exposure_among(frame, free, where)
    if "cohort" in options.columns or (options.cohort and "cohort" in roles):
        roles.pop("year", None)
    if "age" not in roles:
        raise missing_column(frame, "age", where)
    return roles


def _exposure_among(frame: pd.DataFrame, free: list[str], where: str) -> dict[str, str]:
    names = words("other_column", "count")
    numeric = [name for name in free if simplified(name) in names and _holds_counts(frame[name])]
    if counts := _first(numeric, names, "exposure", where):
        return {"population_count": counts}
    if not (ambiguous := _first(free, ("ex", "e"), "exposure", where)):
        return {}
    if not pd.to_numeric(frame[ambiguous], errors="coerce").max() > _OLDEST_EXPECTANCY:
        raise JaxmortError(
            f"{where}: the column {ambiguous!r} could be exposure or life expectancy. "
            f"If it is exposure, say {column_option('exposure', ambiguous)}."
        )
    return {"exposure": ambiguous}


def missing_column(frame: pd.DataFrame, role: str, where: str) -> JaxmortError:
    return JaxmortError(
        f"{where} has no {role} column among {listing(frame.columns, 15)}. "
        f"Name it with {column_option(role)}."
    )


def place_columns(
    frame: pd.DataFrame, roles: dict[str, str], where: str, options: ReadOptions
) -> list[str]:
    """The columns whose values together name a population."""
    summed = summed_columns(frame, where, options)
    free = [column for column in frame.columns if column not in [*roles.values(), *summed]]
    places = [roles["population"]] if "population" in roles else []
    for name in [] if places else words("other_column", "place"):
        column = _first(free, [name], "population", where)
        if column is None or (name == "population" and _holds_counts(frame[column])):
            continue
        # A further column joins the name only if it tells more populations apart.
        if not places or _count_groups(frame, [*places, column]) > _count_groups(frame, places):
            places.append(column)
    asked = [find_column(frame, name, where) for name in options.group_by]
    return list(dict.fromkeys([*places, *asked]))


def summed_columns(frame: pd.DataFrame, where: str, options: ReadOptions) -> list[str]:
    """A file of people alone need not have the causes by which its partner's deaths are split."""
    present = {name.lower() for name in frame.columns}
    has_deaths = "deaths" in options.columns or "deaths" in map(role_of, frame.columns)
    return [
        find_column(frame, name, where)
        for name in options.sum_over
        if has_deaths or name.lower() in present
    ]


def _count_groups(frame: pd.DataFrame, columns: list[str]) -> int:
    return frame.groupby(columns, dropna=False, observed=True).ngroups


def _first(columns: Iterable[str], names: Iterable[str], role: str, where: str) -> str | None:
    for name in names:
        found = [column for column in columns if simplified(column) == name]
        if len(found) > 1:
            raise JaxmortError(
                f"{where}: the columns {listing(map(repr, found))} could each be the {role}. "
                f"Choose with {column_option(role, found[0])}."
            )
        if found:
            return found[0]
    return None


def _holds_counts(column: pd.Series) -> bool:
    """Numbers that vary from row to row, unlike the numeric code of a population."""
    distinct = pd.Series(column.dropna().unique()).astype(str)
    numeric = distinct.str.fullmatch("[\\d.,\\s\u00a0'eE+]+").mean() > 0.8
    return bool(numeric and len(distinct) > max(1, len(column) // 100))
