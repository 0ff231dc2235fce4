"""A title or a note may name a unit that is not the table's, or one that was not applied.

Words alone cannot tell which, so the level of the rates is the judge, and the user is asked.
"""

import numpy as np

from jaxmort.data.labels import TIME_UNITS, years_in
from jaxmort.data.pairing import pair_panels
from jaxmort.data.panels import Panel
from jaxmort.data.plausibility import is_human_level, level_of
from jaxmort.data.readers.guessing.stated import Stated
from jaxmort.data.readers.guessing.units import rate_unit_in
from jaxmort.data.readers.headings import says
from jaxmort.data.readers.layout import COUNTS, Field, Layout
from jaxmort.data.readers.options import option
from jaxmort.data.readers.sheet import Sheet
from jaxmort.errors import JaxmortError, quietly

# The unit of one of these quantities decides the level of the rates.
_DECISIVE = ("rate", "probability", "exposure", "population")
_WORDS = {1e2: "hundreds", 1e3: "thousands", 1e6: "millions"}
_WORDS |= {years: word for word, years in TIME_UNITS.items()}


def check_units(
    panels: list[Panel], sheet: Sheet, layout: Layout, titles: list[str], stated: Stated
) -> None:
    """Refuse rates that are not human, if a unit in some line would explain that."""
    lines = [line for title in titles for line in title.splitlines()]
    lines += sheet.notes_below(layout.rows[1])
    named = [(line, unit(line)) for line in lines for unit in (rate_unit_in, years_in)]
    named = [(line, unit) for line, unit in named if unit != 1]
    field = next((each for each in layout.fields if each.quantity in _DECISIVE), None)
    if not named or field is None:
        return
    heading = _heading(sheet, layout, field)
    if stated.options.rate_per or heading.casefold() in stated.meanings:
        return
    try:
        level = level_of(quietly(lambda: pair_panels(panels)))
    except JaxmortError:
        # The other half of the data is in another table.
        return
    for line, unit in named if level else ():
        if is_human_level(level):
            _refuse_unused_scale(line, unit, panels, sheet, layout)
        elif advice := _advice(field, heading, unit, level):
            raise JaxmortError(
                f"{stated.source}: its rates come to {level:.2g} times a middling population's, "
                f"and the line {line!r} names a unit that would explain this. {advice}"
            )


def _advice(field: Field, heading: str, unit: float, level: float) -> str:
    """Give the option that makes the rates human, and the one that keeps them as they are."""
    if field.quantity in COUNTS:
        if unit not in _WORDS or not is_human_level(level / unit):
            return ""
        mended = option("labels", {heading: f"{heading} ({_WORDS[unit]})"})
        kept = option("labels", {heading: "person-years"})
    else:
        factor = next((each for each in (unit, 1 / unit) if is_human_level(level * each)), None)
        if factor is None:
            return ""
        mended, kept = (option("rate_per", _tidy(1 / field.unit / each)) for each in (factor, 1))
    return f"Say {mended}, or, if the rates are right as they are, {kept}."


def _tidy(base: float) -> float:
    return round(base) if np.isclose(base, round(base)) else round(base, 6)


def _refuse_unused_scale(
    line: str, unit: float, panels: list[Panel], sheet: Sheet, layout: Layout
) -> None:
    """Ask whether deaths and people are both in thousands, which their ratio cannot show."""
    deaths = [each.values for each in panels if each.quantity == "deaths"]
    is_unused = unit > 1 and all(each.unit == 1 for each in panels)
    if is_unused and any((each % 1 > 0).any() for each in deaths):
        names = [_heading(sheet, layout, each) for each in layout.fields if each.quantity in COUNTS]
        scaled, plain = (
            {name: name + suffix for name in names} for suffix in (f" ({_WORDS[unit]})", "")
        )
        raise JaxmortError(
            f"{sheet.source}: the line {line!r} names a unit. If the counts are in {_WORDS[unit]}, "
            f"say {option('labels', scaled)}. If not, say {option('labels', plain)}."
        )


def _heading(sheet: Sheet, layout: Layout, field: Field) -> str:
    """Return the cell of the header that names a field's quantity."""
    rows = range(layout.header[0], layout.header[1] + 1) if layout.header else ()
    cells = (sheet.row(number)[field.column] for number in rows)
    named = next((cell for cell in cells if says(cell).quantity), None)
    return field.marker or named or layout.names[field.column]
