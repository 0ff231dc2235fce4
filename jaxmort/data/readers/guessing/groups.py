"""A table with a row for every fifth or tenth age may be of groups, or of specimen ages."""

import re

import numpy as np

from jaxmort.data.panels import Panel
from jaxmort.data.readers.guessing.columns import as_meant
from jaxmort.data.readers.guessing.stated import Stated
from jaxmort.data.readers.layout import Layout
from jaxmort.data.readers.options import option
from jaxmort.data.vocabulary import mentions
from jaxmort.errors import JaxmortError

# The longest-lived populations stay above this rate at this age, and above this slope from it.
_LOWEST_RATE, _AT_AGE, _SLOPE = 0.017, 82.5, 0.11
_ADULT_AGES = (30, 90)


def check_groups(panels: list[Panel], layout: Layout, titles: list[str], stated: Stated) -> None:
    """Refuse or warn where the values of wide age groups may each be for one year of age."""
    grouped = [
        each
        for each in panels
        if each.quantity == "rate"
        and np.median(each.grid.ages.widths) > 1
        and len(each.grid.ages) > 2
    ]
    quantities = {field.quantity for field in layout.fields}
    used = "rate" if "rate" in quantities else "probability"
    names = [layout.names[field.column] for field in layout.fields if field.quantity == used]
    if not grouped or not names:
        return
    heading = as_meant(names[0], stated.meanings)
    whole = option("labels", {names[0]: "nqx" if used == "probability" else "nmx"})
    is_one_year = re.search(r"(?<![\w.,])1_?[qm][_(]?[xy]", heading)
    if is_one_year or (used == "probability" and mentions(heading, "annual")):
        raise JaxmortError(
            f"{stated.source}: {names[0]!r} is for one year of age, but the table does not have "
            f"every age. Give a row for each age, or, if each number is for all the ages up to "
            f"the next row, say {whole}."
        )
    if used == "rate" or re.search(r"(?:n|5|10)_?q[_(]?[xy]|x, ?n", heading):
        return
    if any(map(_is_too_low, grouped)):
        doubt = "that gives lower death rates than any population has"
    elif any(mentions(title, "annual") for title in titles):
        doubt = "the title speaks of single years"
    else:
        return
    raise JaxmortError(
        f"{stated.source}: each probability would be that of dying before the next row's age, but "
        f"{doubt}. If each is for one year, give a row for each age. If not, say {whole}."
    )


def _is_too_low(rates: Panel) -> bool:
    ages = rates.grid.ages
    adult = (ages.starts >= _ADULT_AGES[0]) & (ages.starts < _ADULT_AGES[1])
    adult[-1] &= not ages.open
    middles = (ages.starts + ages.widths / 2)[adult]
    ratios = rates.values[adult] / (_LOWEST_RATE * np.exp(_SLOPE * (middles - _AT_AGE)))[:, None]
    known = ratios[ratios > 0]
    return bool(known.size > 1 and np.median(known) < 1)
