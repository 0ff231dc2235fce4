"""`aggregate`: the rates of several series weighted by their exposures, draw by draw."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jaxmort.core.estimates import Estimate
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.series import Series, require_counts
from jaxmort.data.totals import Total, exposures_in, shares, totals
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, keywords_checked, listing
from jaxmort.inference.draws import Draws
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.view import View
from jaxmort.models.total import RATE, SummedRates
from jaxmort.numerics.status import Status

# The notes that are the same for every part.
_COMMON_NOTES = ("n_fits", "n_draws", "n_paths", "method", "jump_off")
_COLUMNS = ("population", "sex", "year", "age", "exposure")


class Summable(abc.ABC):
    @property
    @abc.abstractmethod
    def _fit(self) -> FittedModel: ...

    @keywords_checked
    def aggregate(self, over: str, *, name: str | None = None, exposures: Any = None) -> Self:
        """Add up the populations or the sexes, on each draw or path.

        The total's rate at each age is the mean of the parts' rates, weighted by their exposures.
        Those are the observed ones, and in later years the last year's unless you give others.

        Args:
            exposures: For a forecast, those of some future years: a table with `population, sex,
                year, age, exposure`, or a `MortalityData`. The years between are interpolated, and
                the last holds from then on.

        Returns:
            A result of the same kind, which has no parameters.

        Examples:
            >>> table = forecast.aggregate("sex").measures()
        """
        if self._fit.data.cohort:
            raise JaxmortError(
                "Results by cohort have no total, since living cohorts lack exposures. Aggregate "
                "the data, and fit that."
            )
        return self._total(totals(self._fit.data.series, over, name), over, exposures)

    @abc.abstractmethod
    def _total(self, groups: list[Total], over: str, exposures: Any) -> Self: ...


def refuse_exposures(exposures: Any) -> None:
    if exposures is not None:
        raise JaxmortError("exposures= is for the future. Observed years have their own.")


def observed_exposures(series: Series, years: np.ndarray) -> np.ndarray:
    return exposures_in(years, series.years, series.exposures)


def future_exposures(series: Series, years: np.ndarray, given: pd.DataFrame) -> np.ndarray:
    """Return the observed exposures, joined to the rows that are `given` for later years."""
    wide = given.pivot(index="age", columns="year", values="exposure").astype(float)
    last = series.years[series.observed.any(axis=0)].max()
    wide = wide.loc[:, wide.columns > last]
    if wide.empty:
        raise JaxmortError(f"The exposures have no year after {last} for {series.name}.")
    if not np.array_equal(wide.index, series.ages.labels) or not (wide >= 0).all(axis=None):
        raise JaxmortError(
            f"The exposures of {series.name} need a value of 0 or more in each of their years "
            f"for each of the ages {series.ages}, and for no other."
        )
    past = series.years <= last
    cells = np.hstack([series.exposures[:, past], wide.to_numpy()])
    return exposures_in(years, np.append(series.years[past], wide.columns), cells)


def given_exposures(given: Any, data: Sequence[Series]) -> list[pd.DataFrame]:
    """Check the user's exposures, and return the rows of each series."""
    if isinstance(given, MortalityData):
        require_counts(given.series, "exposures=")
        given = given.to_frame()
    if not isinstance(given, pd.DataFrame) or not set(_COLUMNS) <= set(given):
        raise JaxmortError(f"exposures is a table with the columns {listing(_COLUMNS)}.")
    numbers = given[list(_COLUMNS[2:])].apply(pd.to_numeric, errors="coerce")
    if not np.isfinite(numbers.to_numpy(float)).all():
        raise JaxmortError("The years, ages and exposures of exposures= must be finite numbers.")
    given = given.assign(**{name: numbers[name] for name in numbers})
    if given.duplicated(list(_COLUMNS[:4])).any():
        raise JaxmortError("The exposures have more than one row for an age and year.")
    rows = dict(iter(given.groupby([given["population"].astype(str), "sex"])))
    if lacking := [each.name for each in data if (each.population, each.sex) not in rows]:
        raise JaxmortError(f"The exposures have no rows for {listing(lacking, 4)}.")
    return [rows[each.population, each.sex] for each in data]


