"""Flaws in a part of the data, which are mended by a stated rule or warned of."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxmort.data.plausibility import least_sex_ratio, rises_with_age
from jaxmort.data.series import Series
from jaxmort.errors import listing, warn

# From this age on, a count of people is often zero although someone died in the year.
_FEW_LEFT = 90
# Deaths without exposure in more than this share of the cells are not a flaw but a mistake.
_MOST_UNEXPOSED = 0.1
# A life table needs the rates of all ages that more than this share live to reach.
_SURVIVORS_THAT_MATTER = 1e-3
# Life tables extend the rates only if the ages reach this one.
_YOUNGEST_CLOSING = 85
# If women's rates are over this many times men's, the sexes may be swapped.
_HIGHEST_SEX_RATIO = 1.15


def with_exposed_deaths(series: Series, where: str, at_any_age: bool) -> Series:
    """Mend the cells that have deaths but no exposure, if they are few.

    At the highest ages each death is given half a year. Any other such cell gets no weight.
    """
    lacking = (series.deaths > 0) & (series.exposures == 0)
    if not lacking.any():
        return series
    is_old = (series.ages.starts >= _FEW_LEFT)[:, None]
    young = lacking & ~is_old
    if young.any() and (not at_any_age or young.mean() > _MOST_UNEXPOSED):
        return series
    year, age = np.argwhere(lacking.T)[0]
    warn(
        f"{where}: {series.name} has deaths without exposure in {lacking.sum()} cells, first "
        f"in {series.years[year]} at age {series.ages.starts[age]:g}. From age {_FEW_LEFT} on each "
        "such death is given half a year of exposure, and below it the cell gets no weight."
    )
    exposures = np.where(lacking, series.deaths / 2, series.exposures)
    return replace(series, exposures=exposures).without_cells(young)


def warn_of_flaws(data: Sequence[Series]) -> None:
    """Warn of blanks, flat rates, swapped sexes, and exposures that seem to be by year of birth."""
    _warn_of_swapped_sexes(data)
    if empty := [series.name for series in data if not series.observed.any()]:
        warn(f"No cell of {listing(empty, 4)} has both deaths and exposure. Is a column blank?")
    blank, halved, flat = {}, [], []
    for series in data:
        if not series.cohort and (last := _last_complete_age(series)) is not None:
            blank[series.name] = (series.ages.first, last)
        if not series.counted and rises_with_age([series]) is False:
            flat.append(series.name)
        if series.counted and series.ages.edges[:3] == (0, 1, 2) and not series.cohort:
            infants, next_age = series.exposures[:2, series.observed[:2].all(axis=0)]
            is_half = (infants > 0.4 * next_age) & (infants < 0.6 * next_age)
            halved += [series.name] * bool(is_half.size and is_half.all())
    if blank:
        first, last = (
            min(first for first, _ in blank.values()),
            min(last for _, last in blank.values()),
        )
        warn(
            f"The top ages are blank in some years of {listing(blank, 4)}, which then have no life "
            f"table. To close the table by a law instead, select ages=({first:g}, {last:g}) "
            f"(--ages {first:g}-{last:g})."
        )
    if flat:
        warn(
            f"The rates of {listing(flat, 4)} do not rise with age as human death rates do. Are "
            "they rates of something else, such as improvement or lapse?"
        )
    if halved:
        warn(
            f"The exposure of {listing(halved, 4)} at age 0 is half that at age 1, as when "
            "ages are counted at the end of the year. Unless the deaths are counted so too, "
            "the death rate at age 0 is doubled and life expectancy is wrong."
        )


def _warn_of_swapped_sexes(data: Sequence[Series]) -> None:
    women = {series.population: series for series in data if series.sex == "female"}
    swapped = [
        men.population
        for men in data
        if men.sex == "male"
        and men.population in women
        and least_sex_ratio(women[men.population], men) > _HIGHEST_SEX_RATIO
    ]
    if swapped:
        warn(
            f"Women die at higher rates than men in {listing(swapped, 4)}, which is rare unless "
            "the data are of one cause. If the sexes are swapped, say what each of their labels "
            "stands for with labels= (--label)."
        )


def _last_complete_age(series: Series) -> float | None:
    """Return the age after which some year is blank to the top, if many live beyond it."""
    missing = np.isnan(series.deaths + series.exposures)
    to_the_top = np.logical_and.accumulate(missing[::-1], axis=0)[::-1]
    if not (years := to_the_top[-1] & ~to_the_top[0]).any():
        return None
    rates = np.where(series.observed, series.deaths, 0) / np.where(
        series.observed, series.exposures, 1
    )
    first_blank = to_the_top.argmax(axis=0)
    years &= np.exp(-series.ages.widths @ rates) > _SURVIVORS_THAT_MATTER
    years &= series.ages.starts[first_blank] >= _YOUNGEST_CLOSING
    return series.ages.starts[first_blank[years].min() - 1] if years.any() else None
