"""The result of fitting one model to any number of series."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import jaxmort
from jaxmort.analysis.draws import Draws
from jaxmort.analysis.parameters import (
    as_law,
    has_covariance,
    loss_values,
    parameter_blocks,
    with_covariances,
)
from jaxmort.analysis.resampling import Resampling, deviance_residuals
from jaxmort.analysis.schedules import Schedule, life_table_frame, measures_table, rates_table
from jaxmort.analysis.view import View
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.series import Series
from jaxmort.data.tables import Block, html_summary, stacked, tidy
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError
from jaxmort.models.interface import Estimate, Model
from jaxmort.numerics.status import Status, status_words, usable

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure

    from jaxmort.analysis.bootstrap import Bootstrap
    from jaxmort.analysis.forecast import Forecast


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
        """The estimates. Poisson laws add `std_error`; `classic` gives a law's textbook form."""
        blocks: list[Block] = []
        if not has_covariance(self.model):
            for series, found in self._pairs():
                values, axes = found.parameters, self.model.axes()
                if classic:
                    values = as_law(self.model, "classic parameters").classic(values)
                    axes = {name: ("year",) * np.ndim(values[name]) for name in values}
                blocks += parameter_blocks(series, series.years, axes, {"value": values})
            return tidy(blocks)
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

    def rates(self, **options: Any) -> pd.DataFrame:
        """The fitted rates. Smoothers add `log_std_error`. For the options, see `measures`."""
        schedules = self._schedules(View(self.model).changed(options))
        table = rates_table(schedules)
        if self.estimates[0].log_rate_errors is not None and not options:
            errors = [np.asarray(found.log_rate_errors).ravel("F") for found in self.estimates]
            table["log_std_error"] = np.concatenate(errors)
        return table

    def measures(self, **options: Any) -> pd.DataFrame:
        """Life expectancy, Gini and so on, at the first age.

        Like `rates` and `life_table`, it takes `age` (start there), `extend_to` (add ages up to
        that one, by `extension="kannisto"` or `"model"`), `infant_rule` and `without`
        (components to remove).
        """
        view = View(self.model).changed(options)
        return measures_table(self._schedules(view), view.infant_rule, self._engine)

    def life_table(self, **options: Any) -> pd.DataFrame:
        view = View(self.model).changed(options)
        return life_table_frame(self._schedules(view), view.infant_rule, self._engine)

    def components(self) -> pd.DataFrame:
        """Each component's `rate`, its expected `deaths`, and its life-table deaths `dx`."""
        parts = View(self.model).each_component()
        whole, exposures = self.life_table(), self.data.to_frame()["exposure"]
        tables = {name: self.rates(**options) for name, options in parts.items()}
        for table in tables.values():
            table["deaths"] = table["rate"] * exposures
            table["dx"] = (
                whole["dx"] * table["rate"] / sum(each["rate"] for each in tables.values())
            )
        return stacked(tables, "component")

    def residuals(self) -> pd.DataFrame:
        """Deviance residuals, beside observed and expected deaths; empty where no weight."""
        blocks = []
        for each in self._schedules(View(self.model)):
            expected = each.rates * each.series.exposures
            residual = deviance_residuals(each.series, expected)
            cells = {"residual": residual, "deaths": each.series.deaths, "expected": expected}
            blocks.append((each.series, each.cells | cells))
        return tidy(blocks)

    def losses(self, loss: str | None = None) -> pd.DataFrame:
        """Each year's value of the model's own loss, or of any other that a law can take."""
        loss = loss or getattr(self.model, "loss", "poisson")
        fitted = [found.log_rates for found in self.estimates]
        values = loss_values(loss, self.data.series, fitted, self._engine)
        pairs = zip(self.data.series, values, strict=True)
        return tidy((series, {"year": series.years, "loss": each}) for series, each in pairs)

    def decompose(self, start: int, end: int, **options: Any) -> pd.DataFrame:
        """The change in a measure between two years, by `effect`.

        - `measure`: `life_expectancy`, or any other of `measures`, whose options apply too.
        - `method`: `"stepwise"` changes one group of parameters after another, as the NIDI and
          CoDe papers do. `"gradient"` integrates along the straight path between the two years'
          parameters, and depends on no order. The default is the model's.
        - `groups`: `{effect: parameters}`, or `"parameters"` for one effect each.
        - `unexplained`: add the observed change less the fitted one. Default: if stepwise.

        For intervals, call `decompose` on a bootstrap.
        """
        from jaxmort.analysis.decomposition import decompose

        return decompose(self, start, end, None, **options)

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        level: float = 0.8,
        seed: int = 0,
        method: str | None = None,
        **execution: Any,
    ) -> "Bootstrap":
        """Percentile intervals from refits to resampled deaths.

        `method="poisson"` draws counts around the fitted deaths. `method="residual"` resamples
        deviance residuals, so its intervals also reflect lack of fit.
        """
        from jaxmort.analysis.bootstrap import bootstrap

        engine = self._engine.with_options(execution)
        return bootstrap(
            self, Resampling(replicates, method or self.model.resampling, seed), level, engine
        )

    def forecast(self, to: int | None = None, *, level: float = 0.8, **options: Any) -> "Forecast":
        """Simulate the years up to `to`. For cohort data, `to` defaults to the last cohort.

        - `paths`, `refits`, `seed`: paths for each bootstrap refit (default: about 1,000 in all).
        - `jump_off`: `"fitted"` or `"observed"` rates; `jump_off_year`: not the last one.
        - `window`: the trend's years, as a count or `(first, last)`; `exclude_years`.
        - `time_series`: a `RandomWalk`, `ARIMA` or `VAR`, its name, or a dict by parameter.
        - `innovations`: `"normal"` or `"resampled"`; `parameter_uncertainty`: true by default.
        - `fixed`: a dict of future paths, each a number, a list or `{year: value}`.

        Options of `measures` given here become the defaults of the forecast's tables.
        """
        from jaxmort.analysis.forecast import forecast

        return forecast(self, to, level, options)

    def delta(self, function: Any = None, *, level: float = 0.8) -> pd.DataFrame:
        """Intervals by the delta method, at once, from the Poisson variance of the deaths.

        `function(estimate, ages)` returns an array, or a dict of them, from an `Estimate`. It
        may instead be the name of a measure (default: `life_expectancy`) or `"parameters"`.
        """
        from jaxmort.analysis.delta import delta

        return delta(self, function or "life_expectancy", level)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """See `jaxmort.plot`."""
        return jaxmort.plot(self, kind, **options)

    def save(self, path: "str | PathLike[str]", *, overwrite: bool = False) -> None:
        """Write the model, the data and the estimates to one file, for `jaxmort.load`."""
        from jaxmort.report.archive import save

        save(self, path, overwrite)

    def _repr_html_(self) -> str:
        return html_summary(self, self.summary())

    def select(self, *, population: Any = None, sex: Any = None) -> "Fit":
        """The same fit, for some of its series."""
        kept = self._positions(population, sex)
        data = replace(self.data, series=tuple(self.data.series[index] for index in kept))
        return replace(self, data=data, estimates=tuple(self.estimates[index] for index in kept))

    def _positions(self, population: Any, sex: Any) -> list[int]:
        chosen = self.data.select(population=population, sex=sex).series
        if not all(series in self.data.series for series in chosen):
            raise JaxmortError("The total was not fitted. Select it from the data, and fit that.")
        return [self.data.series.index(series) for series in chosen]

    def _pairs(self) -> Iterator[tuple[Series, Estimate]]:
        return zip(self.data.series, self.estimates, strict=True)

    def _schedules(self, view: View) -> list[Schedule]:
        def one(series: Series, found: Estimate) -> Schedule:
            ages = view.ages(series.ages)
            if view.is_plain:
                return Schedule(series, ages, series.years, np.exp(found.log_rates[-len(ages) :]))
            only = {name: value[..., None] for name, value in found.parameters.items()}
            rates = Draws(series, series.years, only).evaluate(view, slice(None), self._engine)[0]
            return Schedule(series, ages, series.years, rates[..., 0])

        return [one(*pair) for pair in self._pairs()]

    def _covariances(self, classic: bool) -> Iterator[tuple[Series, Any, np.ndarray]]:
        law = as_law(self.model, "correlations")
        if not has_covariance(law):
            raise JaxmortError(
                "Correlations need a Poisson fit to each year. Use a bootstrap's draws."
            )
        parameters = [found.parameters for found in self.estimates]
        found = with_covariances(law, self.data.series, parameters, classic, self._engine)
        return ((series, *pair) for series, pair in zip(self.data.series, found, strict=True))
