"""Several models fitted to the same data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.fit import Fit
from jaxmort.data.tables import html_summary, stacked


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
        """With each model's `rank` within the series, by BIC."""
        table = self._stacked("summary")
        # A model that failed in some years has a BIC for fewer data, so it ranks after the rest.
        table["unfitted"] = [
            (np.isnan(found.deviance) & (series.deaths > 0).any(axis=0)).sum()
            for fit in self.values()
            for series, found in zip(fit.data.series, fit.estimates, strict=True)
        ]
        table["series"] = table.groupby(["population", "sex"], sort=False).ngroup()
        table = table.sort_values(["series", "unfitted", "bic"], kind="stable", ignore_index=True)
        table["rank"] = table.groupby("series").cumcount() + 1
        return table.drop(columns=["series", "unfitted"])

    def status(self) -> pd.DataFrame:
        return self._stacked("status")

    def parameters(self, **options: Any) -> pd.DataFrame:
        return self._stacked("parameters", **options)

    def rates(self, **options: Any) -> pd.DataFrame:
        return self._stacked("rates", **options)

    def measures(self, **options: Any) -> pd.DataFrame:
        return self._stacked("measures", **options)

    def residuals(self) -> pd.DataFrame:
        return self._stacked("residuals")

    def life_table(self, **options: Any) -> pd.DataFrame:
        return self._stacked("life_table", **options)

    def __repr__(self) -> str:
        return f"Comparison({', '.join(self)})"

    def _repr_html_(self) -> str:
        return html_summary(self, self.summary())

    def _stacked(self, table: str, **options: Any) -> pd.DataFrame:
        return stacked({name: getattr(fit, table)(**options) for name, fit in self.items()})
