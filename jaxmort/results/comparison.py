"""Several models fitted to the same data."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.arguments import SAME
from jaxmort.data.tables import html_summary, stacked
from jaxmort.documentation import documented
from jaxmort.engine.engine import Engine
from jaxmort.errors import keywords_checked
from jaxmort.numerics.bic import bic
from jaxmort.results.fit import Fit
from jaxmort.results.forecast import Request
from jaxmort.results.forecastable import Forecastable
from jaxmort.results.plotted import Plotted
from jaxmort.results.results_by_model import ResultsByModel


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Mapping[str, Fit], Forecastable["ResultsByModel"], Plotted):
    """Maps each model's name to its `Fit`. Its tables are theirs, with a `model` column."""

    fits: dict[str, Fit]

    def __getitem__(self, name: str) -> Fit:
        return self.fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def summary(self) -> pd.DataFrame:
        """Say how well each model fits each series, and rank the models by BIC.

        If the models give weight to different cells, the rank counts those that all of them do.

        Returns:
            The columns of `Fit.summary`, and `rank`, which is empty where every model failed.

        Examples:
            >>> table = fits.summary()
        """
        table = self._stacked("summary")
        # A model that failed in some years has a BIC for fewer data, so it ranks after the rest.
        table["unfitted"] = [
            (np.isnan(estimate.deviance) & (series.deaths > 0).any(axis=0)).sum()
            for fit in self.values()
            for series, estimate in zip(fit.data.series, fit.estimates, strict=True)
        ]
        table["score"] = self._comparable_bics(table["bic"].to_numpy(), table["ed"].to_numpy())
        table["series"] = table.groupby(["population", "sex"], sort=False).ngroup()
        table = table.sort_values(["series", "unfitted", "score"], kind="stable", ignore_index=True)
        has_fit = (table["n_failed"] < table["n_fits"]).groupby(table["series"]).transform("any")
        table["rank"] = table.groupby("series").cumcount().add(1).where(has_fit)
        return table.drop(columns=["series", "unfitted", "score"])

    def ranks(self) -> pd.DataFrame:
        """Sum up the models' ranks by BIC over the series, with the best model first.

        Returns:
            `model, mean_rank, n_first, n_series, n_failed`. The last counts the series in which
            any fit failed.

        Examples:
            >>> table = fits.ranks()
        """
        rows = self.summary().assign(
            first=lambda t: t["rank"] == 1, failed=lambda t: t["n_failed"] > 0
        )
        table = rows.groupby("model", sort=False).agg(
            mean_rank=("rank", "mean"),
            n_first=("first", "sum"),
            n_series=("first", "size"),
            n_failed=("failed", "sum"),
        )
        return table.sort_values("mean_rank", kind="stable").reset_index()

    @documented
    def select(self, *, population: Any = None, sex: Any = None) -> "Comparison":
        """Keep some of the series in every fit. No number changes.

        Returns:
            A `Comparison`.

        Examples:
            >>> men = fits.select(sex="male")
        """
        return Comparison(
            {name: fit.select(population=population, sex=sex) for name, fit in self.items()}
        )

    @documented
    def aggregate(self, over: str, *, name: str | None = None) -> "Comparison":
        """Add up the populations or the sexes in every model's result, as `Fit.aggregate` does.

        Returns:
            A `Comparison` of the totals.

        Examples:
            >>> table = fits.aggregate("sex").measures()
        """
        return Comparison({key: each.aggregate(over, name=name) for key, each in self.items()})

    @keywords_checked
    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        level: float = 0.8,
        seed: int = 0,
        method: str | None = None,
        threads: int | None = SAME,
        chunk_size: int | None = SAME,
        progress: bool | None = SAME,
        device: Any = SAME,
        client: Any = SAME,
    ) -> ResultsByModel:
        """Bootstrap every model.

        Args:
            replicates: How many refits of each.
            method: As for `Fit.bootstrap`. The default is each model's own.

        Returns:
            A `ResultsByModel`.

        Examples:
            >>> table = fits.bootstrap(10).measures()
        """
        options: dict[str, Any] = {"level": level, "seed": seed, "method": method}
        options |= {"threads": threads, "chunk_size": chunk_size, "progress": progress}
        options |= {"device": device, "client": client}
        return ResultsByModel(
            {name: fit.bootstrap(replicates, **options) for name, fit in self.items()}
        )

    def _forecast(self, request: Request) -> ResultsByModel:
        return ResultsByModel(
            {
                name: fit._forecast(request._replace(view=replace(request.view, model=fit.model)))
                for name, fit in self.items()
            }
        )

    @property
    def _fit(self) -> Fit:
        return next(iter(self.values()))

    @property
    def _engine(self) -> Engine:  # type: ignore[override]
        return self._fit._engine

    def _comparable_bics(self, own: np.ndarray, eds: np.ndarray) -> np.ndarray:
        """Return the BICs over the cells to which every model gives weight."""
        likelihoods = [fit.model.contract.likelihood for fit in self.values()]
        if len({each.weights for each in likelihoods}) == 1:
            return own
        deviances, cells = [], []
        for likelihood, fit in zip(likelihoods, self.values(), strict=True):
            for series, estimate in fit._pairs():
                weights = np.min([each.cell_weights(series) for each in likelihoods], axis=0)
                residuals = likelihood.residuals(series, estimate.log_rates)
                deviances.append(np.nansum(weights * residuals**2))
                cells.append((weights > 0).sum())
        return bic(np.array(deviances), eds, np.array(cells))

    def status(self) -> pd.DataFrame:
        """Stack every model's `Fit.status` in one table.

        Returns:
            The columns of `Fit.status`, and `model`.

        Examples:
            >>> table = fits.status()
        """
        return self._stacked("status")

    @keywords_checked
    def parameters(self, *, classic: bool = False) -> pd.DataFrame:
        """Stack every model's `Fit.parameters` in one table.

        Returns:
            The columns of `Fit.parameters`, and `model`.

        Examples:
            >>> table = fits.parameters()
        """
        return self._stacked("parameters", classic=classic)

    @keywords_checked
    def rates(
        self,
        *,
        age: float | None = None,
        extend_to: float | None = None,
        extension: str = "kannisto",
        infant_rule: str = "andreev-kingkade",
        without: str | Iterable[str] = (),
    ) -> pd.DataFrame:
        """Stack every model's `Fit.rates` in one table.

        Returns:
            The columns of `Fit.rates`, and `model`.

        Examples:
            >>> table = fits.rates()
        """
        return self._stacked(
            "rates",
            age=age,
            extend_to=extend_to,
            extension=extension,
            infant_rule=infant_rule,
            without=without,
        )

    @keywords_checked
    def measures(
        self,
        *,
        age: float | None = None,
        extend_to: float | None = None,
        extension: str = "kannisto",
        infant_rule: str = "andreev-kingkade",
        without: str | Iterable[str] = (),
        until: float | None = None,
    ) -> pd.DataFrame:
        """Stack every model's `Fit.measures` in one table.

        Returns:
            The columns of `Fit.measures`, and `model`.

        Examples:
            >>> table = fits.measures()
        """
        return self._stacked(
            "measures",
            age=age,
            extend_to=extend_to,
            extension=extension,
            infant_rule=infant_rule,
            without=without,
            until=until,
        )

    def residuals(self) -> pd.DataFrame:
        """Stack every model's `Fit.residuals` in one table.

        Returns:
            The columns of `Fit.residuals`, and `model`.

        Examples:
            >>> table = fits.residuals()
        """
        return self._stacked("residuals")

    @keywords_checked
    def life_table(
        self,
        *,
        age: float | None = None,
        extend_to: float | None = None,
        extension: str = "kannisto",
        infant_rule: str = "andreev-kingkade",
        without: str | Iterable[str] = (),
    ) -> pd.DataFrame:
        """Stack every model's `Fit.life_table` in one table.

        Returns:
            The columns of `Fit.life_table`, and `model`.

        Examples:
            >>> table = fits.life_table()
        """
        return self._stacked(
            "life_table",
            age=age,
            extend_to=extend_to,
            extension=extension,
            infant_rule=infant_rule,
            without=without,
        )

    def __repr__(self) -> str:
        return f"Comparison({', '.join(self)})"

    def _repr_html_(self) -> str:
        return html_summary(self, self.summary())

    def _stacked(self, table: str, **options: Any) -> pd.DataFrame:
        return stacked({name: getattr(fit, table)(**options) for name, fit in self.items()})
