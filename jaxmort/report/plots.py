"""Plots of any model's results, through one function."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from jaxmort.analysis.backtest import Backtest
from jaxmort.analysis.fit import Fit
from jaxmort.analysis.intervals import Intervals
from jaxmort.errors import JaxmortError, listing, require_choice
from jaxmort.report import age_plots, table_plots, time_plots

_MOST_SERIES = 6


def plot(
    result: Any, kind: str | None = None, *, population: Any = None, sex: Any = None, **options: Any
) -> Figure:
    """Draw a fit, a bootstrap, a forecast, a back-test or the table of a decomposition.

    A fit has the kinds `rates`, `parameters`, `residuals`, `distributions`, `measures` and, if
    its model has them, `components`. Bootstraps and forecasts have `measures` (the fan chart),
    `parameters` and `rates`. Plots over age take `years`.
    """
    kinds = kinds_of(result)
    kind = kind or next(iter(kinds))
    require_choice("plot", kind, kinds)
    if not isinstance(result, Fit | Intervals):
        return kinds[kind](result, population, sex, **options)
    result = result.select(population=population, sex=sex)
    data = (result if isinstance(result, Fit) else result.fit).data
    if len(data) > _MOST_SERIES:
        raise JaxmortError(
            f"A plot shows at most {_MOST_SERIES} series. Choose among "
            f"{listing(data.populations, 4)} with population= and sex=."
        )
    return kinds[kind](result, **options)


def kinds_of(result: Any) -> dict[str, Callable[..., Figure]]:
    if isinstance(result, Fit):
        return {
            "rates": age_plots.rates,
            "parameters": time_plots.parameters,
            "residuals": age_plots.residuals,
            "distributions": age_plots.distributions,
            "measures": time_plots.measures,
            **({"components": age_plots.components} if result.model.components else {}),
        }
    if isinstance(result, Intervals):
        return {
            "measures": time_plots.measures,
            "parameters": time_plots.parameters,
            "rates": age_plots.rates,
        }
    if isinstance(result, pd.DataFrame) and "effect" in result:
        return {"decomposition": table_plots.decomposition}
    if isinstance(result, Backtest):
        return {"scores": table_plots.scores}
    raise JaxmortError(f"There is no plot of a {type(result).__name__}.")
