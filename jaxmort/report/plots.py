"""Plots of any model's results, through one function."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure

from jaxmort.errors import JaxmortError, keywords_checked, listing, require_choice
from jaxmort.report import age_plots, table_plots, time_plots
from jaxmort.report.results import MODEL_KINDS, kind_of

_MOST_SERIES = 6


@keywords_checked
def plot(
    result: Any,
    kind: str | None = None,
    *,
    population: Any = None,
    sex: Any = None,
    years: Sequence[int] | None = None,
    measures: Sequence[str] | None = None,
    age: float | None = None,
    measure: str | None = None,
) -> Figure:
    """Draw a fit, a bootstrap, a forecast, a back-test or the table of a decomposition.

    A fit has the kinds `rates`, `parameters`, `residuals`, `distributions`, `measures` and, if
    its model has them, `components`. Bootstraps and forecasts have `measures` (the fan chart),
    `parameters` and `rates`. Plots over age take `years`, the plot of measures takes `measures`
    and `age`, and that of a back-test takes `measure`.
    """
    kinds = kinds_of(result)
    kind = kind or next(iter(kinds))
    require_choice("plot", kind, kinds)
    given = {"years": years, "measures": measures, "age": age, "measure": measure}
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - inspect.signature(kinds[kind]).parameters.keys():
        raise JaxmortError(f"The plot of {kind} does not take {name}.")
    if kind_of(result) not in MODEL_KINDS:
        return kinds[kind](result, population, sex, **options)
    result = result.select(population=population, sex=sex)
    data = result._fit.data
    if len(data) > _MOST_SERIES:
        raise JaxmortError(
            f"A plot shows at most {_MOST_SERIES} series. Choose among "
            f"{listing(data.populations, 4)} with population= and sex=."
        )
    return kinds[kind](result, **options)


def kinds_of(result: Any) -> dict[str, Callable[..., Figure]]:
    kind = kind_of(result)
    if kind == "fit":
        return {
            "rates": age_plots.rates,
            "parameters": time_plots.parameters,
            **({"residuals": age_plots.residuals} if result.data.series[0].counted else {}),
            "distributions": age_plots.distributions,
            "measures": time_plots.measures,
            **(
                {"components": age_plots.components}
                if result.model.contract.rates.components
                else {}
            ),
        }
    if kind in MODEL_KINDS:
        return {
            "measures": time_plots.measures,
            "parameters": time_plots.parameters,
            "rates": age_plots.rates,
        }
    if kind == "decomposition":
        return {"decomposition": table_plots.decomposition}
    return {"scores": table_plots.scores}
