"""A title or a note may say that a table means something else than it is read as.

The numbers cannot tell q(x) from m(x), nor a cohort from a period, so the user is asked.
"""

import re

from jaxmort.data.labels import quantity_in
from jaxmort.data.readers.guessing.columns import as_meant
from jaxmort.data.readers.guessing.stated import Stated
from jaxmort.data.readers.layout import Layout
from jaxmort.data.readers.options import option
from jaxmort.data.readers.sheet import Sheet
from jaxmort.data.vocabulary import mentions, words_of
from jaxmort.errors import JaxmortError


def check_meaning(sheet: Sheet, layout: Layout, titles: list[str], stated: Stated) -> None:
    """Refuse rates that may be probabilities, and years that may be years of birth."""
    if line := _line_on_probabilities(sheet, layout, titles, stated):
        raise JaxmortError(
            f"{sheet.source}: its rates may be m(x), but {line!r} suggests that they are "
            f"probabilities of dying. Say which, by passing it as "
            f"{option('probabilities', 'FILE')} or {option('rates', 'FILE')}."
        )
    title = " ".join(titles)
    is_open = stated.options.cohort is None and not layout.cohort
    is_of_births = mentions(title, "by_cohort") or re.search(r"born in \d{4}", words_of(title))
    if is_open and is_of_births and not mentions(title, "by_period"):
        raise JaxmortError(
            f"{sheet.source}: its title or name speaks of a cohort, and no column does. If its "
            f"years are years of birth, say {option('cohort')}. If they are calendar years, say "
            "cohort=False (--no-cohort)."
        )


def _line_on_probabilities(sheet: Sheet, layout: Layout, titles: list[str], stated: Stated) -> str:
    """Return the line, if any, that puts in doubt a table of rates without a symbol."""
    is_stated = stated.quantity or "rate" in stated.options.columns
    if is_stated or {field.quantity for field in layout.fields} != {"rate"}:
        return ""
    headings = [f"{layout.names[field.column]} {field.marker}" for field in layout.fields]
    about = [*titles, *sheet.notes_below(layout.rows[1])]
    if mentions(" ".join([as_meant(" ".join(headings), stated.meanings), *about]), "central"):
        return ""
    # On another worksheet, a line is about these numbers only if it speaks of rates.
    lines = [line for line in sheet.book_notes.splitlines() if mentions(line, "quantity", "rate")]
    lines = "\n".join(about).splitlines() + lines
    doubts = [
        line for line in lines if mentions(line, "chance") or quantity_in(line) == "probability"
    ]
    doubts += [line for line in "\n".join(titles).splitlines() if mentions(line, "actuarial")]
    return doubts[0].strip()[:100] if doubts else ""
