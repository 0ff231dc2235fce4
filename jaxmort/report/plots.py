"""Plots of any model's results, through one function."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure

from jaxmort.errors import JaxmortError, keywords_checked, listing, require_choice
from jaxmort.report import age_plots, table_plots, time_plots
from jaxmort.report.results import MODEL_KINDS, first_of, kind_of
from jaxmort.report.style import Canvas

# With many series, a fan chart and the parameters have a panel for each population.
_MOST_SERIES = {"measures": 200, "parameters": 200, "warp": 12}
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
    ages: Sequence[float] | None = None,
    parameter: str | None = None,
) -> Figure:
    """Draw data as a Lexis surface, any result, or the table of a decomposition or an excess.

    Args:
        result: What to draw.
        years: Which years a plot over age shows.
        ages: Which ages the plot of `trends` shows.
        parameter: Show only this parameter. By default, many series show the first over time.
        measure: Which measure the plot of a back-test shows, or which column that of an excess.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> jm.plot(data).savefig("lexis.png")
    """
    kinds = kinds_of(result)
    kind = kind or next(iter(kinds))
    require_choice("plot", kind, kinds)
    given: dict[str, Any] = {
        "years": years,
        "measures": measures,
        "age": age,
        "measure": measure,
        "levels": levels,
    }
    given |= {"ages": ages, "parameter": parameter}
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - inspect.signature(kinds[kind]).parameters.keys():
        raise JaxmortError(f"The plot of {kind} does not take {name}.")
    if kind_of(result) not in (*MODEL_KINDS, "models", "data"):
        return kinds[kind](Canvas(ax), result, population, sex, **options)
    result = result.select(population=population, sex=sex)
    data = result if kind_of(result) == "data" else first_of(result)._fit.data
    if len(data) > (most := most_series(result, kind)):
        raise JaxmortError(
            f"A plot of {kind} shows at most {most} series. Choose among "
            f"{listing(data.populations, 4)} with population= and sex=."
        )
    return kinds[kind](Canvas(ax), result, **options)


def most_series(result: Any, kind: str) -> int:
    return _MOST_PANELS if kind_of(result) == "models" else _MOST_SERIES.get(kind, _MOST_PANELS)


def kinds_of(result: Any) -> dict[str, Callable[..., Figure]]:
    kind = kind_of(result)
    shared: dict[str, Callable[..., Figure]] = {
        "rates": age_plots.rates,
        "distributions": age_plots.distributions,
        "survival": age_plots.survival,
        "trends": time_plots.trends,
    }
    if kind == "models":
        return {"measures": time_plots.measures_of_models, **shared}
    if kind in MODEL_KINDS:
        declared, is_fit = result._fit.model.contract.rates, kind == "fit"
        first = "rates" if is_fit else "measures"
        kinds = dict(shared, measures=time_plots.measures, parameters=time_plots.parameters)
        if result._fit.model.contract.parameters.is_total:
            del kinds["parameters"]
        if declared.components:
            kinds["components"] = age_plots.components
        if is_fit and declared.warped:
            kinds["warp"] = age_plots.warp
        if is_fit and result.data.series[0].counted:
            kinds["residuals"] = age_plots.residuals
        return {first: kinds[first], **kinds}
    if kind == "data":
        return {"lexis": age_plots.lexis}
    if kind == "excess":
        return {"excess": table_plots.excess}
    if kind == "by_age":
        return {"decomposition": table_plots.by_age}
    if kind == "decomposition":
        return {"decomposition": table_plots.decomposition}
    return {"scores": table_plots.scores}


def has_plain_parameters(fit: Any) -> bool:
    """Tell whether the parameters are worth a plot. A spline's coefficients are not."""
    declared = fit.model.contract.parameters
    axes = [declared.axes[name] for name in declared.shown]
    return any(axes) and not any("basis" in each or len(each) > 1 for each in axes)
