"""`MortalityData`: any number of series, and the ways to choose among them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.series import SEXES, Series
from jaxmort.data.tables import html_summary, tidy
from jaxmort.data.totals import summed, totals
from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError, listed_years, listing, require_choice, warn

Span = int | tuple[int | None, int | None] | Sequence[int]


@dataclass(frozen=True, eq=False, repr=False)
class MortalityData:
    """Deaths and exposures of one or more series, each a population and a sex.

    Make one with `read`, `from_frame`, `from_arrays` or `sample`.
    """

    series: tuple[Series, ...]
    credit: str = ""
    # The series before any `select`: HMD's life table for one sex depends on the other's deaths.
    unselected: tuple[Series, ...] = ()

    @property
    def populations(self) -> list[str]:
        return list(dict.fromkeys(series.population for series in self.series))

    @property
    def cohort(self) -> bool:
        return self.series[0].cohort

    def __len__(self) -> int:
        return len(self.series)

    def __repr__(self) -> str:
        first = min(series.years[0] for series in self.series)
        last = max(series.years[-1] for series in self.series)
        ages = listing(dict.fromkeys(str(series.ages) for series in self.series), 3)
        return (
            f"MortalityData({len(self)} series of {listing(self.populations, 4)}; "
            f"ages {ages}; {self.series[0].time_name}s {first}-{last})"
        )

    def _repr_html_(self) -> str:
        return html_summary(self, self.describe())

    @documented
    def select(
        self,
        *,
        population: str | Iterable[str] | None = None,
        sex: str | Iterable[str] | None = None,
        ages: Span | None = None,
        years: Span | None = None,
        cohorts: Span | None = None,
        open_age: int | None = None,
        exclude_years: Iterable[int] = (),
    ) -> "MortalityData":
        """Return a subset of the data.

        A tuple `(first, last)` includes both ends, and either may be None.

        Args:
            sex: A sex, or several. `"total"` adds females and males.
            ages: The ages to keep. The others are cut off.
            years: A year, a pair, or a list of exactly those wanted.
            cohorts: The same, for cohort data.
            open_age: Fold the higher ages into an open group that starts here.
            exclude_years: Years that stay on the grid with no weight.

        Returns:
            A `MortalityData`.

        Examples:
            >>> adults = data.select(sex="female", ages=(30, 90), years=(1980, None))
        """
        if cohorts is not None and (not self.cohort or years is not None):
            raise JaxmortError("cohorts= is for cohort data, where it takes the place of years=.")
        chosen = list(self.series)
        if population is not None:
            names = _names("population", population, self.populations)
            chosen = [series for name in names for series in chosen if series.population == name]
        if sex is not None:
            chosen = _with_sexes(chosen, _names("sex", sex, SEXES))
        if open_age is not None:
            chosen = [series.folded(open_age) for series in chosen]
        if ages is not None:
            chosen = [_cut_ages(series, ages) for series in chosen]
        span = years if cohorts is None else cohorts
        if span is not None:
            chosen = _cut_years(chosen, span)
        if excluded := listed_years("exclude_years", exclude_years):
            if absent := sorted(set(excluded).difference(*(each.years for each in chosen))):
                warn(f"exclude_years has no effect for {listing(absent)}, which the data lack.")
            chosen = [series.without_cells(np.isin(series.years, excluded)) for series in chosen]
        return replace(self, series=tuple(chosen), unselected=self.unselected or self.series)

    @documented
    def aggregate(self, over: str, *, name: str | None = None) -> "MortalityData":
        """Add up the deaths and exposures of the populations, or of the sexes.

        The total has the years that all its parts have. A cell that any part lacks is missing.

        Returns:
            A `MortalityData` of the totals.

        Examples:
            >>> both = data.aggregate("sex")
        """
        summed_series = tuple(total.series for total in totals(self.series, over, name))
        return MortalityData(summed_series, self.credit)

    def to_cohorts(self) -> "MortalityData":
        """Rearrange period data by birth cohort, so that cohort c has age x in year c + x.

        Cells that the period data do not reach are missing.

        Returns:
            A `MortalityData` by cohort.

        Examples:
            >>> cohorts = data.to_cohorts()
        """
        if self.cohort:
            return self
        return MortalityData(tuple(series.sheared() for series in self.series), self.credit)

    def to_frame(self) -> pd.DataFrame:
        """Return the data as a long table, which `from_frame` reads back.

        Returns:
            `year, age, deaths, exposure, age_width`; the width is infinite for an open group. Data
            without counts have `rate` in place of the two.

        Examples:
            >>> table = data.to_frame()
        """
        return tidy((series, _cells(series)) for series in self.series)

    def describe(self) -> pd.DataFrame:
        """Say what was understood of each series.

        Returns:
            Its years and ages, its totals, and how many cells are `missing` or `unexposed`.

        Examples:
            >>> table = data.describe()
        """
        return tidy((series, _description(series)) for series in self.series)


def _cells(series: Series) -> dict[str, Any]:
    widths = series.ages.widths
    widths[-1] = np.inf if series.ages.open else widths[-1]
    counts = {"deaths": series.deaths, "exposure": series.exposures}
    return {
        "year": series.years,
        "age": series.ages.labels[:, None],
        **(counts if series.counted else {"rate": series.deaths / series.exposures}),
        "age_width": widths[:, None],
    }


def _description(series: Series) -> dict[str, Any]:
    return {
        f"{series.time_name}s": f"{series.years[0]}-{series.years[-1]}",
        "step": series.step,
        "ages": str(series.ages),
        "age_groups": len(series.ages),
        "deaths": np.nansum(series.deaths) if series.counted else np.nan,
        "exposure": np.nansum(series.exposures) if series.counted else np.nan,
        "missing": np.isnan(series.deaths + series.exposures).sum(),
        "unexposed": (series.exposures == 0).sum(),
    }


def _names(kind: str, wanted: str | Iterable[str], choices: Iterable[str]) -> list[str]:
    names = list(dict.fromkeys(wanted)) if np.iterable(wanted) else [str(wanted)]
    names = [wanted] if isinstance(wanted, str) else names
    if not names:
        raise JaxmortError(f"The selection is empty: give at least one {kind}.")
    for name in names:
        require_choice(kind, name, choices)
    return names


def _with_sexes(chosen: list[Series], sexes: list[str]) -> list[Series]:
    populations: dict[str, dict[str, Series]] = {}
    for series in chosen:
        populations.setdefault(series.population, {})[series.sex] = series
    kept, lacking = [], []
    for population, by_sex in populations.items():
        if "total" in sexes and by_sex.keys() == {"female", "male"}:
            by_sex["total"] = summed([by_sex["female"], by_sex["male"]], population, "total")
        kept += [by_sex[sex] for sex in sexes if sex in by_sex]
        lacking += [f"{population} {sex}" for sex in sexes if sex not in by_sex]
    if not kept:
        raise JaxmortError(f"The selection is empty: the data have no {listing(lacking)}.")
    if lacking:
        warn(f"The data have no {listing(lacking)}.")
    return kept


def _within(name: str, values: np.ndarray, span: Any) -> np.ndarray:
    is_range = isinstance(span, tuple) and len(span) == 2
    ends = [end for end in span if end is not None] if is_range else span
    if np.asarray(ends).dtype.kind not in "iuf":
        raise JaxmortError(
            f"{name} must be a number, a pair (first, last) or a list, not {span!r}."
        )
    if not is_range:
        return np.isin(values, span)
    first, last = span
    return (values >= (-np.inf if first is None else first)) & (
        values <= (np.inf if last is None else last)
    )


def _cut_ages(series: Series, span: Span) -> Series:
    kept = np.flatnonzero(_within("ages", series.ages.starts, span))
    if not kept.size:
        raise JaxmortError(
            f"The selection is empty: {series.name} has ages {series.ages}, none in {span}."
        )
    if (np.diff(kept) > 1).any():
        raise JaxmortError("Ages must be adjacent: give them as a pair (first, last).")
    return series.take_ages(int(kept[0]), int(kept[-1]) + 1)


def _cut_years(chosen: list[Series], span: Span) -> list[Series]:
    time = f"{chosen[0].time_name}s"
    cut = [series.take_years(_within(time, series.years, span)) for series in chosen]
    empty = [series.name for series in cut if not series.years.size]
    if len(empty) == len(cut):
        first = min(series.years[0] for series in chosen)
        last = max(series.years[-1] for series in chosen)
        raise JaxmortError(
            f"The selection is empty: the data cover the {time} {first}-{last}, none in {span}."
        )
    if empty:
        warn(f"Left out, with no {time} in {span}: {listing(empty)}.")
    return [series for series in cut if series.years.size]


def require_data(data: object) -> None:
    if not isinstance(data, MortalityData):
        raise JaxmortError(
            f"Expected MortalityData, not {type(data).__name__}. Make it with jaxmort.read, "
            "from_frame or from_arrays."
        )
