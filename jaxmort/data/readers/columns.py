"""Which column of a long table plays which role."""

import re
from collections.abc import Iterable

import pandas as pd

from jaxmort.data.readers.options import ReadOptions, column_option, population_counts
from jaxmort.errors import JaxmortError, listing, unknown

# Within a role, earlier names win.
_SYNONYMS = {
    "sex": "sex gender",
    "year": "year years period time calendaryear yr yearcode",
    "cohort": "cohort birthcohort birthyear yearofbirth yob",
    "age": "age ages agegroup agegroups agegrp ageband x ageyears singleyearages "
    "fiveyearagegroups tenyearagegroups",
    "deaths": "deaths death deathcount deathcounts numberofdeaths ndeaths dxt dx d",
    "exposure": "exposure exposures personyears pyears pyrs py exposuretorisk expo expos ext",
    "rate": "rate rates deathrate deathrates mortalityrate mx nmx mxt",
    "age_width": "agewidth",
    "female": "female females women",
    "male": "male males men",
    "total": "total both",
}
_PLACES = "population popname country countrycode location geo region state province county area"
_COUNTS = "population pop populationsize midyearpopulation"


def simplified(name: object) -> str:
    """A column name without case, punctuation or a unit in brackets."""
    return re.sub(r"\(.*\)|[^a-z0-9]", "", str(name).lower())


def role_of(name: object) -> str | None:
    key = simplified(name)
    return next((role for role, names in _SYNONYMS.items() if key in names.split()), None)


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
    for role, names in _SYNONYMS.items():
        if role not in roles and (found := _first(free, names, role, where)):
            roles[role] = found
    if "exposure" not in roles:
        if {"qx", "lx"} <= set(map(simplified, free)):
            raise JaxmortError(
                f"{where} is a life table, which has no counts to fit. Give deaths and exposures."
            )
        numeric = [
            name
            for name in free
            if simplified(name) in _COUNTS.split() and _holds_counts(frame[name])
        ]
        if counts := _first(numeric, _COUNTS, "exposure", where):
            if not options.population_as_exposure:
                raise population_counts(f"{where}: the column {counts!r}")
            roles["exposure"] = counts
        elif ambiguous := _first(free, "ex e", "exposure", where):
            raise JaxmortError(
                f"{where}: the column {ambiguous!r} could be exposure or life expectancy. "
                f"If it is exposure, say {column_option('exposure', ambiguous)}."
            )
    if "cohort" in options.columns or (options.cohort and "cohort" in roles):
        roles.pop("year", None)
    for role in ("age", "year"):
        if role not in roles and not (role == "year" and "cohort" in roles):
            raise missing_column(frame, role, where)
    return roles


def missing_column(frame: pd.DataFrame, role: str, where: str) -> JaxmortError:
    return JaxmortError(
        f"{where} has no {role} column among {listing(frame.columns)}. "
        f"Name it with {column_option(role)}."
    )


def place_columns(
    frame: pd.DataFrame, roles: dict[str, str], where: str, options: ReadOptions
) -> list[str]:
    """The columns whose values together name a population."""
    summed = [find_column(frame, name, where) for name in options.sum_over]
    free = [column for column in frame.columns if column not in [*roles.values(), *summed]]
    places = [roles["population"]] if "population" in roles else []
    for name in [] if places else _PLACES.split():
        column = _first(free, name, "population", where)
        if column is None or (name == "population" and _holds_counts(frame[column])):
            continue
        # A further column joins the name only if it tells more populations apart.
        if not places or _count_groups(frame, [*places, column]) > _count_groups(frame, places):
            places.append(column)
    asked = [find_column(frame, name, where) for name in options.group_by]
    return list(dict.fromkeys([*places, *asked]))


def _count_groups(frame: pd.DataFrame, columns: list[str]) -> int:
    return frame.groupby(columns, dropna=False, observed=True).ngroups


def _first(columns: Iterable[str], names: str, role: str, where: str) -> str | None:
    for name in names.split():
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