def summed_fit(fit: FittedModel, groups: list[Total]) -> dict[str, Any]:
    """Return the fields of a fit that has the totals for its series."""
    model = SummedRates(fit.model.name)
    return {
        "model": model,
        "data": MortalityData(tuple(group.series for group in groups), fit.data.credit),
        "estimates": tuple(_summed_estimate(model, fit, group) for group in groups),
        "_unselected": None,
    }


def _summed_estimate(model: SummedRates, fit: FittedModel, group: Total) -> Estimate:
    total, parts = group.series, [(fit.data.series[at], fit.estimates[at]) for at in group.parts]
    weights = shares(np.array([observed_exposures(series, total.years) for series, _ in parts]))
    rates, ed = np.zeros(total.deaths.shape), np.zeros(len(total.years))
    status = np.zeros(len(total.years), int)
    for (series, estimate), weight in zip(parts, weights, strict=True):
        kept = np.isin(series.years, total.years)
        rates += weight * np.exp(estimate.log_rates[:, kept])
        status = np.maximum(status, np.broadcast_to(estimate.status, kept.shape)[kept])
        # The dimension of a whole surface is shared evenly among its years.
        ed += estimate.ed[kept] if np.ndim(estimate.ed) else estimate.ed / kept.size
    is_empty = np.isnan(rates).any(axis=0)
    status = np.where(is_empty & (status <= Status.WEAK), Status.NO_DATA.value, status)
    squares = model.contract.likelihood.residuals(total, np.log(rates)) ** 2
    deviance = np.where(is_empty, np.nan, np.nansum(squares, axis=0))
    fields: Any = (
        np.log(rates),
        {RATE: rates},
        status,
        0 * status,
        deviance,
        np.where(is_empty, np.nan, ed),
    )
    return Estimate(*fields)


class WeightedDraws(NamedTuple):
    # The draws, or what can make them again.
    source: Any
    # By age and year, for the years of the total.
    exposures: np.ndarray


@dataclass(frozen=True)
class SummedDraws:
    """The draws of a total. Its parts are added one at a time, so that any number of them fit."""

    series: Series
    years: np.ndarray
    view: View
    parts: list[WeightedDraws]
    # For a forecast, what its checks need. Its `years` then begin with that of the jump-off.
    plan: Any = None
    trend_years: int = 0

    def draws(self, engine: Engine) -> Draws:
        weights = shares(np.array([part.exposures for part in self.parts]))
        if np.isnan(weights).any():
            raise JaxmortError(f"No part of {self.series.name} has any exposure at the first age.")
        rates: Any = 0
        statuses = set()
        for (source, _), weight in zip(self.parts, weights, strict=True):
            own = source if isinstance(source, Draws) else source.draws(engine)
            own = own.from_jump_off() if self.plan else own
            columns = np.searchsorted(own.years, self.years)
            rates += weight[..., None] * np.asarray(own.rates(self.view, engine, columns))
            statuses |= set(np.ravel(own.notes.get("status", ())))
        notes = {name: own.notes[name] for name in _COMMON_NOTES if name in own.notes}
        if statuses:
            notes = {"status": max(statuses, key=lambda word: Status[word.upper()]), **notes}
        failed = np.isnan(rates).any(axis=0)
        if not self.plan:
            notes["n_failed"] = failed.sum(axis=-1)
            return Draws(self.series, self.years, {RATE: rates}, notes)
        notes |= {"time_series": f"the sum of {len(weights)}", "n_failed": failed.any(0).sum()}
        draws = Draws(self.series, self.years[1:], {RATE: rates[:, 1:]}, notes)
        return replace(draws, jump_off={RATE: rates[:, :1]})
