"""The unit of a column's numbers, such as thousands, per 1,000 or months."""

import re
from collections.abc import Iterable

from jaxmort.data.labels import is_in_percent, unit_in, years_in
from jaxmort.data.readers.guessing.columns import Column
from jaxmort.data.readers.headings import says
from jaxmort.data.readers.layout import COUNTS

_PEOPLE = ("exposure", "population")


def unit_of(column: Column, quantity: str, own: str, titles: list[str], is_only: bool) -> float:
    """Return what the numbers are to be multiplied by, from their `own` heading or else a title.

    A title's unit is that of the table's only quantity, or of the quantity that its line names.
    """
    alike = _PEOPLE if quantity in _PEOPLE else (quantity,)
    parts = [part for title in titles for part in re.split(r"[\n;]", title)]
    lines = [part for part in parts if says(part).quantity in alike]
    if quantity not in COUNTS:
        if any(cell.endswith("%") for cell in column.filled):
            return 0.01
        return min(_first_unit(map(rate_unit_in, [own, " ".join(titles if is_only else lines)])), 1)
    plain = [line for line in lines if not says(line).rest.strip("0")]
    unit = max(_first_unit(map(unit_in, [own, " ".join(titles if is_only else plain)])), 1)
    return unit * min(map(years_in, [own, *lines])) if quantity == "exposure" else unit


def rate_unit_in(text: str) -> float:
    """Return the unit that a text gives to rates, which unlike counts may be in per cent."""
    return 0.01 if is_in_percent(text) and unit_in(text) == 1 else unit_in(text)


def _first_unit(units: Iterable[float]) -> float:
    return next((each for each in units if each != 1), 1.0)
