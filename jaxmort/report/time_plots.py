"""Plots with time along the bottom."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxmort.core.options import as_names
from jaxmort.data.series import SEXES, Series
from jaxmort.errors import JaxmortError, listing, require_choice
from jaxmort.inference.schedules import MEASURE_NAMES
from jaxmort.report import style
from jaxmort.report.style import GREY, Canvas
from jaxmort.report.subject import Modelled, Subject, first_of, members

# The most that stay legible: labelled panels, fans in a panel, and lines of distinct colours.
_MOST_PANELS, _MOST_LINES, _MOST_PARAMETER_LINES = 15, 4, 7
# The bands that a fan chart adds to the forecast's own.
_FAN = (0.5, 0.95)


def _with_past(result: Subject, table: str, **options: Any) -> list[pd.DataFrame]:
    """Return a result's table, after that of its fit if it is a forecast."""
    parts = [result.fit(), result] if result.kind == "forecast" else [result]
    return [getattr(each.tables, table)(**options) for each in parts]


def _measure_names(measures: Sequence[str] | None, alone: bool) -> tuple[str, ...]:
    names = as_names(measures) or ("life_expectancy", "gini")[: 1 if alone else 2]
    for name in names:
        require_choice("measure", name, MEASURE_NAMES.tolist())
    return names


def measures(
    canvas: Canvas,
    result: Subject,
    measures: Sequence[str] | None = None,
    age: float | None = None,
    levels: Sequence[float] | None = None,
) -> Figure:
    """Draw a panel for each measure, or with many series for each population and measure."""
    many = len(result.data) > _MOST_LINES
    alone = many or (canvas.given is not None and np.size(canvas.given) == 1)
    names = _measure_names(measures, alone)
    if result.kind == "fit" and levels:
        raise JaxmortError("A fit has no intervals. Plot its bootstrap, posterior or forecast.")
    if levels is None and result.level:
        levels = [result.level, *_FAN * (result.kind == "forecast" and not many)]
    levels, options = sorted(set(levels or ())), {} if age is None else {"age": age}
    tables = _with_past(result, "measures", **options)
    age, time = float(tables[-1]["age"].iloc[0]), result.data.series[0].time_name
    fans, observed = (
        [result.at_level(level).tables.measures(**options) for level in levels],
        result.observed_measures(age),
    )
    groups = (
        {
            name: [each for each in result.data.series if each.population == name]
            for name in result.data.populations
        }
        if many
        else {"": result.data.series}
    )
    title = style.title(result, "observed (points) and modelled", levels)
    figure, axes = canvas.panels(len(names) * len(groups), title, many and len(names) == 1)
    looks = dict(
        zip(
            SEXES if many else [each.name for each in result.data.series],
            style.styles(),
            strict=False,
        )
    )
    for (population, name), panel in zip(itertools.product(groups, names), axes, strict=True):
        for series in groups[population]:
            look = looks[label := series.sex if many else series.name]
            seen = style.rows_of(observed, series, measure=name)
            style.points(panel, seen[time], seen["value"], look)
            for table in tables:
                rows = style.rows_of(table, series, measure=name)[[time, "value"]]
                style.line(panel, rows, time, "value", label, look)
            for table in fans:
                style.band(panel, style.rows_of(table, series, measure=name), time, look)
        panel.set_title(style.text(population))
        if len(axes) <= _MOST_PANELS or len(names) > 1:
            panel.set_ylabel(style.measure_axis(name, age))
        else:
            panel.set_xlabel("")
    if len(axes) > _MOST_PANELS and len(names) == 1 and canvas.given is None:
        figure.supylabel(style.measure_axis(names[0], age))
    return canvas.with_legend(figure, axes)


def measures_of_models(
    canvas: Canvas,
    results: Mapping[str, Subject],
    measures: Sequence[str] | None = None,
    age: float | None = None,
) -> Figure:
    """Draw a panel for each series and measure, with a line for each model."""
    fit, options = first_of(results), {} if age is None else {"age": age}
    alone = len(fit.data) > _MOST_LINES or (
        canvas.given is not None and np.size(canvas.given) == len(fit.data)
    )
    names = _measure_names(measures, alone)
    tables = {name: _with_past(each, "measures", **options) for name, each in results.items()}
    age = float(next(iter(tables.values()))[-1]["age"].iloc[0])
    observed, cells = fit.observed_measures(age), list(itertools.product(fit.data.series, names))
    title = style.title(results, "observed (points) and modelled")
    figure, axes = canvas.panels(len(cells), title, across=len(names) * (len(names) > 1))
    for (series, name), panel in zip(cells, axes, strict=True):
        seen = style.rows_of(observed, series, measure=name)
        style.points(panel, seen[series.time_name], seen["value"], GREY)
        for (model, parts), look in zip(tables.items(), style.styles(), strict=False):
            for table in parts:
                rows = style.rows_of(table, series, measure=name)
                style.line(panel, rows, series.time_name, "value", model, look)
        panel.set(title=style.text(series.name), ylabel=style.measure_axis(name, age))
    return canvas.with_legend(figure, axes)


