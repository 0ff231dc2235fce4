"""What plots and the page ask of a result. They read its tables, and know none of its classes."""

from collections.abc import Mapping
from typing import Any, ClassVar, Protocol, Self

import pandas as pd

from jaxmort.data.mortality_data import MortalityData
from jaxmort.errors import JaxmortError


class ModelResult(Protocol):
    """A fit, a bootstrap or a forecast, as its `_kind` says."""

    _kind: ClassVar[str]

    @property
    def _fit(self) -> Any: ...
    def select(self, *, population: Any = None, sex: Any = None) -> Self: ...
    def status(self) -> pd.DataFrame: ...
    def parameters(self) -> pd.DataFrame: ...
    def rates(self) -> pd.DataFrame: ...
    def measures(self) -> pd.DataFrame: ...


MODEL_KINDS = ("fit", "bootstrap", "posterior", "forecast")


def kind_of(result: Any) -> str:
    """Name a result: one of `MODEL_KINDS`, `models`, `data`, `backtest`, or a kind of table."""
    if isinstance(result, Mapping) and hasattr(result, "plot"):
        return "models"
    if isinstance(result, pd.DataFrame) and "p_score" in result:
        return "excess"
    if isinstance(result, pd.DataFrame) and "effect" in result:
        return "decomposition"
    if (
        isinstance(result, pd.DataFrame)
        and {"age", "value"} <= set(result)
        and not {"year", "cohort"} & set(result)
    ):
        return "by_age"
    if isinstance(result, MortalityData):
        return "data"
    if not hasattr(type(result), "_kind"):
        raise JaxmortError(f"There is no plot of a {type(result).__name__}.")
    return result._kind


def members(result: Any) -> dict[str, Any]:
    """Return the result of each model by name, whether there is one or several."""
    return dict(result) if kind_of(result) == "models" else {result._fit.model.name: result}


def first_of(result: Any) -> Any:
    """Return the first model's result. Any others are of the same kind and of the same data."""
    return next(iter(members(result).values()))
