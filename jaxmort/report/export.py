"""Tables as xarray datasets. For Parquet, a table's own `to_parquet` is all that is needed."""

from typing import Any

import pandas as pd

from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError, extra

_DIMENSIONS = (
    "population",
    "sex",
    "model",
    "origin",
    "component",
    "effect",
    "parameter",
    "other",
    "measure",
    "quantity",
    "horizon",
    "year",
    "cohort",
    "age",
    "index",
    "draw",
    "step",
)


@documented
def to_xarray(table: pd.DataFrame) -> Any:
    """Turn any of jaxmort's tables into a `Dataset`, with its label columns as dimensions.

    Parameters differ in their dimensions, so each becomes a variable of its own.

    Returns:
        An xarray `Dataset`.

    Examples:
        >>> cube = jm.to_xarray(fit.rates())
    """
    xarray = extra("xarray", "xarray")
    if not isinstance(table, pd.DataFrame):
        raise JaxmortError("to_xarray takes a table, such as fit.rates().")
    if "parameter" not in table or "other" in table:
        return _dataset(table)
    parts = []
    for name, rows in table.groupby("parameter", sort=False):
        part = _dataset(rows.drop(columns="parameter"))
        parts.append(
            part.rename(
                {each: name if each == "value" else f"{name}_{each}" for each in part.data_vars}
            )
        )
    return xarray.merge(parts, join="outer")


def _dataset(table: pd.DataFrame) -> Any:
    labels = [name for name in _DIMENSIONS if name in table]
    table = table.drop(columns=[name for name in labels if table[name].isna().all()])
    labels = [name for name in labels if name in table and (name != "step" or "loss" in table)]
    if table.duplicated(labels).any() or table[labels].isna().any(axis=None):
        raise JaxmortError(
            "The table's labels do not identify its rows. Convert one model's at a time."
        )
    plain = {
        name: table[name].to_numpy(object if table[name].dtype.kind == "O" else None)
        for name in table
    }
    return pd.DataFrame(plain).set_index(labels).to_xarray()
