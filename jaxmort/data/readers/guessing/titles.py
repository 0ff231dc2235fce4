"""What a table's title, its worksheet's name and its file's name say of it."""

import re
from dataclasses import replace

from jaxmort.data.labels import is_calendar_year, parse_sex, quantity_in, sex_in
from jaxmort.data.panels import Panel
from jaxmort.data.readers.guessing.blocks import Block, top_title
from jaxmort.data.readers.guessing.siblings import without_references
from jaxmort.data.readers.headings import says
from jaxmort.data.readers.layout import COUNTS, NO_YEAR, Field, Layout
from jaxmort.data.readers.options import ReadOptions
from jaxmort.data.readers.sheet import Sheet
from jaxmort.data.vocabulary import mentions, pattern, words_of

_NOT_NAMES = ("F", "M", "H", "Ex", "mortality", "person", "years")
# This matches "based on the 2011 Census" and "2016-based".
_PROVENANCE = re.compile(rf"{pattern('provenance')}[^,;()]*|\d{{4}}-based", re.IGNORECASE)
_PERIOD = re.compile(r"(?<!\d)(\d{4}) ?(?:[-/\u2013]|to) ?(\d{4})(?!\d)")
# A life table pools at most this many years. A longer period is that of a whole series of tables.
_LONGEST_PERIOD = 10


def titles_of(sheet: Sheet, block: Block, is_only: bool) -> list[str]:
    """List the texts about a table, the surest first. Among several, its own title is that."""
    own, top = (without_references("\n".join(each)) for each in (block.title, top_title(sheet)))
    texts = [sheet.label, own] if is_only and top.startswith(own) else [own, sheet.label, top]
    return [text for text in dict.fromkeys([*texts, sheet.note, sheet.file]) if text]


def constants(
    sheet: Sheet, titles: list[str], corner: str, fields: list[Field], options: ReadOptions
) -> dict[str, str]:
    """Return the population, sex and year of a table that has no room for them.

    The `corner` is the heading of its ages.
    """
    texts = titles
    is_whole = {"deaths", "exposure"} <= {field.quantity for field in fields}
    if is_whole and not (sheet.is_worksheet and parse_sex(sheet.label)):
        # A file of deaths and exposures is one whole series, named after the file.
        texts = [each for each in titles if each != sheet.label]
    # A word is surer than a final capital.
    sexes = [*(_sex_in_words(each, sheet) for each in [*texts, corner]), *map(sex_in, texts)]
    sexes.append(_sex_in_words(sheet.label, sheet))
    # Deaths may be pooled over years of which their exposures name only one, or none.
    stands_alone = is_whole or not {field.quantity for field in fields} & set(COUNTS)
    years = [_only_year(title, False) for title in titles]
    years += [_only_year(title, True) for title in titles if stands_alone]
    years = [sheet.label] if is_calendar_year(sheet.label) else years
    return {
        "population": options.population or "",
        "sex": options.sex or next(filter(None, sexes), "total"),
        "year": next(filter(None, years), NO_YEAR),
    }


def _sex_in_words(text: str, sheet: Sheet) -> str | None:
    """Return the sex that a text names in words. A line that says nothing else is the surest."""
    lines = [parse_sex(line) if len(line) > 2 else None for line in text.splitlines()]
    if len(alone := set(lines) & {"female", "male"}) == 1:
        return alone.pop()
    # The full stop keeps a final capital from being taken for a sex.
    if named := sex_in(f"{text} ."):
        return named
    ends_in_total = "total" in map(parse_sex, text.splitlines()[-1:])
    return "total" if ends_in_total and text != sheet.label else None


def _only_year(title: str, takes_period: bool) -> str | None:
    """Return the title's one year. That of a line such as "Revised in 2012" comes last.

    With `takes_period`, a period such as 2015-2017 counts as its first year.
    """
    lines = [line for line in title.splitlines() if not mentions(line, "imprint")]
    surer = [line for line in lines if not mentions(line.strip().partition(" ")[0], "status")]
    for each in (surer, lines):
        text = "\n".join(map(_without_provenance, each))
        if takes_period:
            text = _PERIOD.sub(_first_year_if_short, text)
        if years := _years_in(text):
            return years.pop() if len(years) == 1 else None
    return None


def _years_in(text: str) -> set[str]:
    return set(filter(is_calendar_year, words_of(text).split()))


def _without_provenance(line: str) -> str:
    """Drop a clause on where a table comes from, if the line has a year without it."""
    shorter = _PROVENANCE.sub("", line)
    return shorter if _years_in(shorter) else line


def _first_year_if_short(period: re.Match[str]) -> str:
    return period[1] if 0 < int(period[2]) - int(period[1]) < _LONGEST_PERIOD else period[0]


def named_after_sheet(panels: list[Panel], sheet: Sheet, layout: Layout) -> list[Panel]:
    """Give a table that names no population the name of its file or its worksheet."""
    label = _sheet_name(sheet, layout.constants["year"])
    quantities = {panel.quantity for panel in panels}
    if len(quantities) > 1 and quantities != {"deaths", "rate"}:
        return [replace(panel, population=panel.population or label) for panel in panels]
    # Counts that name their quantity in the header belong to whatever their partner names.
    first = layout.fields[0]
    is_headed = says(layout.names[first.column]).quantity and (first.sex or not first.year)
    if is_headed and quantities != {"rate"}:
        return panels
    guess = _without_quantity_and_sex(label)
    return [
        panel if panel.population else replace(panel, population=guess, guessed=True)
        for panel in panels
    ]


def _sheet_name(sheet: Sheet, year: str) -> str:
    """Return the sheet's name, or its workbook's if it gives only the year or the sex."""
    if not sheet.is_worksheet:
        return sheet.label
    label = sheet.label if year == NO_YEAR else sheet.label.replace(year, "").strip()
    return sheet.file if not label or parse_sex(label) else label


def _without_quantity_and_sex(name: str) -> str:
    return " ".join(
        word
        for word in re.findall(r"[^\W_]+", name)
        if not (quantity_in(word) or (parse_sex(word) and len(word) > 2) or word in _NOT_NAMES)
    )
