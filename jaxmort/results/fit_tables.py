"""The tables of a fit's own estimates."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxmort.core.estimates import Estimate
from jaxmort.data.series import Series, require_counts
from jaxmort.data.tables import Block, html_summary, stacked, tidy
from jaxmort.data.totals import Total
from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError, keywords_checked
from jaxmort.evaluation.completion import CheckedCohorts, checked_completion, completion_findings
from jaxmort.forecasting.cohorts import wants_cohorts
from jaxmort.forecasting.plausibility import Finding
from jaxmort.inference.covariances import classic_form, covariances
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.losses import loss_values
from jaxmort.inference.observed import observed_schedules
from jaxmort.inference.schedules import Schedule
from jaxmort.inference.view import View
from jaxmort.models.total import refuse_for_total
from jaxmort.numerics.bic import bic
from jaxmort.numerics.status import Status, status_words, usable
from jaxmort.results.actuarial_tables import ActuarialTables
from jaxmort.results.plotted import Plotted
from jaxmort.results.tables import life_table_frame, measures_table, parameter_blocks, rates_table
from jaxmort.results.totals import Summable, refuse_exposures, summed_fit


class FitTables(FittedModel, ActuarialTables, Summable, Plotted):
    _kind: ClassVar[str] = "fit"

    def __repr__(self) -> str:
        status = np.concatenate([np.ravel(estimate.status) for estimate in self.estimates])
        return (
            f"Fit({self.model.name}; {len(self.data)} series; {status.size} fits, "
            f"{(~usable(status)).sum()} failed)"
        )

    def summary(self) -> pd.DataFrame:
        """Say how well each series is fitted. Totals are over the fits that succeeded.

        BIC is deviance + log(cells) x ED, counting the fitted cells that have weight. `n_flagged`
        counts the fits that are weak or on a boundary.

        Returns:
            `model, deviance, ed, bic, n_fits, n_failed, n_flagged`.

        Examples:
            >>> table = fit.summary()
        """
        weights = map(self.model.contract.likelihood.cell_weights, self.data.series)
        return pd.DataFrame(map(self._summary_row, self.data.series, self.estimates, weights))

    def _summary_row(
        self, series: Series, estimate: Estimate, weights: np.ndarray
    ) -> dict[str, Any]:
        status = np.ravel(estimate.status)
        fitted = usable(status)
        deviance, ed = (
            np.sum(values, where=~np.isnan(values)) if fitted.any() else np.nan
            for values in (estimate.deviance, estimate.ed)
        )
        deviance = deviance if series.counted else np.nan
        return {
            "population": series.population,
            "sex": series.sex,
            "model": self.model.name,
            "deviance": deviance,
            "ed": ed,
            "bic": bic(deviance, ed, (weights[:, ~np.isnan(estimate.deviance)] > 0).sum()),
            "n_fits": status.size,
            "n_failed": int((~fitted).sum()),
            "n_flagged": int((fitted & (status != Status.CONVERGED.value)).sum()),
        }

    def status(self) -> pd.DataFrame:
        """Say how each solve ended: a year's for a per-year model, and otherwise a series'.

        Returns:
            `year, status, iterations, deviance`.

        Examples:
            >>> table = fit.status()
        """

        per_year = self.model.contract.estimator.per_year

        withheld = {name for name, each in self._completions.items() if each.is_withheld.any()}

        def rows(series: Series, estimate: Estimate) -> dict[str, Any]:
            status = Status.IMPLAUSIBLE if series.name in withheld else estimate.status
            total = np.nansum(estimate.deviance) if usable(estimate.status).all() else np.nan
            return {
                "year": series.years if per_year else np.nan,
                "status": status_words(status),
                "iterations": estimate.iterations,
                "deviance": (estimate.deviance if per_year else total)
                if series.counted
                else np.nan,
            }

        return tidy((series, rows(series, estimate)) for series, estimate in self._pairs())

    def checks(self) -> pd.DataFrame:
        """List any signs that the cohorts which the fit has completed are implausible.

        Returns:
            `check, year, value, message`; empty if all is well, or if no cohort was completed.

        Examples:
            >>> table = fit.checks()
        """
        rows, completions = [], self._completions
        for series in self.data.series if completions else ():
            women = completions.get(f"{series.population} female") if series.sex == "male" else None
            found = completion_findings(series, completions[series.name], women)
            rows += [(series.population, series.sex, *finding) for finding in found]
        return pd.DataFrame(rows, columns=["population", "sex", *Finding._fields])

    @cached_property
    def _completions(self) -> dict[str, CheckedCohorts]:
        if not (self.data.cohort and self.model.completes_cohorts):
            return {}
        return {each.name: checked_completion(each, fit.log_rates) for each, fit in self._pairs()}

    def _schedule(self, index: int, view: View) -> Schedule:
        """Return one series' fitted rates, without the completed cohorts that fail a hard check."""
        completion = self._completions.get(self.data.series[index].name)
        if completion is None or not completion.is_withheld.any():
            return super()._schedule(index, view)
        whole = super()._schedule(index, view.uncut)
        rates = np.where(completion.is_withheld, np.nan, whole.rates)
        return replace(whole, rates=rates).from_age(view.age)

    @keywords_checked
    def parameters(self, *, classic: bool = False) -> pd.DataFrame:
        """Return the estimates. Laws that are fitted by Poisson likelihood add `std_error`.

        Returns:
            `parameter, year, age, value`.

        Examples:
            >>> table = fit.parameters()
        """
        blocks: list[Block] = []
        contract = self.model.contract
        if contract.parameters.is_total:
            refuse_for_total()
        if contract.estimator.covariance is None:
            for series, estimate in self._pairs():
                values, axes = estimate.parameters, contract.parameters.axes
                if classic:
                    values = classic_form(self.model)(values)
                    axes = {name: ("year",) * np.ndim(values[name]) for name in values}
                blocks += parameter_blocks(series, series.years, axes, {"value": values})
            return tidy(blocks)
        for series, (values, covariance) in zip(
            self.data.series, covariances(self, classic), strict=True
        ):
            errors = dict(zip(values, np.sqrt(np.diagonal(covariance).T), strict=True))
            columns: Any = {"value": values, "std_error": errors}
            blocks += parameter_blocks(
                series, series.years, dict.fromkeys(values, ("year",)), columns
            )
        return tidy(blocks)

    @keywords_checked
    def correlations(self, *, classic: bool = False) -> pd.DataFrame:
        """Return the correlation between the estimators of each pair of a law's parameters.

        Returns:
            `year, parameter, other, correlation`.

        Examples:
            >>> table = law.correlations(classic=True)
        """
        blocks = []
        for series, (values, covariance) in zip(
            self.data.series, covariances(self, classic), strict=True
        ):
            names, errors = np.array(list(values)), np.sqrt(np.diagonal(covariance).T)
            i, j = np.triu_indices(len(names), 1)
            with np.errstate(invalid="ignore"):
                correlation = covariance[i, j] / errors[i] / errors[j]
            pairs = {"parameter": names[i, None], "other": names[j, None]}
            blocks.append((series, {"year": series.years, **pairs, "correlation": correlation}))
        return tidy(blocks)

    @keywords_checked
    def rates(
        self,
        *,
        cohort: Any = False,
        age: float | None = None,
        extend_to: float | None = None,
        extension: str = "kannisto",
        infant_rule: str = "andreev-kingkade",
        without: str | Iterable[str] = (),
    ) -> pd.DataFrame:
        """Return the fitted rates. Smoothers add `log_std_error`.

        Returns:
            `year, age, rate`.

        Examples:
            >>> table = fit.rates()
        """
        view = View(self.model).changed(
            age=age,
            extend_to=extend_to,
            extension=extension,
            infant_rule=infant_rule,
            without=without,
        )
        if wants_cohorts(cohort):
            return self._cohort_table("rates", view, cohort)
        table = rates_table(self._schedules(view))
        if self.estimates[0].log_rate_errors is not None and view.is_plain and age is None:
            errors = [
                np.asarray(estimate.log_rate_errors).ravel("F") for estimate in self.estimates
            ]
            table["log_std_error"] = np.concatenate(errors)
        return table

    @keywords_checked
    def measures(
        self,
        *,
        cohort: Any = False,
        age: float | None = None,
        extend_to: float | None = None,
        extension: str = "kannisto",
        infant_rule: str = "andreev-kingkade",
        without: str | Iterable[str] = (),
        until: float | None = None,
    ) -> pd.DataFrame:
        """Return life expectancy, Gini and the other measures of the fitted life tables.

        Returns:
            `year, measure, value, age`.

        Examples:
            >>> table = fit.measures()
        """
        view = View(self.model).changed(
            age=age,
            extend_to=extend_to,
            extension=extension,
            infant_rule=infant_rule,
            without=without,
            until=until,
        )
        if wants_cohorts(cohort):
            return self._cohort_table("measures", view, cohort)
        return measures_table(self._schedules(view), view.infant_rule, self._engine, until)

    @keywords_checked
    def life_table(
        self,
        *,
        cohort: Any = False,
        age: float | None = None,
        extend_to: float | None = None,
        extension: str = "kannisto",
        infant_rule: str = "andreev-kingkade",
        without: str | Iterable[str] = (),
    ) -> pd.DataFrame:
        """Return the life table of the fitted rates.

        Returns:
            `year, age, mx, qx, ax, lx, dx, Lx, Tx, ex`, with a radix of 100,000.

        Examples:
            >>> table = fit.life_table()
        """
        view = View(self.model).changed(
            age=age,
            extend_to=extend_to,
            extension=extension,
            infant_rule=infant_rule,
            without=without,
        )
        if wants_cohorts(cohort):
            return self._cohort_table("life_table", view, cohort)
        return life_table_frame(self._schedules(view), view.infant_rule, self._engine)

    def components(self) -> pd.DataFrame:
        """Return each component's `rate`, its expected `deaths`, and its life-table deaths `dx`.

        Returns:
            `component, year, age, rate, deaths, dx`.

        Examples:
            >>> table = staged.components()
        """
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
        """Return the deviance residuals, which are empty in cells without weight.

        Returns:
            `year, age, residual, deaths, expected`.

        Examples:
            >>> table = fit.residuals()
        """
        require_counts(self.data.series, "A residual")
        likelihood, blocks = self.model.contract.likelihood, []
        for series, estimate in self._pairs():
            unweighted = likelihood.given(estimate.parameters).residuals(series, estimate.log_rates)
            cells = {
                "year": series.years,
                "age": series.ages.labels[:, None],
                "residual": np.sqrt(likelihood.cell_weights(series)) * unweighted,
                "deaths": series.deaths,
                "expected": likelihood.expected(series, estimate.log_rates),
            }
            blocks.append((series, cells))
        return tidy(blocks)

    @documented
    def losses(self, loss: str | None = None) -> pd.DataFrame:
        """Return each year's value of the model's own loss, or of any other that a law can take.

        Args:
            loss: `poisson`, `relative`, `nidi`, `code` or `code-2.1`.

        Returns:
            `year, loss`.

        Examples:
            >>> table = law.losses("relative")
        """
        values: list[Any] = [estimate.deviance for estimate in self.estimates]
        loss = loss or self.model.contract.estimator.loss
        require_counts(self.data.series * (loss in (None, "poisson")), "The deviance")
        if loss:
            fitted = [estimate.log_rates for estimate in self.estimates]
            values = loss_values(loss, self.data.series, fitted, self._engine)
        pairs = zip(self.data.series, values, strict=True)
        return tidy((series, {"year": series.years, "loss": each}) for series, each in pairs)

    def _repr_html_(self) -> str:
        return html_summary(self, self.summary())

    @documented
    def select(self, *, population: Any = None, sex: Any = None) -> Self:
        """Keep some of the series. No number changes.

        Returns:
            A `Fit`.

        Examples:
            >>> men = fit.select(sex="male")
        """
        kept = self._positions(population, sex)
        data = replace(self.data, series=tuple(self.data.series[index] for index in kept))
        estimates = tuple(self.estimates[index] for index in kept)
        return replace(self, data=data, estimates=estimates, _unselected=self._whole)

    def _total(self, groups: list[Total], over: str, exposures: Any) -> Self:
        refuse_exposures(exposures)
        return replace(self, **summed_fit(self, groups))

    def _positions(self, population: Any, sex: Any) -> list[int]:
        chosen = self.data.select(population=population, sex=sex).series
        if not all(series in self.data.series for series in chosen):
            raise JaxmortError("The total was not fitted. Select it from the data, and fit that.")
        return [self.data.series.index(series) for series in chosen]

    @property
    def _fit(self) -> Self:
        return self

    def _observed_life_table(self, age: float) -> pd.DataFrame:
        schedules = [
            each.from_age(max(age, each.ages.first))
            for each in observed_schedules(self.data.series, self._engine)
        ]
        return life_table_frame(schedules, "andreev-kingkade", self._engine)

    def _observed_measures(self, age: float) -> pd.DataFrame:
        schedules = observed_schedules(self.data.series, self._engine)
        return measures_table(
            [each.from_age(age) for each in schedules], "andreev-kingkade", self._engine
        )
