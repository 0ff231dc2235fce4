"""The forecasts or the bootstraps of several models."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxmort.data.tables import html_summary, of_measure, stacked
from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError
from jaxmort.results.plotted import Plotted


@dataclass(frozen=True, eq=False, repr=False)
class ResultsByModel(Mapping[str, Any], Plotted):
    """Maps each model's name to its `Forecast` or its `Bootstrap`, and plots them together.

    Its tables are theirs, with a `model` column.
    """

    results: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        return f"ResultsByModel({self._first._kind} of {', '.join(self)})"

    def _repr_html_(self) -> str:
        expectancy = self.measures().query("measure == 'life_expectancy'")
        return html_summary(self, expectancy.groupby(["population", "sex", "model"]).tail(1))

    @documented
    def select(self, *, population: Any = None, sex: Any = None) -> "ResultsByModel":
        """Keep some of the series in every result.

        Returns:
            A `ResultsByModel`.

        Examples:
            >>> men = forecasts.select(sex="male")
        """
        return ResultsByModel(
            {name: each.select(population=population, sex=sex) for name, each in self.items()}
        )

    @documented
    def aggregate(
        self, over: str, *, name: str | None = None, exposures: Any = None
    ) -> "ResultsByModel":
        """Add up the populations or the sexes in every model's result, as `Fit.aggregate` does.

        Args:
            exposures: As for `Forecast.aggregate`.

        Returns:
            A `ResultsByModel` of the totals.

        Examples:
            >>> table = forecasts.aggregate("sex").measures()
        """
        return ResultsByModel(
            {
                key: each.aggregate(over, name=name, exposures=exposures)
                for key, each in self.items()
            }
        )

    def status(self) -> pd.DataFrame:
        """Stack every model's status.

        Returns:
            The columns of each result's `status`, and `model`.

        Examples:
            >>> table = forecasts.status()
        """
        return self._stacked("status")

    def checks(self) -> pd.DataFrame:
        """Stack every forecast's signs of being implausible.

        Returns:
            The columns of `Forecast.checks`, and `model`.

        Examples:
            >>> table = forecasts.checks()
        """
        self._require_forecasts("checks")
        return self._stacked("checks")

    def parameters(self) -> pd.DataFrame:
        """Stack every model's parameters.

        Returns:
            The columns of `Forecast.parameters`, and `model`.

        Examples:
            >>> table = forecasts.parameters()
        """
        return self._stacked("parameters")

    def rates(self, **options: Any) -> pd.DataFrame:
        """Stack every model's rates.

        Args:
            options: Those of `Forecast.rates`.

        Returns:
            Its columns, and `model`.

        Examples:
            >>> table = forecasts.rates(age=65)
        """
        return self._stacked("rates", **options)

    def measures(self, **options: Any) -> pd.DataFrame:
        """Stack every model's measures.

        Args:
            options: Those of `Forecast.measures`.

        Returns:
            Its columns, and `model`.

        Examples:
            >>> table = forecasts.measures(age=65)
        """
        return self._stacked("measures", **options)

    def life_table(self, **options: Any) -> pd.DataFrame:
        """Stack every model's life tables.

        Args:
            options: Those of `Forecast.life_table`.

        Returns:
            Its columns, and `model`.

        Examples:
            >>> table = forecasts.life_table()
        """
        return self._stacked("life_table", **options)

    @documented
    def decompose(self, start: int, end: int, **options: Any) -> pd.DataFrame:
        """Split a change among each model's parameters.

        Args:
            options: Those of `Fit.decompose`.

        Returns:
            Its columns, and `model`.

        Examples:
            >>> table = forecasts.decompose(2012, 2020)
        """
        table = self._stacked("decompose", start=start, end=end, **options)
        return of_measure(table, options.get("measure", "life_expectancy"))

    @documented
    def excess(self, data: Any, **options: Any) -> pd.DataFrame:
        """Compare the observed deaths with each model's forecast.

        Args:
            options: Those of `Forecast.excess`.

        Returns:
            Its columns, and `model`.

        Examples:
            >>> past = jm.fit(["lee-carter", "lee-miller"], data.select(years=(None, 2009)))
            >>> table = past.forecast(2012, paths=20).excess(data)
        """
        self._require_forecasts("an excess")
        return self._stacked("excess", data=data, **options)

    def _require_forecasts(self, table: str) -> None:
        if self._first._kind != "forecast":
            raise JaxmortError(f"Only forecasts have {table}, and these are not forecasts.")

    @property
    def _first(self) -> Any:
        return next(iter(self.values()))

    def _stacked(self, table: str, **options: Any) -> pd.DataFrame:
        return stacked({name: getattr(each, table)(**options) for name, each in self.items()})
