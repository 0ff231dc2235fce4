"""A sheet of cells from any format: find its header, and hand it on as a long table."""

import math
import re
from dataclasses import dataclass, replace

import pandas as pd

from jaxmort.data.labels import is_total, parse_age, parse_sex, parse_year
from jaxmort.data.panels import Panel
from jaxmort.data.readers.columns import role_of
from jaxmort.data.readers.long import long_panels
from jaxmort.data.readers.numbers import NUMBER_LIKE
from jaxmort.data.readers.options import ReadOptions, column_option, option, population_counts
from jaxmort.errors import JaxmortError

HEADER_SEARCH_ROWS = 60
_LABEL_ROLES = ("age", "year", "cohort", "sex")
_QUANTITIES = {
    "rate": r"(?:death |mortality )?rates?|mxt?",
    "deaths": r"deaths?|dxt?",
    "exposure": r"exposures?|person years|ext",
    "population": r"pops?|populations?",
}


@dataclass(frozen=True)
class Sheet:
    """`label` is the name of the file or worksheet, and `title` what stands above the header."""

    frame: pd.DataFrame
    source: str
    label: str
    title: str = ""
    delimiter: str = ","


def _is_calendar_year(cell: object) -> bool:
    year = parse_year(cell)
    return year is not None and 1000 <= year.start <= 2500


def _age_of(cell: object) -> str:
    return re.sub(r"^[Xx](?=\d)", "", str(cell))


def _across(cells: list[str]) -> str | None:
    """What a matrix with this header has along the top."""
    filled = [cell for cell in cells[1:] if cell.strip()]
    for name, test in (("year", _is_calendar_year), ("age", lambda cell: parse_age(_age_of(cell)))):
        starts = [parse_age(_age_of(cell)) for cell in filled if test(cell)]
        named = not cells[0].strip() or not parse_age(cells[0]) or test(cells[0])
        ordered = [each.start for each in starts if each]
        rising = len(set(ordered)) == len(ordered) and ordered in (
            sorted(ordered),
            sorted(ordered)[::-1],
        )
        if (
            named
            and rising
            and len(starts) >= max(2, len(filled) - 3)
            and (name == "year" or ordered[0] < 100)
        ):
            return name
    return None


def header_score(cells: list[str], options: ReadOptions) -> int:
    """How much a row looks like a header: 2 or more is one."""
    named = {name.lower() for name in options.columns.values()}
    roles = sum(role_of(cell) is not None or cell.strip().lower() in named for cell in cells)
    return max(roles, 2 * (len(cells) > 2 and _across(cells) is not None))


def no_header(source: str) -> JaxmortError:
    return JaxmortError(
        f"{source} has neither a header with year, age, deaths and exposure, nor years along the "
        f"top. If the columns have other names, give them, as in {column_option('age')}."
    )


def words_of(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text))


def quantity_in(text: str) -> str | None:
    words = words_of(text)
    return next(
        (
            name
            for name, pattern in _QUANTITIES.items()
            if re.search(rf"\b(?:{pattern})\b", words, re.I)
        ),
        None,
    )


