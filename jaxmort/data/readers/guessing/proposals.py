"""Propose the layouts that a block of a sheet could have."""

from collections.abc import Iterator

from jaxmort.data.labels import parse_date
from jaxmort.data.readers.guessing import cautions, quantities
from jaxmort.data.readers.guessing.blocks import Block
from jaxmort.data.readers.guessing.columns import Column, table_columns
from jaxmort.data.readers.guessing.roles import Roles, possible_roles
from jaxmort.data.readers.guessing.rows import data_rows, written_once
from jaxmort.data.readers.guessing.sections import find_sections
from jaxmort.data.readers.guessing.stated import Stated
from jaxmort.data.readers.guessing.titles import constants
from jaxmort.data.readers.guessing.values import value_columns
from jaxmort.data.readers.headings import FACTS
from jaxmort.data.readers.layout import Layout, Proposal
from jaxmort.data.readers.numbers import is_number
from jaxmort.data.readers.sheet import Sheet, as_text
from jaxmort.errors import JaxmortError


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
    # The columns of values, and the rows that they fill.
    values, lost = value_columns(columns, roles, stated)
    where = stated.where(columns)
    lost = [column for column in lost if column not in where]
    if not values:
        raise cautions.no_values(columns, lost, sheet.source)
    strays: list[int] = []
    if not stated.options.span("rows", sheet.source):
        rows, strays = data_rows(sheet, block, roles, [each.at for each in values], stated.meanings)
        block = block._replace(rows=rows)

    # The labels of the rows, in columns or in sections.
    cohort = "cohort" in roles
    roles = {"year" if role == "cohort" else role: each for role, each in roles.items()}
    roles |= quantities.indicator(columns, roles, values, stated)
    role_of = {column: role for role, each in roles.items() for column in each}
    remarks = [c for c in columns if c not in role_of and c not in values and not c.is_numeric]
    labels = {
        column: stated.labels(role_of.get(column, ""), column, roles.get("sex", []))
        for column in [*role_of, *remarks]
    }
    headed = {kind for kind in FACTS if any(getattr(said, kind) for said in values.values())}
    sections = find_sections(sheet, block, roles, {*roles, *headed}, stated)

    # What the numbers are.
    corner = " ".join(each.text for role in ("age", "year") for each in roles.get(role, ()))
    markers = {line: line for line in sections.get("quantity", {}).values()}
    (indicator,) = roles.get("quantity", [None])
    if indicator:
        kept = where.get(indicator)
        markers = quantities.markers_of(indicator, labels[indicator], kept, remarks, block.rows[1])
    numbers, unknown = quantities.marked(values, markers, indicator)
    if unknown and {each.said.quantity for each in numbers} <= {"expectancy"}:
        raise cautions.unknown_rows(unknown, sheet.source)
    about = [*titles, *([] if indicator else _constant_remarks(remarks, where)), corner]
    fields, warnings = quantities.fields_of(numbers, about, _day(roles), stated)
    if not fields:
        raise cautions.no_values(columns, lost, sheet.source)

    names = {column.at: column.name for column in columns}
    layout = Layout(
        header=(block.header[0], block.header[-1]) if block.header else None,
        rows=block.rows,
        names=tuple(names.get(at, sheet.place(at)) for at in range(sheet.width)),
        fields=tuple(fields),
        roles={role: tuple(column.at for column in each) for role, each in roles.items()},
        sections=sections,
        constants=constants(sheet, titles, corner, fields, stated.options),
        written_once=written_once([*role_of, *where]) - _own_ages(roles),
        where={column.at: kept for column, kept in where.items()},
        labels={column.at: found for column, found in labels.items() if found},
        cohort=cohort or bool(stated.options.cohort),
    )
    guessed = _guessed_ages(roles, stated)
    told = (
        *cautions.of_numbers(layout, lost, unknown, strays),
        *cautions.of_counts(layout, values, stated),
        *cautions.of_possible_exposures(layout, values),
        *cautions.of_ages(guessed, " ".join(about)),
    )
    # Beside years along the top, what runs down the side can hardly be anything but ages.
    needs_proof = guessed is not None and "year" not in headed
    return Proposal(layout, told, frozenset(stated.applied), needs_proof, tuple(warnings))


def _own_ages(roles: Roles) -> set[int]:
    """Return the age columns of blocks side by side, whose blanks do not repeat the age above."""
    ages = {column.at for column in roles.get("age", ())}
    return ages if len(ages) > 1 else set()


def _constant_remarks(remarks: list[Column], where: dict[Column, frozenset[str]]) -> list[str]:
    """Return the words that are the same in every row, and so are about the whole table."""
    found = [where.get(column) or set(column.filled) for column in remarks]
    return [next(iter(labels)) for labels in found if len(labels) == 1]


def _guessed_ages(roles: Roles, stated: Stated) -> Column | None:
    """Return the column of ages, if they are bare numbers without a name that says so."""
    is_stated = ("columns", str(stated.options.columns.get("age"))) in stated.applied
    for column in () if is_stated else roles.get("age", ()):
        if column.role != "age" and all(map(is_number, column.filled)):
            return column
    return None


def _day(roles: Roles) -> float | None:
    """Return the part of the year at which the dates in the column of years all fall."""
    dates = [parse_date(cell) for column in roles.get("year", ()) for cell in column.filled]
    days = {date and date[1] for date in dates}
    return days.pop() if len(days) == 1 else None


def _refuse_overflow(sheet: Sheet, block: Block) -> None:
    """Refuse a line that is longer than the header, as an unquoted delimiter makes it."""
    widths = [sheet.widths.get(number, sheet.width) for number in block.header]
    width, body = max(widths, default=sheet.width), sheet.between(*block.rows)
    if width >= sheet.width:
        return
    for number, row in as_text(body[body.iloc[:, width:].notna().any(axis=1)]).items():
        if sum(map(is_number, row)) > 1 and any(map(is_number, row[width - 1 :])):
            raise JaxmortError(
                f"{sheet.source}: line {number} has more cells than the header. "
                "Quote any value that contains the delimiter."
            )
