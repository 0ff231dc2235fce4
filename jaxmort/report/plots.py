"""Plots of any model's results, through one function."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure

from jaxmort.errors import JaxmortError, keywords_checked, listing, require_choice
from jaxmort.report import age_plots, table_plots, time_plots
from jaxmort.report.results import MODEL_KINDS, kind_of
from jaxmort.report.style import Canvas

# A fan chart has a panel for each population, and the parameters a line for each series.
_MOST_SERIES = {"measures": 200, "parameters": 7}
_MOST_PANELS = 30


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
    levels: Sequence[float] | None = None,
    ax: Any = None,
) -> Figure:
    """Draw data as a Lexis surface, any result, or the table of a decomposition.

    Args:
        result: What to draw.
        years: Which years a plot over age shows.
        measure: Which measure the plot of a back-test shows.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> jm.plot(data).savefig("lexis.png")
    """
    kinds = kinds_of(result)
    kind = kind or next(iter(kinds))
    require_choice("plot", kind, kinds)
    given = {"years": years, "measures": measures, "age": age, "measure": measure, "levels": levels}
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - inspect.signature(kinds[kind]).parameters.keys():
        raise JaxmortError(f"The plot of {kind} does not take {name}.")
    if kind_of(result) not in (*MODEL_KINDS, "data"):
        return kinds[kind](Canvas(ax), result, population, sex, **options)
    result = result.select(population=population, sex=sex)
    data = result if kind_of(result) == "data" else result._fit.data
    if len(data) > (most := most_series(kind)):
        raise JaxmortError(
            f"A plot of {kind} shows at most {most} series. Choose among "
            f"{listing(data.populations, 4)} with population= and sex=."
        )
    return kinds[kind](Canvas(ax), result, **options)


def most_series(kind: str) -> int:
    return _MOST_SERIES.get(kind, _MOST_PANELS)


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
    if kind == "data":
        return {"lexis": age_plots.lexis}
    if kind == "by_age":
        return {"decomposition": table_plots.by_age}
    if kind == "decomposition":
        return {"decomposition": table_plots.decomposition}
    return {"scores": table_plots.scores}
