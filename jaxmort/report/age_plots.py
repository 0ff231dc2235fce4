"""Plots with an age axis: a panel for each series."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.series import Series
from jaxmort.errors import JaxmortError
from jaxmort.report import style
from jaxmort.report.style import GREY, Canvas
from jaxmort.report.subject import Modelled, Subject, first_of, members

Years = Sequence[int] | None


class _Line(NamedTuple):
    year: int
    rows: pd.DataFrame
    label: str
    look: dict[str, Any]


def _chosen_years(rows: pd.DataFrame, series: Series, years: Years, last_only: bool) -> list[int]:
    """Check the years that are asked for. By default, take the first, the middle and the last."""
    present = rows[series.time_name].unique()
    if years is not None and not set(years) <= set(present):
        raise JaxmortError(f"{series.name} has no values for {sorted(set(years) - set(present))}.")
    usual = (-1,) if last_only else (0, len(present) // 2, -1)
    return list(years or sorted({present[at] for at in usual if len(present)}))


def _lines(
    tables: dict[str, pd.DataFrame], series: Series, column: str, years: Years
) -> Iterator[_Line]:
    """Yield a line for each year of one model. Several models show only their last by default."""
    looks, several = style.styles(), len(tables) > 1
    for name, table in tables.items():
        rows = style.rows_of(table, series).dropna(subset=column)
        for year in _chosen_years(rows, series, years, several):
            label = f"{name}, {year}" if several else str(year)
            yield _Line(year, rows[rows[series.time_name] == year], label, next(looks))


def _observed_years(
    result: Modelled, series: Series, lines: list[_Line]
) -> list[tuple[int, Any, Any]]:
    """List the years to draw as points, with their looks and labels."""
    if first_of(result).kind == "forecast":
        last = series.years[series.observed.any(axis=0)].max(initial=0)
        return [(last, GREY, f"{last}, observed")]
    if len(members(result)) > 1:
        return [(year, GREY, f"{year}, observed") for year in {line.year for line in lines}]
    return [(line.year, line.look, None) for line in lines]


def _observed_rates(
    panel: Axes, series: Series, year: int, look: dict[str, Any], label: str | None = None
) -> None:
    for column in np.flatnonzero(series.years == year):
        some = series.deaths[:, column] > 0
        observed = series.deaths[some, column] / series.exposures[some, column]
        style.points(panel, series.ages.starts[some], observed, look, label)


def rates(canvas: Canvas, result: Modelled, years: Years = None) -> Figure:
    tables = {name: each.tables.rates() for name, each in members(result).items()}
    figure, panels = canvas.by_series(result, "death rates, observed (points) and modelled")
    for series, panel in panels:
        lines = list(_lines(tables, series, "rate", years))
        for observed in _observed_years(result, series, lines):
            _observed_rates(panel, series, *observed)
        for _, rows, label, look in lines:
            style.line(panel, rows[rows["rate"] > 1e-11], "age", "rate", label, look)
        panel.set(yscale="log", ylabel=style.RATE_AXIS)
        style.own_legend(panel)
    return figure


def distributions(canvas: Canvas, result: Modelled, years: Years = None) -> Figure:
    return _life_table_column(canvas, result, years, "dx", "life-table deaths")


def survival(canvas: Canvas, result: Modelled, years: Years = None) -> Figure:
    return _life_table_column(canvas, result, years, "lx", "survivors")


def _life_table_column(
    canvas: Canvas, result: Modelled, years: Years, column: str, what: str
) -> Figure:
    bounds = {f"{column}_{side}": side for side in ("lower", "upper")}
    tables = {
        name: each.tables.life_table().rename(columns=bounds)
        for name, each in members(result).items()
    }
    first_age = next(iter(tables.values()))["age"].min()
    seen = first_of(result).observed_life_table(first_age)
    figure, panels = canvas.by_series(result, f"{what}, observed (points) and modelled")
    for series, panel in panels:
        # The last group holds the deaths of everyone older, and infants' would dwarf the rest.
        has_infants = series.ages.has_infants and not first_age
        shown = slice(int(has_infants), -1) if column == "dx" else slice(None)
        lines = list(_lines(tables, series, column, years))
        for year, look, label in _observed_years(result, series, lines):
            observed = style.rows_of(seen, series, **{series.time_name: year})[shown]
            style.points(panel, observed["age"], observed[column], look, label)
        for _, rows, label, look in lines:
            style.line(panel, rows[shown], "age", column, label, look)
        panel.set_ylabel(f"{'Deaths' if column == 'dx' else 'Survivors'} out of 100,000")
        style.own_legend(panel)
    return figure


def components(canvas: Canvas, result: Subject, years: Years = None) -> Figure:
    """Draw the last year's components, and as thin lines those of any earlier years asked for."""
    table = result.tables.components()
    figure, panels = canvas.by_series(result, "components of the death rate")
    for series, panel in panels:
        own = style.rows_of(table, series).dropna(subset="rate")
        chosen = sorted(_chosen_years(own, series, years, last_only=True))
        for year in chosen:
            rows, is_last = own[own[series.time_name] == year], year == chosen[-1]
            parts = rows[rows["rate"] > 0].groupby("component", sort=False)
            for (name, part), look in zip(parts, style.styles(), strict=False):
                if is_last:
                    style.line(panel, part, "age", "rate", style.in_words(name), look)
                else:
                    panel.plot(part["age"], part["rate"], color=look["color"], lw=0.6)
            if is_last:
                _observed_rates(panel, series, year, GREY, "observed")
                total = rows.groupby("age")["rate"].sum()
                panel.plot(total.index, total, color="black", lw=0.8, label="total")
                limits = total.min() / 20, total.max() * 2
                panel.set(yscale="log", ylim=limits, ylabel=style.RATE_AXIS)
                earlier = "".join(f"; thin: {each}" for each in chosen[:-1])
                panel.set_title(style.text(f"{series.name}, {year}{earlier}"))
    return canvas.with_legend(figure, [panel for _, panel in panels])


