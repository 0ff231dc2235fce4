"""The result of fitting one model to any number of series."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxmort.analysis.parameters import as_law, parameter_blocks, with_covariances
from jaxmort.analysis.schedules import Schedule, life_table_frame, measures_table, rates_table
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.series import Series
from jaxmort.data.tables import Block, tidy
from jaxmort.engine.engine import Engine
from jaxmort.models.interface import Estimate, Model
from jaxmort.models.laws.law import Law
from jaxmort.numerics.status import Status, status_words, usable

if TYPE_CHECKING:
    from jaxmort.analysis.bootstrap import Bootstrap


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Every table begins with `population, sex`. `estimates` holds the arrays, one a series."""

    model: Model
    data: MortalityData
    estimates: tuple[Estimate, ...]
    _engine: Engine = field(default_factory=Engine)

    def __repr__(self) -> str:
        status = np.concatenate([np.ravel(found.status) for found in self.estimates])
        return (
            f"Fit({self.model.name}; {len(self.data)} series; {status.size} fits, "
            f"{(~usable(status)).sum()} failed)"
        )

    def summary(self) -> pd.DataFrame:
        """A row a series. Totals are over the fits that succeeded.

        BIC is deviance + log(ages x years) x ED. `n_flagged` counts fits that are weak or on a
        boundary.
        """
        rows = [self._summary_row(series, found) for series, found in self._pairs()]
        return pd.DataFrame(rows)

    def _summary_row(self, series: Series, found: Estimate) -> dict[str, Any]:
        status = np.ravel(found.status)
        fitted = usable(status)
        deviance, ed = (
            np.sum(values, where=~np.isnan(values)) if fitted.any() else np.nan
            for values in (found.deviance, found.ed)
        )
        return {
            "population": series.population,
            "sex": series.sex,
            "model": self.model.name,
            "deviance": deviance,
            "ed": ed,
            "bic": deviance + np.log(series.deaths.size) * ed,
            "n_fits": status.size,
            "n_failed": int((~fitted).sum()),
            "n_flagged": int((fitted & (status != Status.CONVERGED.value)).sum()),
        }

    def status(self) -> pd.DataFrame:
        """A row a solve: one a year for a per-year model, else one a series."""

        def rows(series: Series, found: Estimate) -> dict[str, Any]:
            total = np.nansum(found.deviance) if usable(found.status).all() else np.nan
            return {
                "year": series.years if self.model.per_year else np.nan,
                "status": status_words(found.status),
                "iterations": found.iterations,
                "deviance": found.deviance if self.model.per_year else total,
            }

        return tidy((series, rows(series, found)) for series, found in self._pairs())

    def parameters(self, *, classic: bool = False) -> pd.DataFrame:
        """The estimates. Laws add `std_error`, and give their textbook form if `classic`."""
        if not classic and not isinstance(self.model, Law):
            return tidy(
                block
                for series, found in self._pairs()
                for block in parameter_blocks(
                    series, series.years, self.model.axes(), {"value": found.parameters}
                )
            )
        blocks: list[Block] = []
        for series, values, covariance in self._covariances(classic):
            errors = dict(zip(values, np.sqrt(np.diagonal(covariance).T), strict=True))
            columns: Any = {"value": values, "std_error": errors}
            blocks += parameter_blocks(
                series, series.years, dict.fromkeys(values, ("year",)), columns
            )
        return tidy(blocks)

    def correlations(self, *, classic: bool = False) -> pd.DataFrame:
        """The correlation between the estimators of each pair of a law's parameters."""
        blocks = []
        for series, values, covariance in self._covariances(classic):
            names, errors = np.array(list(values)), np.sqrt(np.diagonal(covariance).T)
            i, j = np.triu_indices(len(names), 1)
            with np.errstate(invalid="ignore"):
                correlation = covariance[i, j] / errors[i] / errors[j]
            pairs = {"parameter": names[i, None], "other": names[j, None]}
            blocks.append((series, {"year": series.years, **pairs, "correlation": correlation}))
        return tidy(blocks)

    def rates(self) -> pd.DataFrame:
        return rates_table(self._schedules())

    def measures(
        self, *, age: float | None = None, infant_rule: str = "andreev-kingkade"
    ) -> pd.DataFrame:
        """Life expectancy, Gini and so on, of those who reach `age` (default: the first)."""
        schedules = [each.from_age(age) for each in self._schedules()]
        return measures_table(schedules, infant_rule, self._engine)

    def life_table(self, *, infant_rule: str = "andreev-kingkade") -> pd.DataFrame:
        return life_table_frame(self._schedules(), infant_rule, self._engine)

    def residuals(self) -> pd.DataFrame:
        """Deviance residuals, beside observed and expected deaths; empty where no weight."""
        blocks = []
        for each in self._schedules():
            expected = each.rates * each.series.exposures
            residual = deviance_residuals(each.series, expected)
            cells = {"residual": residual, "deaths": each.series.deaths, "expected": expected}
            blocks.append((each.series, each.cells | cells))
        return tidy(blocks)

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        level: float = 0.8,
        seed: int = 0,
        method: str = "poisson",
        **execution: Any,
    ) -> "Bootstrap":
        """Percentile intervals from refits to resampled deaths.

        `method="poisson"` draws counts around the fitted deaths. `method="residual"` resamples
        deviance residuals, so its intervals also reflect lack of fit.
        """
        from jaxmort.analysis.bootstrap import bootstrap

        engine = self._engine.with_options(execution)
        return bootstrap(self, replicates, level, seed, method, engine)

    def _pairs(self) -> Iterator[tuple[Series, Estimate]]:
        return zip(self.data.series, self.estimates, strict=True)

    def _schedules(self) -> list[Schedule]:
        return [
            Schedule(series, series.ages, series.years, np.exp(found.log_rates))
            for series, found in self._pairs()
        ]

    def _covariances(self, classic: bool) -> Iterator[tuple[Series, Any, np.ndarray]]:
        law = as_law(self.model, "classic parameters and correlations")
        parameters = [found.parameters for found in self.estimates]
        found = with_covariances(law, self.data.series, parameters, classic, self._engine)
        return ((series, *pair) for series, pair in zip(self.data.series, found, strict=True))


def deviance_residuals(series: Series, expected: np.ndarray) -> np.ndarray:
    deaths = np.where(series.observed, series.deaths, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = np.where(deaths == 0, 0, deaths * np.log(deaths / expected))
    return np.sign(deaths - expected) * np.sqrt(np.maximum(2 * (gain - deaths + expected), 0))
