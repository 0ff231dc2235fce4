"""The targets of a forecast's calibration, and their values on its paths."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.series import SEXES, Series
from jaxmort.demography.measures import MEASURES
from jaxmort.errors import JaxmortError, require_choice, require_count
from jaxmort.inference.bands import quantiles
from jaxmort.numerics.arrays import array_module
from jaxmort.results.actuarial_tables import CONTRACTS
from jaxmort.results.forecast import Forecast
from jaxmort.results.tables import check_readings

_VIEW_OPTIONS = ("age", "until", "extend_to", "extension", "infant_rule", "without")
_FORMS = (
    "targets are as in {'life_expectancy': {2040: 85}}, or rows as in [{'measure': 'annuity', "
    "'age': 65, 'cohort': 1960, 'interest': 0.02, 'value': 17.5}]."
)


class Target(NamedTuple):
    """A value that one series' paths are to have."""

    series: int
    measure: str
    value: float
    # A quantile of the paths, or "mean".
    quantile: float | str
    # The `year` or the `cohort`, and the options of the table or the terms of the contract.
    where: dict[str, Any]

    def reached_by(self, forecast: Forecast[Any]) -> Any:
        """Return its value in a forecast, whose draws may be traced."""
        paths = self._paths(forecast)
        if self.quantile == "mean":
            return array_module(paths).nanmean(paths)
        return quantiles(paths, [float(self.quantile)])[0]

    def label(self, forecast: Forecast[Any]) -> str:
        series = forecast.fit.data.series[self.series]
        where = {"age": forecast._view.ages(series.ages).labels[0], **self.where}
        where |= {} if self.quantile == 0.5 else {"quantile": self.quantile}
        return f"{self.measure} of {series.name}, {', '.join(f'{k} {v}' for k, v in where.items())}"

    def _paths(self, forecast: Forecast[Any]) -> Any:
        if self.measure in CONTRACTS:
            valuation = forecast._valuation(self.measure, **self.where)
            return forecast._values_of(valuation, self.series)[2][0]
        options = {name: self.where[name] for name in _VIEW_OPTIONS if name in self.where}
        view, draws = forecast._view.changed(**options), forecast._draws(self.series)
        row, series = list(MEASURES).index(self.measure), draws.series
        check_readings([view.reading(series.ages)])
        if "cohort" in self.where and not series.cohort:
            cohort = [self.where["cohort"]]
            block = forecast._cohort_rows("measures", view, cohort, True, self.series)
            return block[1]["value"][row, 0]
        if (year := self.where.get("year", self.where.get("cohort"))) not in draws.years:
            raise JaxmortError(
                f"The forecast of {series.name} covers {draws.years[0]}-{draws.years[-1]} in steps "
                f"of {series.step}, so it has no value for a target in {year}."
            )
        return draws.measures(view, forecast._engine, np.flatnonzero(draws.years == year))[row, 0]


def listed_targets(given: Any, years: np.ndarray | None, forecast: Forecast[Any]) -> list[Target]:
    """Read targets in any of their forms. Plain numbers hold in the `years`, or the last."""
    if isinstance(given, pd.DataFrame):
        given = given.to_dict("records")
    last = [min(int(summary.years[-1]) for summary in forecast._summaries)]
    if isinstance(given, Mapping):
        given = list(_rows(given, last if years is None else years.tolist()))
    if not isinstance(given, list | tuple):
        raise JaxmortError(_FORMS)
    targets = [target for row in given for target in _targets_of(row, forecast.fit.data.series)]
    if years is not None and {each.where.get("year") for each in targets} != set(years):
        raise JaxmortError("years= is for targets that are plain numbers, and name no year.")
    return targets


def _rows(by_measure: Mapping[str, Any], years: Sequence[int]) -> Iterator[dict[str, Any]]:
    for measure, given in by_measure.items():
        is_by_series = isinstance(given, Mapping) and all(
            isinstance(key, tuple) or key in SEXES for key in given
        )
        for key, own in given.items() if is_by_series else [((), given)]:
            labels = zip(("sex", "population"), np.atleast_1d(key).tolist()[::-1], strict=False)
            names = dict(labels)
            if not isinstance(own, Mapping):
                if np.size(own) not in (1, len(years)):
                    raise JaxmortError(
                        f"The target of {measure} needs a number for each of years=."
                    )
                own = dict(zip(years, np.broadcast_to(own, len(years)).tolist(), strict=True))
            for year, value in own.items():
                yield names | {"measure": measure, "year": year, "value": value}


def _targets_of(row: Any, series: Sequence[Series]) -> list[Target]:
    if not isinstance(row, Mapping) or not {"measure", "value"} <= row.keys():
        raise JaxmortError(f"Each target needs a measure and a value: {_FORMS}")
    # A table leaves NaN where a row has no such term, and makes floats of the column's integers.
    where: dict[str, Any] = {
        name: int(value) if isinstance(value, float) and value.is_integer() else value
        for name, value in row.items()
        if name not in ("lower", "upper") and not (np.ndim(value) == 0 and pd.isna(value))
    }
    measure, value, quantile = (
        where.pop("measure", None),
        where.pop("value", None),
        where.pop("quantile", 0.5),
    )
    require_choice("measure", measure, [*MEASURES, *CONTRACTS])
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise JaxmortError(f"Every target must be a positive number, not {value!r}.")
    if quantile != "mean" and not (isinstance(quantile, float) and 0 < quantile < 1):
        raise JaxmortError(f"A target's quantile is 'mean' or between 0 and 1, not {quantile!r}.")
    labels = {name: where.pop(name) for name in ("population", "sex") if name in where}
    _check_place(measure, where)
    chosen = [
        index
        for index, each in enumerate(series)
        if all(getattr(each, name) == label for name, label in labels.items())
    ]
    if not chosen:
        raise JaxmortError(
            f"A target is for {' '.join(map(str, labels.values()))}, which the forecast lacks."
        )
    return [Target(index, measure, float(value), quantile, where) for index in chosen]


def _check_place(measure: str, where: dict[str, Any]) -> None:
    times = [where[name] for name in ("year", "cohort") if name in where]
    if len(times) != 1 or np.ndim(where.get("age", 0)):
        raise JaxmortError(f"A target of {measure} has one year or one cohort, and one age.")
    require_count("A target's year or cohort", times[0])
    for name in () if measure in CONTRACTS else where:
        require_choice(
            f"option of a target of {measure}:", name, ["year", "cohort", *_VIEW_OPTIONS]
        )
    if "until" in where and measure != "life_expectancy":
        raise JaxmortError(f"until= limits life_expectancy alone, and not {measure}.")
