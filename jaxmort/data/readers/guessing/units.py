"""The unit of a column's numbers, such as thousands, per 1,000 or months."""

import re
from collections.abc import Iterable

from jaxmort.data.labels import TIME_UNITS, is_in_percent, unit_in, years_in
from jaxmort.data.readers.guessing.columns import Column
from jaxmort.data.readers.headings import says
from jaxmort.data.readers.layout import COUNTS
from jaxmort.data.vocabulary import mentions

_PEOPLE = ("exposure", "population")


def unit_of(column: Column, quantity: str, own: str, titles: list[str], is_only: bool) -> float:
    """Return what the numbers are to be multiplied by, from their `own` heading or else a title.

    A title's scale is that of the table's only quantity, or of the quantity that its line names.
    """
    alike = _PEOPLE if quantity in _PEOPLE else (quantity,)
    lines = [line for title in titles for line in re.split(r"[\n;]", title)]
    about_it = [line for line in lines if says(line).quantity in alike]
    if quantity not in COUNTS:
        has_signs = any(cell.endswith("%") for cell in column.filled)
        texts = own, " ".join(titles if is_only else about_it)
        scale = 0.01 if has_signs else min(_first_unit(map(rate_unit_in, texts)), 1)
        return scale / years_in(own) if quantity == "rate" else scale
    statements = list(filter(_only_states_a_unit, about_it))
    scale = max(_first_unit(map(unit_in, [own, " ".join(titles if is_only else statements)])), 1)
    if quantity != "exposure":
        return scale
    if mentions(own, "time", "years"):
        return scale * years_in(own)
    return scale * _first_unit(map(years_in, [own, *statements]))


def rate_unit_in(text: str) -> float:
    """Return the unit that a text gives to rates, which unlike counts may be in per cent."""
    return 0.01 if is_in_percent(text) and unit_in(text) == 1 else unit_in(text)


def _only_states_a_unit(line: str) -> bool:
    """Say whether a line has nothing but a quantity and its unit, as "Exposure in months" has."""
    return all(
        word in ("000", "person") or any(mentions(word, "time", unit) for unit in TIME_UNITS)
        for word in says(line).rest.split()
    )


def _first_unit(units: Iterable[float]) -> float:
    return next((each for each in units if each != 1), 1.0)
