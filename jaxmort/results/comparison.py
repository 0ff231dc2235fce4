"""Several models fitted to the same data."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.tables import html_summary, stacked
from jaxmort.errors import keywords_checked
from jaxmort.numerics.bic import bic
from jaxmort.results.fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Mapping[str, Fit]):
    """Maps each model's name to its `Fit`. Its tables are theirs, with a `model` column."""

    fits: dict[str, Fit]

    def __getitem__(self, name: str) -> Fit:
        return self.fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def summary(self) -> pd.DataFrame:
        """With each model's `rank` within the series, by BIC.

        If the models give weight to different cells, the rank counts those that all of them do.

        Returns:
            The columns of `Fit.summary`, and `rank`.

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
        table["rank"] = table.groupby("series").cumcount() + 1
        return table.drop(columns=["series", "unfitted", "score"])

    def _comparable_bics(self, own: np.ndarray, eds: np.ndarray) -> np.ndarray:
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
        """Every model's `Fit.status`, in one table.

        Returns:
            The columns of `Fit.status`, and `model`.

        Examples:
            >>> table = fits.status()
        """
        return self._stacked("status")

    @keywords_checked
    def parameters(self, *, classic: bool = False) -> pd.DataFrame:
        """Every model's `Fit.parameters`, in one table.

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
        """Every model's `Fit.rates`, in one table.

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
        """Every model's `Fit.measures`, in one table.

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
        """Every model's `Fit.residuals`, in one table.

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
        """Every model's `Fit.life_table`, in one table.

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
