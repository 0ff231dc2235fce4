"""One population and sex: validated deaths and exposures on an age-by-year grid."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxmort.ages import Ages, require_one_age
from jaxmort.errors import JaxmortError

SEXES = ("female", "male", "total")


@dataclass(frozen=True, eq=False)
class Series:
    """The deaths and exposures of one population and sex.

    The arrays have shape (age, year), and NaN marks a missing cell. In cohort data, `years` are the
    years of birth.
    """

    population: str
    sex: str
    ages: Ages
    years: np.ndarray
    deaths: np.ndarray
    exposures: np.ndarray
    step: int = 1
    cohort: bool = False
    # Without counts, only the ratio of deaths to exposures is data.
    counted: bool = True
    # The exposures as they were read, if their age groups were finer than the deaths'.
    finer: "Series | None" = None

    @property
    def name(self) -> str:
        return f"{self.population} {self.sex}"

    @property
    def time_name(self) -> str:
        return "cohort" if self.cohort else "year"

    @property
    def observed(self) -> np.ndarray:
        """Mark the cells that carry weight in a fit."""
        return (self.exposures > 0) & ~_namespace(self.deaths).isnan(self.deaths)

    def take_years(self, keep: np.ndarray) -> "Series":
        return replace(
            self,
            years=self.years[keep],
            deaths=self.deaths[:, keep],
            exposures=self.exposures[:, keep],
        )

    def take_ages(self, start: int, stop: int) -> "Series":
        return replace(
            self,
            ages=self.ages.cut(start, stop),
            deaths=self.deaths[start:stop],
            exposures=self.exposures[start:stop],
        )

    def without_cells(self, hidden: np.ndarray) -> "Series":
        """Return the same grid with the `hidden` cells missing."""
        xp = _namespace(hidden, self.deaths, self.exposures)
        return replace(
            self,
            deaths=xp.where(hidden, np.nan, self.deaths),
            exposures=xp.where(hidden, np.nan, self.exposures),
        )

    def folded(self, open_age: float) -> "Series":
        """Sum the ages from `open_age` up into one open group."""
        require_one_age(open_age)
        matches = np.flatnonzero(self.ages.starts == open_age)
        if not matches.size:
            raise JaxmortError(
                f"open_age={open_age} does not start an age group of {self.name} "
                f"(ages {self.ages})."
            )
        at = int(matches[0])

        def fold(values: np.ndarray) -> np.ndarray:
            # Deaths and exposures are summed over the same cells, so their ratio stays a rate.
            missing = np.isnan(self.deaths[at:] + self.exposures[at:])
            total = np.where(missing, 0, values[at:]).sum(axis=0)
            return np.vstack([values[:at], np.where(missing[0], np.nan, total)])

        return replace(
            self,
            ages=Ages.from_starts(self.ages.starts[: at + 1], np.inf),
            deaths=fold(self.deaths),
            exposures=fold(self.exposures),
        )

    def sheared(self) -> "Series":
        """Turn period data into cohorts, or cohorts into period data, along the diagonals."""
        if not self.ages.single_years or self.step != 1 or self.ages.first % 1:
            raise JaxmortError(f"Cohorts need single ages and years, which {self.name} lacks.")
        times = self.years + (1 if self.cohort else -1) * self.ages.labels[:, None]
        years = np.arange(times.min(), times.max() + 1)
        moved = np.full((2, len(self.ages), len(years)), np.nan)
        moved[:, np.arange(len(self.ages))[:, None], times - years[0]] = self.deaths, self.exposures
        return replace(
            self, years=years, deaths=moved[0], exposures=moved[1], cohort=not self.cohort
        )

    def _faults(self) -> list[tuple[str, Any]]:
        """Mark the cells that cannot be mortality data, for each cause."""
        deaths, exposures = self.deaths, self.exposures
        return [
            ("negative exposure", exposures < 0),
            ("infinite exposure", abs(exposures) == np.inf),
            ("negative deaths", deaths < 0),
            ("infinite deaths", abs(deaths) == np.inf),
            ("deaths without exposure", (deaths > 0) & (exposures == 0)),
        ]

    def validated(self, deaths_source: str, exposures_source: str) -> "Series":
        """Return the series, or name the first cell that cannot be mortality data."""
        deaths, exposures = self.deaths, self.exposures
        sources = {"deaths": deaths_source, "exposure": exposures_source}
        for fault, wrong in self._faults():
            source = " and ".join(dict.fromkeys(sources[key] for key in sources if key in fault))
            if wrong.any():
                year, age = np.argwhere(wrong.T)[0]
                count = int(wrong.sum())
                raise JaxmortError(
                    f"{source}: {fault} for {self.name}, {self.time_name} {self.years[year]}, "
                    f"age {self.ages.starts[age]:g} (deaths {deaths[age, year]:g}, exposure "
                    f"{exposures[age, year]:g}){f'; {count} cells in all' if count > 1 else ''}. "
                    "Correct the value, or leave it empty to give the cell no weight."
                )
        return self


def _namespace(*arrays: Any) -> Any:
    """Return NumPy, or the library of any other array: `jaxmort.simulate` traces the counts."""
    others = [array for array in arrays if not isinstance(array, np.ndarray | np.generic)]
    return others[0].__array_namespace__() if others else np


def as_counts(given: Any) -> np.ndarray:
    """Return an array of floats, in which the masked cells of a masked array are missing."""
    return np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)


def require_counts(data: Iterable[Series], user: str) -> None:
    for series in data:
        if not series.counted:
            raise JaxmortError(
                f"{user} needs deaths and exposures, but {series.name} has rates alone. Those give "
                "life tables, and fit lee-carter, lee-miller, coda, nidi, code, code-2.1 and any "
                "law with loss='relative'."
            )


def require_regular(series: Series, user: str) -> None:
    gaps = np.flatnonzero(np.diff(series.years) != series.step)
    if gaps.size:
        before, after = series.years[gaps[0] : gaps[0] + 2]
        raise JaxmortError(
            f"{user} needs {series.time_name}s without gaps, but {series.name} jumps from {before} "
            f"to {after}. Select one run of them, or keep those between with exclude_years."
        )


def time_step(years: np.ndarray) -> int:
    """Return the spacing of regular years. One or two years are taken to be single ones."""
    return int(np.gcd.reduce(np.diff(years))) if len(years) > 2 else 1