def trends(canvas: Canvas, result: Modelled, ages: Sequence[float] | None = None) -> Figure:
    """Draw the rates at a few ages over time. Several models differ in look, and one's ages do."""
    tables = {name: _with_past(each, "rates") for name, each in members(result).items()}
    figure, panels = canvas.by_series(result, "death rates, observed (points) and modelled")
    for series, panel in panels:
        time, last = series.time_name, style.rows_of(next(iter(tables.values()))[-1], series)
        chosen = _chosen_ages(last["age"].unique(), series, ages)
        for age, own_look in zip(chosen, style.styles(), strict=False):
            for row in np.flatnonzero(series.ages.labels == age):
                some = series.deaths[row] > 0
                observed = series.deaths[row, some] / series.exposures[row, some]
                style.points(panel, series.years[some], observed, GREY)
            for (model, parts), look in zip(tables.items(), style.styles(), strict=False):
                label, look = (model, look) if len(tables) > 1 else (None, own_look)
                for table in parts:
                    style.line(
                        panel, style.rows_of(table, series, age=age), time, "rate", label, look
                    )
            for end in last[last["age"] == age].dropna(subset="rate").tail(1).to_dict("records"):
                panel.annotate(f" {age:g}", (end[time], end["rate"]), fontsize="small", va="center")
        panel.set(yscale="log", ylabel=f"{style.RATE_AXIS}, by age")
    return canvas.with_legend(figure, [panel for _, panel in panels])


def _chosen_ages(present: Any, series: Series, ages: Sequence[float] | None) -> list[float]:
    """Check the ages that are asked for. By default, take four evenly apart below age 90."""
    if ages is None:
        usual = present[: max(np.searchsorted(present, 90, side="right"), 1)]
        return sorted({usual[round(at)] for at in np.linspace(0, len(usual) - 1, 4)})
    if absent := sorted(set(np.ravel(ages).tolist()) - set(present)):
        raise JaxmortError(f"No age group of {series.name} starts at {listing(absent)}.")
    return np.ravel(ages).tolist()


def parameters(canvas: Canvas, result: Subject, parameter: str | None = None) -> Figure:
    """Draw parameters over age, time or year of birth, with a panel for each.

    Of a spline's many coefficients, an even spread is shown. Many series get a panel for each
    population instead, and show one parameter.
    """
    tables = _with_past(result, "parameters")
    labels = [name for name in ("age", "year", "cohort") if name in tables[0]]
    varying = tables[0].dropna(subset=labels, how="all").groupby("parameter", sort=False)
    along = {name: rows[labels].notna().any().idxmax() for name, rows in varying}
    if not (names := list(along)):
        raise JaxmortError("No parameter varies over age or time. See the table of parameters().")
    if parameter is not None:
        require_choice("parameter", parameter, names)
        names = [parameter]
    if len(result.data) > _MOST_PARAMETER_LINES:
        name = next((name for name in names if along[name] != "age"), names[0])
        return _small_multiples(canvas, result, tables, name, along[name])
    if len(names) > _MOST_PANELS:
        names = [names[round(at)] for at in np.linspace(0, len(names) - 2, 9)]
    figure, axes = canvas.panels(len(names), style.title(result, "parameters"))
    for name, panel in zip(names, axes, strict=True):
        for series, look in zip(result.data.series, style.styles(), strict=False):
            for table in tables:
                rows = style.rows_of(table, series, parameter=name)
                style.line(panel, rows, along[name], "value", series.name, look)
        panel.set_ylabel(
            "cohort index, gamma"
            if along[name] == "cohort" and name == "gamma"
            else style.in_words(name)
        )
    return canvas.with_legend(figure, axes)


def _small_multiples(
    canvas: Canvas, result: Subject, tables: list[pd.DataFrame], name: str, along: str
) -> Figure:
    data, looks = result.data, dict(zip(SEXES, style.styles(), strict=False))
    title = style.title(result, style.in_words(name))
    figure, axes = canvas.panels(len(data.populations), title, shared=True)
    panels = dict(zip(data.populations, axes, strict=True))
    tables = [table[table["parameter"] == name] for table in tables]
    for series in data.series:
        panel = panels[series.population]
        for table in tables:
            style.line(
                panel, style.rows_of(table, series), along, "value", series.sex, looks[series.sex]
            )
        panel.set(title=style.text(series.population), xlabel="")
    return canvas.with_legend(figure, axes)
