"""Plots of any model's results, through one function."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from jaxmort.data.mortality_data import MortalityData
from jaxmort.errors import JaxmortError, listing, require_choice
from jaxmort.report import age_plots, table_plots, time_plots
from jaxmort.report.style import Canvas
from jaxmort.report.subject import Scores, Shown, Subject, first_of, kind_of

# With many series, a fan chart and the parameters have a panel for each population.
_MOST_SERIES = {"measures": 200, "parameters": 200, "warp": 12}
# More panels than this would be too small to read.
_MOST_PANELS = 30


def draw(
    shown: Shown,
    kind: str | None = None,
    *,
    population: Any = None,
    sex: Any = None,
    ax: Any = None,
    **given: Any,
) -> Figure:
    """Draw one kind of plot. Of the `given` options, those that are None are left out."""
    kinds = kinds_of(shown)
    kind = kind or next(iter(kinds))
    require_choice("plot", kind, kinds)
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - inspect.signature(kinds[kind]).parameters.keys():
        raise JaxmortError(f"The plot of {kind} does not take {name}.")
    if isinstance(shown, Scores | pd.DataFrame):
        return kinds[kind](Canvas(ax), shown, population, sex, **options)
    if isinstance(shown, Mapping):
        shown = {name: each.select(population=population, sex=sex) for name, each in shown.items()}
    else:
        shown = shown.select(population=population, sex=sex)
    data = shown if isinstance(shown, MortalityData) else first_of(shown).data
    if len(data) > (most := most_series(shown, kind)):
        raise JaxmortError(
            f"A plot of {kind} shows at most {most} series. Choose among "
            f"{listing(data.populations, 4)} with population= and sex=."
        )
    return kinds[kind](Canvas(ax), shown, **options)


def most_series(result: Shown, kind: str) -> int:
    return _MOST_PANELS if kind_of(result) == "models" else _MOST_SERIES.get(kind, _MOST_PANELS)


def kinds_of(result: Shown) -> dict[str, Callable[..., Figure]]:
    kind = kind_of(result)
    shared: dict[str, Callable[..., Figure]] = {
        "rates": age_plots.rates,
        "distributions": age_plots.distributions,
        "survival": age_plots.survival,
        "trends": time_plots.trends,
    }
    if kind == "models":
        return {"measures": time_plots.measures_of_models, **shared}
    if isinstance(result, Subject):
        declared, is_fit = result.model.contract.rates, kind == "fit"
        first = "rates" if is_fit else "measures"
        kinds = dict(shared)
        kinds["measures"], kinds["parameters"] = time_plots.measures, time_plots.parameters
        if result.model.contract.parameters.is_total:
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


def has_plain_parameters(fit: Subject) -> bool:
    """Tell whether the parameters are worth a plot. A spline's coefficients are not."""
    declared = fit.model.contract.parameters
    axes = [declared.axes[name] for name in declared.shown]
    return any(axes) and not any("basis" in each or len(each) > 1 for each in axes)
