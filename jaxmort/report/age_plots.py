"""Plots with an age axis: a panel for each series."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.series import Series
from jaxmort.errors import JaxmortError
from jaxmort.report import style
from jaxmort.report.results import ModelResult
from jaxmort.report.style import Canvas

Years = Sequence[int] | None
_GREY = {"color": "grey", "marker": "o"}


def _panels(
    canvas: Canvas, result: ModelResult, what: str
) -> tuple[Figure, list[tuple[Series, Axes]]]:
    series = result._fit.data.series
    figure, axes = canvas.panels(len(series), style.title(result, what))
    for each, panel in zip(series, axes, strict=True):
        panel.set_title(style.text(each.name))
    return figure, list(zip(series, axes, strict=True))


def _chosen_years(
    table: pd.DataFrame, series: Series, column: str, years: Years
) -> Iterator[tuple[int, pd.DataFrame, dict[str, Any]]]:
    """By default the first, middle and last that have values."""
    rows = style.rows_of(table, series).dropna(subset=column)
    present = rows[series.time_name].unique()
    if years is not None and not set(years) <= set(present):
        raise JaxmortError(f"{series.name} has no values for {sorted(set(years) - set(present))}.")
    usual = sorted({present[at] for at in (0, len(present) // 2, -1) if len(present)})
    for year, look in zip(years or usual, style.styles(), strict=False):
        yield year, rows[rows[series.time_name] == year], look


def _observed_rates(
    panel: Axes, series: Series, year: int, look: dict[str, Any], label: str | None = None
) -> None:
    for column in np.flatnonzero(series.years == year):
        some = series.deaths[:, column] > 0
        observed = series.deaths[some, column] / series.exposures[some, column]
        style.points(panel, series.ages.starts[some], observed, look, label)


def rates(canvas: Canvas, result: ModelResult, years: Years = None) -> Figure:
    table, (figure, panels) = (
        result.rates(),
        _panels(canvas, result, "death rates, observed (points) and modelled"),
    )
    for series, panel in panels:
        if result._kind == "forecast":
            last = series.years[series.observed.any(axis=0)][-1:]
            _observed_rates(
                panel, series, last.max(initial=0), _GREY, f"{last.max(initial=0)}, observed"
            )
        for year, rows, look in _chosen_years(table, series, "rate", years):
            _observed_rates(panel, series, year, look)
            style.line(panel, rows[rows["rate"] > 1e-11], "age", "rate", str(year), look)
        panel.set(yscale="log", ylabel=style.RATE_AXIS)
        if panel.lines:
            panel.legend(frameon=False, fontsize="small")
    return figure


def distributions(canvas: Canvas, fit: Any, years: Years = None) -> Figure:
    table, seen = fit.life_table(), fit._observed_life_table()
    figure, panels = _panels(canvas, fit, "life-table deaths, observed (points) and fitted")
    for series, panel in panels:
        for year, rows, look in _chosen_years(table, series, "dx", years):
            # The last group holds everyone older, and infant deaths would dwarf the rest.
            shown = slice(int(series.ages.has_infants), -1)
            observed = style.rows_of(seen, series, **{series.time_name: year})[shown]
            style.points(panel, observed["age"], observed["dx"], look)
            style.line(panel, rows[shown], "age", "dx", str(year), look)
        panel.set_ylabel("Deaths out of 100,000")
        if panel.lines:
            panel.legend(frameon=False, fontsize="small")
    return figure


def components(canvas: Canvas, fit: Any, years: Years = None) -> Figure:
    table, (figure, panels) = fit.components(), _panels(canvas, fit, "components of the death rate")
    for series, panel in panels:
        for year, rows, _ in list(_chosen_years(table, series, "rate", years))[-1:]:
            _observed_rates(panel, series, year, _GREY, "observed")
            total = rows.groupby("age")["rate"].sum()
            panel.plot(total.index, total, color="black", lw=0.8, label="total")
            for (name, part), look in zip(
                rows.groupby("component", sort=False), style.styles(), strict=False
            ):
                style.line(panel, part[part["rate"] > 0], "age", "rate", style.in_words(name), look)
            panel.set(
                yscale="log", ylim=(total.min() / 20, total.max() * 2), ylabel=style.RATE_AXIS
            )
            panel.set_title(style.text(f"{series.name}, {year}"))
    return canvas.with_legend(figure, [panel for _, panel in panels])


def residuals(canvas: Canvas, fit: Any) -> Figure:
    table, (figure, panels) = fit.residuals(), _panels(canvas, fit, "deviance residuals")
    limit = max(3.0, float(table["residual"].fillna(0).abs().quantile(0.98)))
    for series, panel in panels:
        cells = (
            style.rows_of(table, series)["residual"]
            .to_numpy()
            .reshape(series.deaths.shape, order="F")
        )
        mesh = style.surface(panel, series, cells, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(
        mesh, ax=[panel for _, panel in panels], extend="both", label="Red: more deaths than fitted"
    )
    return figure


def lexis(canvas: Canvas, data: MortalityData) -> Figure:
    figure, axes = canvas.panels(len(data), "Observed death rates; blank where nobody died")
    with np.errstate(divide="ignore", invalid="ignore"):
        cells = [
            np.where(each.deaths > 0, each.deaths / each.exposures, np.nan) for each in data.series
        ]
    everything = np.concatenate([each[~np.isnan(each)] for each in cells])
    if not everything.size:
        raise JaxmortError("There are no deaths to draw.")
    scale = LogNorm(*np.quantile(everything, [0.002, 0.998]))
    for series, panel, own in zip(data.series, axes, cells, strict=True):
        mesh = style.surface(panel, series, own, cmap="cividis", norm=scale)
    figure.colorbar(mesh, ax=axes, label=style.RATE_AXIS)
    return figure
