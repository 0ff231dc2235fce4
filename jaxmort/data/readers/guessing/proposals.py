"""From a block of a sheet to the layouts that it could have."""

import re
from collections.abc import Iterator

import numpy as np

from jaxmort.data.labels import is_calendar_year, parse_date, parse_sex, sex_in
from jaxmort.data.readers.duplicates import RECORDS
from jaxmort.data.readers.guessing import quantities, rows
from jaxmort.data.readers.guessing.blocks import Block
from jaxmort.data.readers.guessing.columns import Column, table_columns
from jaxmort.data.readers.guessing.roles import Roles, possible_roles
from jaxmort.data.readers.guessing.stated import NoTableError, Stated
from jaxmort.data.readers.guessing.values import Values, value_columns
from jaxmort.data.readers.headings import FACTS
from jaxmort.data.readers.layout import Field, Layout, Proposal
from jaxmort.data.readers.numbers import is_number
from jaxmort.data.readers.options import option
from jaxmort.data.readers.sheet import Sheet
from jaxmort.data.vocabulary import mentions, words_of
from jaxmort.errors import JaxmortError, listing


def candidates(sheet: Sheet, block: Block, stated: Stated) -> Iterator[tuple[list[Column], Roles]]:
    """Yield the table's columns with each way to give out the roles of labels."""
    columns = table_columns(sheet, block, stated.meanings)
    _refuse_overflow(sheet, block)
    header = [cell for number in block.header for cell in sheet.row(number)]
    columns = stated.without_dropped(columns, header)
    for roles in possible_roles(columns, stated):
        yield columns, roles


def propose(
    sheet: Sheet,
    block: Block,
    columns: list[Column],
    roles: Roles,
    titles: list[str],
    stated: Stated,
) -> Proposal:
    """Complete a layout. `titles` are the names and texts about the table, the surest first."""
    source = sheet.source
    values, lost = value_columns(columns, roles, stated)
    where = stated.where(columns)
    lost = [column for column in lost if column not in where]
    if not values:
        raise _no_values(columns, lost, source)
    span, strays = block.rows, list[int]()
    if not stated.options.span("rows", source):
        span, strays = rows.data_rows(sheet, block, roles, values, stated.meanings)

    kept_apart = [each for role in roles if role != "population" for each in roles[role]]
    texts = [each for each in columns if each not in [*kept_apart, *values] and not each.is_numeric]
    if indicator := quantities.indicator(texts, values, stated):
        roles = roles | {"quantity": [indicator]}
    cohort = "cohort" in roles
    roles = {"year" if role == "cohort" else role: each for role, each in roles.items()}
    labelled = [(role, column) for role, each in roles.items() for column in each]
    labels = {each.at: stated.labels(role, each, roles.get("sex", [])) for role, each in labelled}
    others = [each for each in texts if each not in [column for _, column in labelled]]
    labels |= {each.at: found for each in others if (found := stated.labels("", each, []))}

    given = {*roles, *_given_by(values)}
    sections = rows.sections(sheet, block, span, roles, given)
    markers = {line: line for line in sections.get("quantity", {}).values()}
    if indicator:
        markers = quantities.markers_of(indicator, labels[indicator.at], others, span[1])
        markers = _kept(markers, where.get(indicator), labels[indicator.at])
    numbers, unknown = quantities.marked(values, markers, indicator)
    # Words that are the same in every row, or that head the labels, are about the whole table.
    about = [each.filled[0] for each in others if len(set(each.filled)) == 1 and not indicator]
    about += [
        kept for column in others for kept in where.get(column, ()) if len(where[column]) == 1
    ]
    corner = " ".join(each.text for role, each in labelled if role in ("age", "year"))
    fields = quantities.fields_of(numbers, [*titles, *about, corner], _day(roles), stated)
    if not fields:
        raise _no_values(columns, lost, source)

    layout = Layout(
        header=(block.header[0], block.header[-1]) if block.header else None,
        rows=span,
        names=_names(columns, sheet.width),
        fields=tuple(fields),
        roles={role: tuple(column.at for column in each) for role, each in roles.items()},
        sections=sections,
        constants=_constants(sheet, titles, corner, fields, stated),
        written_once=rows.written_once([*(column for _, column in labelled), *where]),
        where={column.at: kept for column, kept in where.items()},
        labels={at: found for at, found in labels.items() if found},
        cohort=cohort or bool(stated.options.cohort),
    )
    cautions = [_lost(lost, fields)] if lost else []
    if unknown:
        cautions.append(
            f"the rows of {listing(map(repr, unknown))} are not used. To read them, say what they "
            f"hold, as in {option('labels', {unknown[0]: 'deaths'})}."
        )
    if strays:
        cautions.append(
            f"rows {listing(strays)} hold numbers but lie below the table, and are not used. "
            f"State the rows to read, as in {option('rows', span)}."
        )
    if mentions(" ".join([*titles, corner]), "age_reached"):
        cautions.append(
            "its ages are those reached during the year, which are half a year above the ages at "
            "death on average. They are used as they are, so life expectancy comes out too high."
        )
    guessed = [each for each in roles.get("age", ()) if _is_guessed(each, stated)]
    if guessed and guessed[0].counts_rows and guessed[0].numbers[0] == 1:
        cautions.append(
            f"{guessed[0].name} is taken for ages from 1, but may only number the rows. Confirm it "
            f"with {option('columns', {'age': guessed[0].name})}."
        )
    needs_proof = bool(guessed) and not _given_by(values) & {"year", "sex"}
    return Proposal(layout, tuple(cautions), frozenset(stated.applied), needs_proof)


