"""Annuities and insurances, as methods of every result."""

import functools
import inspect
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxmort import limits
from jaxmort.data.series import Series
from jaxmort.data.tables import Block
from jaxmort.demography.actuarial import ContractTerms, needs_extension
from jaxmort.demography.extension import CLOSING_AGE
from jaxmort.demography.whole_table import Reading, ends_too_early
from jaxmort.errors import JaxmortError, keywords_checked, require_choice, require_flag
from jaxmort.evaluation.valuation import Valuation
from jaxmort.inference.bands import band, quantiles, require_level
from jaxmort.inference.view import View
from jaxmort.results.path_tables import PathTables
from jaxmort.results.tables import (
    band_columns,
)

CONTRACTS = ("annuity", "insurance")
# The age at which actuarial tables usually close.
_TABLES_END = 120


class ActuarialTables(PathTables):
    @keywords_checked
    def annuity(
        self,
        age: int | Iterable[int],
        interest: float | Sequence[float],
        *,
        cohort: Any = False,
        year: Any = None,
        due: bool = True,
        term: int | None = None,
        deferment: int = 0,
        frequency: int = 1,
        indexation: float = 0.0,
        increasing: bool = False,
        second_age: int | None = None,
        second_sex: str | None = None,
        lives: str = "joint",
        close_at: int = _TABLES_END,
        survival: str = "life-table",
        level: float | Sequence[float] | None = None,
        quantiles: float | Sequence[float] = (),
    ) -> pd.DataFrame:
        """Compute the present value of 1 a year while a life, or two, survives.

        It is the sum over the times of payment of the discount times the chance of being alive.

        Args:
            age: The age at the valuation, or several.
            cohort: False values a period's table. True follows each cohort that the years carry to
                the end of the contract; a year of birth, a list or a pair chooses some.
            level: The share that an interval covers, or several. By default, the result's.

        Returns:
            `year` or `cohort`, `age, value`, and `lower, upper` if the result has intervals.

        Examples:
            >>> forecast.annuity(age=65, interest=0.02, cohort=1947).shape
            (2, 7)
        """
        valuation = self._valuation(
            "annuity",
            age=age,
            interest=interest,
            cohort=cohort,
            year=year,
            due=due,
            term=term,
            deferment=deferment,
            frequency=frequency,
            indexation=indexation,
            increasing=increasing,
            second_age=second_age,
            second_sex=second_sex,
            lives=lives,
            close_at=close_at,
            survival=survival,
        )
        return self._valued(valuation, level, quantiles)

    @keywords_checked
    def insurance(
        self,
        age: int | Iterable[int],
        interest: float | Sequence[float],
        *,
        cohort: Any = False,
        year: Any = None,
        on_death: float = 1.0,
        on_survival: float = 0.0,
        term: int | None = None,
        deferment: int = 0,
        frequency: int = 1,
        indexation: float = 0.0,
        increasing: bool = False,
        second_age: int | None = None,
        second_sex: str | None = None,
        lives: str = "joint",
        close_at: int = _TABLES_END,
        survival: str = "life-table",
        level: float | Sequence[float] | None = None,
        quantiles: float | Sequence[float] = (),
    ) -> pd.DataFrame:
        """Compute the present value of a sum paid at the end of the period in which a life dies.

        Args:
            age: The age at the valuation, or several.
            cohort: As for `annuity`.
            on_death: The sum paid on death within the term.
            on_survival: The sum paid to a survivor at the end of the term, for an endowment.
            level: As for `annuity`.

        Returns:
            The columns of `annuity`.

        Examples:
            >>> fit.insurance(age=[40, 50], interest=0.02, term=20, year=2012).shape
            (4, 5)
        """
        valuation = self._valuation(
            "insurance",
            age=age,
            interest=interest,
            cohort=cohort,
            year=year,
            on_death=on_death,
            on_survival=on_survival,
            term=term,
            deferment=deferment,
            frequency=frequency,
            indexation=indexation,
            increasing=increasing,
            second_age=second_age,
            second_sex=second_sex,
            lives=lives,
            close_at=close_at,
            survival=survival,
        )
        return self._valued(valuation, level, quantiles)

    def _valuation(self, contract: str, **given: Any) -> Valuation:
        """Read the arguments of `annuity` or `insurance`, with the defaults of that method."""
        known = inspect.signature(getattr(self, contract)).parameters
        usual = {name: known[name].default for name in known if name not in ("level", "quantiles")}
        for name in given:
            require_choice(f"term of an {contract}:", name, usual)
        terms = usual | given
        for name, value in terms.items():
            if value is inspect.Parameter.empty:
                raise JaxmortError(f"An {contract} needs {name}=.")
            if known[name].annotation is bool:
                require_flag(name, value)
        if terms.get("on_death", 0) is None:
            raise JaxmortError("on_death is the sum that is paid. For none, give 0.")
        return Valuation(
            ContractTerms(**{name: terms[name] for name in ContractTerms._fields if name in terms}),
            _as_ages(terms["age"]),
            _as_cohorts(terms["cohort"]),
            year=terms["year"],
            close_at=terms["close_at"],
            second_age=terms["second_age"],
            second_sex=terms["second_sex"],
            lives=terms["lives"],
            survival=terms["survival"],
            infant_rule=self._usual_view.infant_rule,
        )

    def _valued(self, valuation: Valuation, level: Any, shares: Any) -> pd.DataFrame:
        chosen: Any = self._level if level is None else level
        levels = np.atleast_1d(chosen).tolist()
        shares = np.atleast_1d(shares).tolist()
        if self._level is None and (shares or level is not None):
            raise JaxmortError(
                "Intervals and quantiles need a bootstrap, a posterior or a forecast."
            )
        for each in [*(levels or [level]), *shares] if self._level else ():
            require_level(each)
        return self._each_series(partial(self._value_blocks, valuation, levels, shares))

    def _value_draws(self, valuation: Valuation, index: int) -> Block:
        labelled, cells, paths = self._values_of(valuation, index)
        labels = {name: cells[name][:, None] for name in ("year", "age")}
        return labelled, labels | {"draw": np.arange(paths.shape[-1]), "value": paths}

    def _values_of(self, valuation: Valuation, index: int) -> tuple[Series, dict[str, Any], Any]:
        """Return the series that labels the rows, their central values, and any paths."""
        series, along = self._fit.data.series[index], valuation.cohort is not False
        indices = [index, *self._partner(series, valuation.second_sex)]
        years = functools.reduce(np.intersect1d, (self._years(at, along) for at in indices))
        valuation, view = self._with_closing(series, valuation)
        starts, ages = valuation.starts(series, years), view.ages(series.ages)
        lives = [self._fit.data.series[at] for at in indices]
        centre, paths = self._by_path(
            indices,
            view,
            valuation.cells(starts, series, ages),
            partial(valuation.values, starts, lives, ages),
            by_cohort=along and not series.cohort,
        )
        age = np.repeat(valuation.ages, list(map(len, starts)))
        born = along and not series.cohort
        labelled = replace(series, cohort=True) if born else series
        cells = {"year": np.concatenate(starts) - born * age, "age": age, "value": centre}
        return labelled, cells, paths

    def _value_blocks(
        self, valuation: Valuation, levels: list[float], shares: list[float], index: int
    ) -> list[Block]:
        labelled, cells, paths = self._values_of(valuation, index)
        if paths is None:
            return [(labelled, cells)]
        names = [f"quantile_{share:g}" for share in shares]
        tails = dict(zip(names, quantiles(paths, shares) if shares else (), strict=True))
        return [
            (
                labelled,
                cells
                | band_columns(band(paths, level)._replace(centre=cells["value"]))
                | tails
                | ({"level": level} if len(levels) > 1 else {}),
            )
            for level in levels
        ]

    def _partner(self, series: Series, sex: str | None) -> list[int]:
        if sex is None or sex == series.sex:
            return []
        names = [each.name for each in self._fit.data.series]
        require_choice("series for the second life:", f"{series.population} {sex}", names)
        index = names.index(f"{series.population} {sex}")
        if (other := self._fit.data.series[index]).ages != series.ages:
            raise JaxmortError(
                f"The two lives need the same ages, and they have {series.ages} and {other.ages}. "
                "Select a common range."
            )
        return [index]

    def _with_closing(self, series: Series, valuation: Valuation) -> tuple[Valuation, View]:
        """Choose the rates above the last closed age group as the life table does."""
        ages, usual = series.ages, self._usual_view
        if not ages.single_years:
            raise JaxmortError(
                f"Actuarial values need single years of age. Use jaxmort.ungroup on {series.name}."
            )
        oldest, youngest = valuation.oldest, valuation.youngest
        view = replace(usual, age=min(youngest, ages.last), extend_to=None)
        has_own_extension = usual.extend_to is not None or usual.extension != "kannisto"
        if ages.terminal and not has_own_extension:
            return replace(valuation, close_at=min(valuation.close_at, int(ages.edges[-1]))), view
        if oldest <= ages.last - ages.open:
            return valuation, view
        if ends_too_early(ages):
            raise JaxmortError(
                f"The ages of {series.name}, {ages}, end too early to extend. Give a term= within "
                "them."
            )
        Reading(ages).check()
        if has_own_extension:
            return valuation, replace(view, age=youngest, extend_to=oldest + 1)
        if needs_extension(ages):
            view = replace(view, age=min(youngest, CLOSING_AGE), extend_to=CLOSING_AGE)
        return valuation, replace(view, floors_last_rate=True)


def _as_ages(age: Any) -> np.ndarray:
    return np.atleast_1d(np.asarray(age[: limits.AGE] if isinstance(age, range) else age))


def _as_cohorts(cohort: Any) -> Any:
    return bool(cohort) if isinstance(cohort, np.bool_ | None) else cohort
