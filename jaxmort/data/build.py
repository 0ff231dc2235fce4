"""`MortalityData` from objects in memory, and the sample that ships with the package."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.ages import Ages
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.pairing import pair_panels
from jaxmort.data.panels import Panel, Placement
from jaxmort.data.readers.choice import sheet_tables
from jaxmort.data.readers.options import ReadOptions
from jaxmort.data.readers.sheet import named_sheet
from jaxmort.data.readers.unused import unused_labels
from jaxmort.data.series import SEXES, as_counts
from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError, keywords_checked, require_choice, warn

SAMPLE_CREDIT = (
    "Statistics Denmark, as compiled in the table M.dk of the R package Epi "
    "(Carstensen, Plummer, Laara and Hills)"
)


@keywords_checked
def from_frame(
    frame: pd.DataFrame,
    *,
    columns: Mapping[str, str] | None = None,
    group_by: str | Sequence[str] = (),
    sum_over: str | Sequence[str] = (),
    sheets: str | Sequence[str] = (),
    population: str | None = None,
    sex: str | None = None,
    cohort: bool | None = None,
    resolution: str | None = None,
    population_as_exposure: bool = False,
    rate_per: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
    labels: Mapping[Any, Any] | None = None,
) -> MortalityData:
    """Make data from a long table, with columns for the year, the age, and the counts or rates.

    Args:
        frame: A pandas frame. Columns for the population and the sex are optional.
        population: A name for data that carry none.
        sex: The sex of data that carry none.
        cohort: Whether the data are by birth cohort.
        where: The rows to keep, by a column and its label or labels.
        labels: What labels and headings stand for. None leaves out their rows or columns.

    Returns:
        A `MortalityData`.

    Examples:
        >>> same = jm.from_frame(data.to_frame())
    """
    if not isinstance(frame, pd.DataFrame):
        raise JaxmortError(f"from_frame needs a pandas DataFrame, not {type(frame).__name__}.")
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(drop=any(name in frame for name in frame.index.names))
    options = ReadOptions(
        columns=columns or {},
        group_by=group_by,
        sum_over=sum_over,
        sheets=sheets,
        population=population,
        sex=sex,
        cohort=cohort,
        resolution=resolution,
        population_as_exposure=population_as_exposure,
        rate_per=rate_per,
        decimal=decimal,
        encoding=encoding,
        where={} if where is None else where,
        labels={} if labels is None else labels,
    )
    tables = sheet_tables(named_sheet(frame, "the frame", ""), None, options, alone=True)
    for message in unused_labels(options, tables):
        warn(message)
    panels = [
        replace(panel, population=panel.population or "population") for panel in tables[0].panels
    ]
    return MortalityData(tuple(pair_panels(panels)))


@documented
def from_arrays(
    deaths: ArrayLike,
    exposures: ArrayLike,
    ages: Iterable[Any],
    years: Iterable[Any] | int,
    *,
    population: str = "population",
    sex: str = "total",
    cohort: bool = False,
) -> MortalityData:
    """Make one series from arrays of shape (age, year).

    Args:
        population: A name for data that carry none.
        sex: The sex of data that carry none.
        cohort: Whether the data are by birth cohort.
        ages: Numbers, or labels such as `85+`.

    Returns:
        A `MortalityData`.

    Examples:
        >>> town = jm.from_arrays([4, 9], [900, 300], ["60-79", "80+"], 2020)
    """
    require_choice("sex", sex, SEXES)
    age_labels = _labels_of(ages) if isinstance(ages, Ages) else list(ages)
    year_labels = np.atleast_1d(years if np.ndim(years) == 0 else list(years))  # type: ignore[arg-type]
    shape = (len(age_labels), len(year_labels))
    if not all(shape):
        raise JaxmortError("from_arrays needs at least one age and one year.")
    placement = Placement(
        pd.Series(age_labels).repeat(shape[1]), pd.Series(np.tile(year_labels, shape[0])), "arrays"
    )
    panels = []
    for quantity, given in (("deaths", deaths), ("exposure", exposures)):
        try:
            values = as_counts(given)
        except (TypeError, ValueError) as error:
            raise JaxmortError(f"The {quantity} array must hold numbers: {error}.") from None
        if (values[:, None] if values.ndim == 1 else values).shape != shape:
            raise JaxmortError(
                f"The {quantity} array has shape {values.shape}, but (ages, years) is {shape}."
            )
        spread = placement.spread(values.ravel())
        panels.append(Panel("arrays", population, sex, quantity, placement.grid, spread, cohort))
    return MortalityData(tuple(pair_panels(panels)))


def sample() -> MortalityData:
    """Return Danish deaths and person-years by sex, ages 0-99+, 1974-2012 (Statistics Denmark).

    Returns:
        A `MortalityData`.

    Examples:
        >>> data = jm.sample()
    """
    with (resources.files("jaxmort.data") / "denmark.csv").open() as file:
        return replace(from_frame(pd.read_csv(file, dtype={"age": str})), credit=SAMPLE_CREDIT)


def _labels_of(ages: Ages) -> list[Any]:
    """Write out the ages of a series, as they would be given by hand."""
    last = f"{ages.last:g}+" if ages.open else f"{ages.last:g}-{ages.edges[-1] - 1:g}"
    return [*ages.labels[:-1], last if ages.open or ages.widths[-1] > 1 else ages.labels[-1]]
