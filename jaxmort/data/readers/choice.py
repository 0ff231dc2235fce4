"""The choice among proposed layouts: the one whose result is a mortality table."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from jaxmort.data.pairing import pair_panels
from jaxmort.data.panels import Panel
from jaxmort.data.plausibility import impossibility, rises_with_age
from jaxmort.data.readers.duplicates import RECORDS
from jaxmort.data.readers.explanation import explanation
from jaxmort.data.readers.guessing.blocks import Block, find_blocks
from jaxmort.data.readers.guessing.groups import check_groups
from jaxmort.data.readers.guessing.meaning_checks import check_meaning
from jaxmort.data.readers.guessing.proposals import candidates, propose
from jaxmort.data.readers.guessing.stated import NoTableError, Stated
from jaxmort.data.readers.guessing.titles import named_after_sheet, titles_of
from jaxmort.data.readers.guessing.unit_checks import check_units
from jaxmort.data.readers.joining import Table, named_by_titles, repeats
from jaxmort.data.readers.layout import Layout, Proposal
from jaxmort.data.readers.options import ReadOptions, option
from jaxmort.data.readers.reader import read_table
from jaxmort.data.readers.sheet import Sheet
from jaxmort.data.vocabulary import mentions, pattern
from jaxmort.errors import JaxmortError, quietly, warn, with_warnings_held


def sheet_tables(
    sheet: Sheet, quantity: str | None, options: ReadOptions, alone: bool
) -> list[Table]:
    """Read each table of a sheet that is known to hold `quantity`, if that is not None.

    `alone` says that no other sheet is read with the same options.
    """
    blocks = find_blocks(sheet, options)
    if not blocks:
        raise NoTableError(
            f"{sheet.source} has neither a header with year, age, deaths and exposure, nor years "
            f"along the top. If it has no header, say {option('header', 0)} and name the columns "
            f"by place, as in {option('columns', {'age': 'column 1'})}.\n{explanation(sheet)}"
        )
    found: list[Callable[[], Table]] = []
    passed: list[tuple[Block, JaxmortError]] = []
    for block in blocks:
        stated = Stated(options, sheet.source, quantity, alone and len(blocks) == 1)
        titles = titles_of(sheet, block, len(blocks) == 1)
        try:
            found.append(with_warnings_held(partial(_best, sheet, block, titles, stated)))
        except JaxmortError as error:
            if not found and not isinstance(error, NoTableError):
                raise
            passed.append((block, error))
    if not found:
        raise max(passed, key=lambda each: each[0].rows[1] - each[0].rows[0])[1]
    tables: list[Table] = []
    named = named_by_titles([quietly(each) for each in found])
    for table, give_warnings in zip(named, found, strict=True):
        if repeats(table, tables):
            repeat = NoTableError("It holds the same series and years as one above it.")
            passed.append((table.block, repeat))
        else:
            give_warnings()
            tables.append(table)
    for block, failure in passed:
        header = option("header", (block.header[0], block.header[-1]))
        warn(
            f"{sheet.source}: the table in rows {block.header[0]}-{block.rows[1]} is not used. "
            f"{str(failure).splitlines()[0]} To read it alone, give {header}."
        )
    return tables


def _best(sheet: Sheet, block: Block, titles: list[str], stated: Stated) -> Table:
    """Read each proposal, and take the one that passes. Refuse if none does, or two that differ."""
    passed: list[Callable[[], Table]] = []
    failures: list[tuple[JaxmortError, Proposal | None]] = []
    try:
        choices = list(candidates(sheet, block, stated))
    except JaxmortError as error:
        raise _shown(error, sheet, None, block) from None
    for columns, roles in choices:
        proposal = None
        try:
            proposal = propose(sheet, block, columns, roles, titles, stated)
            trial = partial(_tried, sheet, block, proposal, titles, stated, len(choices) > 1)
            passed.append(with_warnings_held(trial))
        except JaxmortError as error:
            failures.append((error, proposal))
    if not passed:
        failure, proposal = max(failures, key=lambda each: each[1] is not None)
        raise _shown(failure, sheet, proposal, block)
    first, *others = (quietly(each) for each in passed)
    for other in others:
        if not _are_equal(first.panels, other.panels):
            raise _shown(
                _ambiguous(sheet, first.proposal.layout, other.proposal.layout), sheet, None, block
            )
    return passed[0]()


def _tried(
    sheet: Sheet,
    block: Block,
    proposal: Proposal,
    titles: list[str],
    stated: Stated,
    has_rivals: bool,
) -> Table:
    for message in proposal.warnings:
        warn(message)
    for caution in proposal.cautions:
        warn(f"{sheet.source}: {caution}")
    panels = named_after_sheet(
        read_table(sheet, proposal.layout, stated.options), sheet, proposal.layout
    )
    if proposal.needs_proof or has_rivals:
        _require_human(panels, proposal, sheet.source)
    check_groups(panels, proposal.layout, titles, stated)
    # A line such as "The qx are in Table 2" is not about this table.
    about_it = [re.sub(rf"(?im)^.* in {pattern('table')} \d.*$", "", title) for title in titles]
    check_units(panels, sheet, proposal.layout, about_it, stated)
    check_meaning(sheet, proposal.layout, about_it, stated)
    return Table(sheet, block, proposal, panels)


def _require_human(panels: list[Panel], proposal: Proposal, source: str) -> None:
    """Refuse a guess that does not give the rates of a human population."""
    layout = proposal.layout
    quantities = {panel.quantity for panel in panels}
    if "rate" in quantities or len(quantities) > 1:
        series = quietly(lambda: pair_panels(panels))
        is_human = not any(map(impossibility, series)) and rises_with_age(series) is not False
        if is_human and (not proposal.needs_proof or rises_with_age(series)):
            return
    elif not proposal.needs_proof:
        return
    name = layout.names[layout.roles["age"][0]] if "age" in layout.roles else "NAME"
    raise NoTableError(
        f"{source} has no age column by name, and its numbers do not show that {name!r} is one. "
        f"Name the column, as in {option('columns', {'age': name})}."
    )


def _shown(
    error: JaxmortError, sheet: Sheet, proposal: Proposal | None, block: Block
) -> JaxmortError:
    """Add to an error the top of the sheet, the layout, and any numbers left over."""
    headings = " ".join(cell for number in block.header for cell in sheet.row(number))
    if proposal is None and mentions(headings, "records"):
        error = NoTableError(f"{error} The table {RECORDS}")
    return type(error)(f"{error}\n{explanation(sheet, proposal, block.header, with_cautions=True)}")


def _ambiguous(sheet: Sheet, first: Layout, second: Layout) -> JaxmortError:
    role = next(role for role in ("age", "year") if first.roles.get(role) != second.roles.get(role))
    one, other = (each.names[each.roles[role][0]] for each in (first, second))
    return JaxmortError(
        f"{sheet.source}: the columns {one!r} and {other!r} could each be the {role}. Choose with "
        f"{option('columns', {role: one})} or {option('columns', {role: other})}."
    )


def _are_equal(first: Sequence[Panel], second: Sequence[Panel]) -> bool:
    return len(first) == len(second) and all(
        (a.key, a.grid) == (b.key, b.grid) and np.array_equal(a.values, b.values, True)
        for a, b in zip(first, second, strict=True)
    )