def _given_by(values: Values) -> set[str]:
    return {kind for kind in FACTS if any(getattr(said, kind) for said in values.values())}


def _kept(
    markers: dict[str, str], kept: frozenset[str] | None, labels: dict[str, str | None]
) -> dict[str, str]:
    wanted = {labels.get(label, label) for label in kept or ()}
    return {marker: about for marker, about in markers.items() if not kept or marker in wanted}


def _names(columns: list[Column], width: int) -> tuple[str, ...]:
    names = {column.at: column.name for column in columns}
    return tuple(names.get(at, f"column {at + 1}") for at in range(width))


def _is_guessed(ages: Column, stated: Stated) -> bool:
    """Say whether bare numbers were taken for ages without a name that says so."""
    is_stated = ("columns", str(stated.options.columns.get("age"))) in stated.applied
    return not is_stated and ages.role != "age" and all(map(is_number, ages.filled))


def _day(roles: Roles) -> float | None:
    """Return the part of the year at which the dates in the column of years all fall."""
    days = {
        (parse_date(cell) or (0, None))[1]
        for each in roles.get("year", ())
        for cell in each.filled[:9]
    }
    return days.pop() if len(days) == 1 else None


def _constants(
    sheet: Sheet, titles: list[str], corner: str, fields: list[Field], stated: Stated
) -> dict[str, str]:
    """A table with no room for its sex or its year has them in its name or its title."""
    is_whole = {"deaths", "exposure"} <= {field.quantity for field in fields}
    # A file of deaths and exposures is one whole series, named after the file.
    texts = [
        each
        for each in titles
        if not is_whole
        or each != sheet.label
        or (sheet.file != each and sheet.file and parse_sex(each))
    ]
    # A word is surer than a final capital, which the added stop hides.
    sexes = [*(sex_in(f"{each} .") for each in [*texts, corner]), *map(sex_in, texts)]
    years = [_years_in(each) for each in titles]
    year = next((found[0] for found in years if len(set(found)) == 1), "0")
    return {
        "population": stated.options.population or "",
        "sex": stated.options.sex or next(filter(None, sexes), "total"),
        "year": sheet.label if is_calendar_year(sheet.label) else year,
    }


def _years_in(title: str) -> list[str]:
    lines = [line for line in title.splitlines() if not mentions(line, "imprint")]
    return [word for line in lines for word in words_of(line).split() if is_calendar_year(word)]


def _lost(lost: list[Column], fields: list[Field]) -> str:
    names = listing(repr(column.name) for column in lost)
    return f"the numbers under {names} are not used. {_how_to_use(lost, fields)}"


def _how_to_use(lost: list[Column], fields: list[Field]) -> str:
    """Suggest the role that the table lacks, for the column whose numbers would suit it."""
    held = {field.quantity for field in fields}
    column = next((each for each in lost if each.heading.quantity), lost[0])
    is_complete = held & {"rate", "probability", "survivors"} or len(held) > 1
    if is_complete or any(field.year or field.age or field.sex for field in fields):
        return f"If that is meant, say so with {option('labels', {column.name: None})}."
    is_small = column.numbers.size and np.median(column.numbers) < 1
    role = "rate" if is_small else "exposure" if "deaths" in held else "deaths"
    role = column.heading.quantity if column.heading.quantity in ("deaths", "probability") else role
    return f"Give a column its role, as in {option('columns', {role: column.name})}."


def _no_values(columns: list[Column], lost: list[Column], source: str) -> JaxmortError:
    if any(each.counts_rows and re.fullmatch(r"(?i).*id", each.own) for each in columns):
        return NoTableError(f"{source} {RECORDS}")
    advice = (
        _how_to_use(lost, []) if lost else f"Name it with {option('columns', {'deaths': 'NAME'})}."
    )
    names = listing((each.name for each in columns), 15)
    return NoTableError(f"{source} has no deaths column among {names}. {advice}")


def _refuse_overflow(sheet: Sheet, block: Block) -> None:
    """A delimiter in a value that is not quoted pushes the rest of its line to the right."""
    width = max(
        (sheet.widths.get(number, sheet.width) for number in block.header), default=sheet.width
    )
    body = sheet.between(*block.rows)
    spilled = body[body.iloc[:, width:].notna().any(axis=1)] if width < sheet.width else body[:0]
    for number, row in zip(spilled.index, spilled.to_numpy(object), strict=True):
        if sum(is_number(str(cell).strip()) for cell in row) > 1 and any(
            is_number(str(cell).strip()) for cell in row[width - 1 :]
        ):
            raise JaxmortError(
                f"{sheet.source}: line {number} has more cells than the header. "
                "Quote any value that contains the delimiter."
            )
