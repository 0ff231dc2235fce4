"""Plots with an age axis: a panel for each series."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmort.data.series import Series
from jaxmort.errors import JaxmortError
from jaxmort.report import style
from jaxmort.report.results import ModelResult

Years = Sequence[int] | None


def _panels(result: ModelResult, what: str) -> tuple[Figure, list[tuple[Series, Axes]]]:
    series = result._fit.data.series
    figure, axes = style.panels(len(series), style.title(result, what))
    for each, panel in zip(series, axes, strict=True):
        panel.set_title(style.text(each.name))
    return figure, list(zip(series, axes, strict=True))


def _chosen_years(
    table: pd.DataFrame, series: Series, column: str, years: Years
) -> Iterator[tuple[int, pd.DataFrame, dict[str, Any], str]]:
    """By default the first, middle and last that have values."""
    rows = style.rows_of(table, series).dropna(subset=column)
    present = rows[series.time_name].unique()
    if years is not None and not set(years) <= set(present):
        raise JaxmortError(f"{series.name} has no values for {sorted(set(years) - set(present))}.")
    usual = sorted({present[at] for at in (0, len(present) // 2, -1) if len(present)})
    for year, look, marker in zip(years or usual, style.styles(), style.MARKERS, strict=False):
        yield year, rows[rows[series.time_name] == year], look, marker


def _observed_rates(panel: Axes, series: Series, year: int, colour: str, marker: str) -> None:
    for column in np.flatnonzero(series.years == year):
        some = series.deaths[:, column] > 0
        observed = series.deaths[some, column] / series.exposures[some, column]
        panel.plot(
            series.ages.starts[some], observed, marker, color=colour, ms=3, mfc="none", mew=0.5
        )


def rates(result: ModelResult, years: Years = None) -> Figure:
    table = result.rates()
    figure, panels = _panels(result, "death rates, observed (points) and modelled")
    for series, panel in panels:
        for year, rows, look, marker in _chosen_years(table, series, "rate", years):
            _observed_rates(panel, series, year, look["color"], marker)
            style.line(panel, rows, "age", "rate", str(year), look)
        panel.set(yscale="log", ylabel="rate")
        if panel.lines:
            panel.legend(frameon=False)
    return figure


def distributions(fit: Any, years: Years = None) -> Figure:
    table = fit.life_table()
    figure, panels = _panels(fit, "life-table deaths, observed (points) and fitted")
    seen = fit._observed_life_table()
    for series, panel in panels:
        for year, rows, look, marker in _chosen_years(table, series, "dx", years):
            # The last group holds everyone older, and infant deaths would dwarf the rest.
            shown = slice(int(series.ages.has_infants), -1)
            points = style.rows_of(seen, series, **{series.time_name: year})[shown]
            panel.plot(
                points["age"], points["dx"], marker, color=look["color"], ms=3, mfc="none", mew=0.5
            )
            style.line(panel, rows[shown], "age", "dx", str(year), look)
        panel.set_ylabel("deaths of 100,000")
        if panel.lines:
            panel.legend(frameon=False)
    return figure


def components(fit: Any, years: Years = None) -> Figure:
    table, (figure, panels) = fit.components(), _panels(fit, "components of the death rate")
    for series, panel in panels:
        for year, rows, _, _ in list(_chosen_years(table, series, "rate", years))[-1:]:
            _observed_rates(panel, series, year, "grey", "o")
            total = rows.groupby("age")["rate"].sum()
            panel.plot(total.index, total, color="black", lw=0.8, label="total")
            for (name, part), look in zip(
                rows.groupby("component", sort=False), style.styles(), strict=False
            ):
                style.line(panel, part[part["rate"] > 0], "age", "rate", str(name), look)
            panel.set(yscale="log", ylim=(total.min() / 20, total.max() * 2), ylabel="rate")
            panel.set_title(style.text(f"{series.name}, {year}"))
    return style.legend(figure)


def residuals(fit: Any) -> Figure:
    """On a scale from dark to light, so that the sign survives a grey print."""
    table, (figure, panels) = fit.residuals(), _panels(fit, "deviance residuals")
    limit = max(3.0, float(table["residual"].fillna(0).abs().quantile(0.98)))
    for series, panel in panels:
        cells = (
            style.rows_of(table, series)["residual"]
            .to_numpy()
            .reshape(series.deaths.shape, order="F")
        )
        edges = np.append(series.years, series.years[-1] + series.step)
        mesh = panel.pcolormesh(
            edges, series.ages.edges, cells, cmap="cividis", vmin=-limit, vmax=limit
        )
        panel.set(xlabel=series.time_name, ylabel="age")
    figure.colorbar(mesh, ax=figure.axes, extend="both", label="light: more deaths than fitted")
    return figure
