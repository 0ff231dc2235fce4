"""`plot` and `write_report`, which hand results to the code that draws and lays them out."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxmort.data.mortality_data import MortalityData
from jaxmort.errors import JaxmortError, keywords_checked
from jaxmort.report.subject import Scores, Shown, Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
) -> "Figure":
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
    from jaxmort.report.plots import draw  # Matplotlib takes half a second to import.

    return draw(
        as_shown(result),
        kind,
        population=population,
        sex=sex,
        ax=ax,
        years=years,
        measures=measures,
        age=age,
        measure=measure,
        levels=levels,
        ages=ages,
        parameter=parameter,
    )


@keywords_checked
def write_report(
    results: Any,
    path: str | PathLike[str],
    *,
    settings: Mapping[str, Any] | None = None,
    credit: str = "",
    overwrite: bool = False,
) -> None:
    """Write one HTML page that leads with the results, their checks and their fan charts.

    It loads nothing from elsewhere, and runs no script.

    Args:
        results: A result or a list of them: data, fits, bootstraps, posteriors, forecasts,
            back-tests, and tables of decompositions or of an excess.
        settings: Anything to record at the foot of the page.
        credit: The source of the data. By default, their own.

    Returns:
        Nothing.

    Examples:
        >>> jm.write_report(forecast, "report.html")
    """
    from jaxmort.report.page import write_page

    given = results if isinstance(results, list | tuple) else [results]
    singly = [
        each for one in given for each in (one.values() if isinstance(one, Mapping) else [one])
    ]
    write_page(list(map(as_shown, singly)), path, settings or {}, credit, overwrite)


def as_shown(result: Any) -> Shown:
    """Return what the plots and the page need of a result, or raise if they cannot show it."""
    if isinstance(result, MortalityData) or _is_plotted_table(result):
        return result
    if isinstance(result, Mapping) and hasattr(result, "plot"):
        return {name: _subject(each) for name, each in result.items()}
    if not hasattr(type(result), "_kind"):
        raise JaxmortError(f"There is no plot of a {type(result).__name__}.")
    return Scores(result) if result._kind == "backtest" else _subject(result)


def _is_plotted_table(table: Any) -> bool:
    """Tell whether this is the table of an excess, or of a decomposition by parameter or by age."""
    columns = set(table) if isinstance(table, pd.DataFrame) else set()
    by_age = {"age", "value"} <= columns and not {"year", "cohort"} & columns
    return by_age or bool({"p_score", "effect"} & columns)


def _subject(result: Any) -> Subject:
    fit = result._fit
    return Subject(
        kind=result._kind,
        tables=result,
        model=fit.model,
        data=fit.data,
        estimates=fit.estimates,
        level=result._level,
        fit=lambda: _subject(fit),
        select=lambda **series: _subject(result.select(**series)),
        at_level=lambda level: _subject(result._at_level(level)),
        observed_life_table=fit._observed_life_table,
        observed_measures=fit._observed_measures,
        sensitivity=lambda: result._headline_sensitivity() if result._kind == "forecast" else None,
    )
