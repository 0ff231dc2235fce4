"""The tables that were read from one file, and whether they hold one population or several."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from jaxmort.data.panels import Panel
from jaxmort.data.readers.explanation import explanation
from jaxmort.data.readers.guessing.blocks import Block
from jaxmort.data.readers.guessing.siblings import differences
from jaxmort.data.readers.layout import Proposal
from jaxmort.data.readers.options import option
from jaxmort.data.readers.sheet import Sheet
from jaxmort.errors import listing, warn


class Table(NamedTuple):
    """A table that was read, and how."""

    sheet: Sheet
    block: Block
    proposal: Proposal
    panels: list[Panel]

    def explained(self) -> str:
        return explanation(self.sheet, self.proposal)


def named_by_titles(tables: list[Table]) -> list[Table]:
    """Let the titles name the populations of like tables that would otherwise share one name."""
    alike = defaultdict(list)
    for at, table in enumerate(tables):
        if not table.proposal.layout.names_population:
            alike[frozenset((each.population, each.quantity) for each in table.panels)].append(at)
    named = list(tables)
    for places in alike.values():
        group = [tables[at] for at in places]
        own = differences([table.block.title for table in group])
        is_one_sheet = len({table.sheet.source for table in group}) == 1
        are_joined = _joins_unlike(group, own.words)
        if own.are_names and (is_one_sheet or are_joined):
            for at, name in zip(places, own.words, strict=True):
                named[at] = _with_population(tables[at], name)
        elif are_joined:
            last = group[-1]
            header = option("header", (last.block.header[0], last.block.header[-1]))
            warn(
                f"{last.sheet.source}: its tables are read as one population, though their titles "
                f"differ in {listing(map(repr, dict.fromkeys(filter(None, own.words))))}. To read "
                f"one alone, say {header if is_one_sheet else option('sheets', last.sheet.label)}."
            )
    return named


def repeats(table: Table, earlier: Iterable[Table]) -> bool:
    """Say whether a table holds a year of a series that an earlier one holds too."""
    held = {(p.key, year) for each in earlier for p in each.panels for year in p.grid.years}
    return any((panel.key, year) in held for panel in table.panels for year in panel.grid.years)


def _joins_unlike(tables: list[Table], words: list[str]) -> bool:
    """Say whether tables whose titles differ would give different years of one series."""
    pairs = itertools.combinations(zip(tables, words, strict=True), 2)
    return any(
        first != second
        and {panel.key for panel in one.panels} & {panel.key for panel in other.panels}
        and not repeats(other, [one])
        for (one, first), (other, second) in pairs
    )


def _with_population(table: Table, name: str) -> Table:
    layout = table.proposal.layout
    layout = replace(layout, constants={**layout.constants, "population": name})
    panels = [replace(panel, population=name, guessed=False) for panel in table.panels]
    return table._replace(proposal=table.proposal._replace(layout=layout), panels=panels)