def warp(canvas: Canvas, fit: Subject, years: Years = None) -> Figure:
    """Draw the standard beside the warps of its age axis, with a pair of panels for each series."""
    title = style.title(fit, "the standard and its warp")
    figure, axes = canvas.panels(2 * len(fit.data), title, across=2 if len(fit.data) < 5 else 4)
    warp_of = fit.model.contract.rates.warped
    assert warp_of is not None
    for series, estimate, left, right in zip(
        fit.data.series, fit.estimates, axes[::2], axes[1::2], strict=True
    ):
        standard, warped = warp_of(estimate.parameters, series.ages)
        ages, has_fit = series.ages.starts, ~np.isnan(warped).any(axis=0)
        left.plot(ages, standard / standard.sum(), color="black", label="standard")
        fitted = pd.DataFrame({series.time_name: series.years[has_fit]})
        for year, look in zip(
            _chosen_years(fitted, series, years, False), style.styles(), strict=False
        ):
            at, look["marker"] = np.asarray(warped)[:, series.years == year][:, 0], None
            deaths = np.interp(at, ages, standard, left=np.nan, right=np.nan)
            left.plot(ages, deaths / np.nansum(deaths), label=str(year), **look)
            right.plot(ages, ages - at, **look)
        right.axhline(0, color="black", lw=0.8)
        left.set(title=style.text(series.name), xlabel="Age (years)", ylabel="Share of deaths")
        right.set(xlabel="Age (years)", ylabel="Years later than the standard")
        style.own_legend(left)
    return figure


def residuals(canvas: Canvas, fit: Subject) -> Figure:
    table, (figure, panels) = fit.tables.residuals(), canvas.by_series(fit, "deviance residuals")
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