def sheet_panels(sheet: Sheet, quantity: str | None, options: ReadOptions) -> list[Panel]:
    """`quantity` is what the user said the file holds."""
    frame, names = sheet.frame, [str(name) for name in sheet.frame.columns]
    roles = {role_of(name) for name in names} | set(options.columns)
    across = None if {"year", "age"} <= roles or {"cohort", "age"} <= roles else _across(names)
    by_sex = [name for name in names if role_of(name) in ("female", "male")]
    if across is None and (not by_sex or roles & {"deaths", "exposure", "rate"}):
        if quantity and not roles & {"deaths", "exposure", "rate"}:
            values = [
                name for name in names if name.lower() in ("value", "count", "n", "obs_value")
            ]
            frame = frame.rename(columns=dict.fromkeys(values[:1], quantity))
        panels = long_panels(frame, sheet.source, "", options, sheet.delimiter)
        if len({panel.quantity for panel in panels}) == 1:
            return panels
        return [replace(panel, population=panel.population or sheet.label) for panel in panels]
    if len(set(names)) < len(names):
        raise JaxmortError(
            f"{sheet.source} has two columns named "
            f"{next(n for n in names if names.count(n) > 1)!r}."
        )
    quantity = _stated_quantity(sheet, quantity, options)
    if across is None:
        labels = [name for name in names if role_of(name) not in ("female", "male", "total")]
        frame = frame.melt(labels, by_sex, "sex", quantity)
    else:
        frame = _melted(frame.set_axis(names, axis=1), across, quantity, sheet.source)
    # A matrix has no room for its sex and population but in its name.
    words = words_of(
        re.sub(
            "|".join(rf"\b(?:{each})\b" for each in _QUANTITIES.values()),
            "",
            words_of(sheet.label),
            flags=re.I,
        )
    ).split()
    sexes = {word: sex for word in words if len(word) > 2 and (sex := parse_sex(word))}
    options = replace(options, sex=options.sex or next(iter(sexes.values()), None))
    panels = long_panels(frame, sheet.source, "", options, sheet.delimiter)
    guess = " ".join(word for word in words if word not in sexes)
    return [
        panel if panel.population else replace(panel, population=guess, guessed=True)
        for panel in panels
    ]


def _stated_quantity(sheet: Sheet, given: str | None, options: ReadOptions) -> str:
    quantity = given or quantity_in(sheet.label) or quantity_in(sheet.title)
    if quantity is None:
        raise JaxmortError(
            f"{sheet.source} is a matrix whose name does not say what it holds. Pass it as "
            f"{option('deaths', 'FILE')} or {option('exposures', 'FILE')}."
        )
    if quantity == "population" and not options.population_as_exposure:
        raise population_counts(sheet.source)
    return "exposure" if quantity == "population" else quantity


def _melted(frame: pd.DataFrame, across: str, quantity: str, source: str) -> pd.DataFrame:
    names = list(frame.columns)
    test = _is_calendar_year if across == "year" else lambda cell: parse_age(_age_of(cell))
    values = [name for name in names if test(name)]
    first = names.index(values[0])
    others = [name for name in names[first:] if name not in values and not is_total(name)]
    labels = names[:first] + [name for name in others if role_of(name) in _LABEL_ROLES]
    if not labels:
        labels, values = values[:1], values[1:]
    # A column of remarks can go, but one of numbers may be a year that was mistyped.
    stray = [
        name
        for name in others
        if name not in labels
        and not name.startswith("column ")
        and frame[name].astype(str).str.fullmatch(NUMBER_LIKE).any()
    ]
    if stray:
        raise JaxmortError(
            f"{source}: the column {stray[0]!r} is not "
            f"{'a year' if across == 'year' else 'an age'}."
        )
    down = "age" if across == "year" else "year"
    if not {role_of(name) for name in labels} & {down, "cohort"}:
        frame, labels = frame.rename(columns={labels[-1]: down}), [*labels[:-1], down]
    # Rows without a label hold a spreadsheet's sums and checks.
    frame = frame[frame[labels].notna().any(axis=1)]
    if across == "year" and len(labels) == 1:
        # What follows the open age group without being an age is a note or a side calculation.
        groups = [parse_age(label) for label in frame[labels[0]].tolist()]
        ends = [at for at, group in enumerate(groups) if group and group.width == math.inf]
        if ends and not any(groups[ends[0] + 1 :]):
            frame = frame.iloc[: ends[0] + 1]
    long = frame.melt(labels, values, across, quantity, ignore_index=False)
    long.index = [f"{row} under {name}" for row, name in zip(long.index, long[across], strict=True)]
    return long.assign(age=long["age"].map(_age_of)) if across == "age" else long
