"""Plots with time along the bottom."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxmort.core.options import as_names
from jaxmort.data.series import SEXES
from jaxmort.errors import JaxmortError, require_choice
from jaxmort.inference.schedules import MEASURE_NAMES
from jaxmort.report import style
from jaxmort.report.results import ModelResult
from jaxmort.report.style import Canvas

_MOST_PANELS, _MOST_LINES = 15, 4
_FAN = (0.5, 0.95)


def _with_past(result: ModelResult, table: str, **options: Any) -> tuple[Any, list[pd.DataFrame]]:
    """A forecast is drawn as the continuation of its fit."""
    fit, own = result._fit, getattr(result, table)(**options)
    return fit, [getattr(fit, table)(**options), own] if result._kind == "forecast" else [own]


def measures(
    canvas: Canvas,
    result: Any,
    measures: Sequence[str] | None = None,
    age: float | None = None,
    levels: Sequence[float] | None = None,
) -> Figure:
    """A panel for each measure; with many series, for each population and measure."""
    many = len(result._fit.data) > _MOST_LINES
    alone = many or (canvas.given is not None and np.size(canvas.given) == 1)
    names = as_names(measures) or ("life_expectancy", "gini")[: 1 if alone else 2]
    for name in names:
        require_choice("measure", name, MEASURE_NAMES.tolist())
    if result._kind == "fit" and levels:
        raise JaxmortError("A fit has no intervals. Plot its bootstrap, posterior or forecast.")
    if levels is None and result._kind != "fit":
        levels = [result.level, *_FAN * (result._kind == "forecast" and not many)]
    levels, options = sorted(set(levels or ())), {} if age is None else {"age": age}
    fit, tables = _with_past(result, "measures", **options)
    age, time = float(tables[-1]["age"].iloc[0]), fit.data.series[0].time_name
    fans, observed = (
        [result._at_level(level).measures(**options) for level in levels],
        fit._observed_measures(age),
    )
    groups = (
        {
            name: [each for each in fit.data.series if each.population == name]
            for name in fit.data.populations
        }
        if many
        else {"": fit.data.series}
    )
    title = style.title(result, "observed (points) and modelled", levels)
    figure, axes = canvas.panels(len(names) * len(groups), title, many and len(names) == 1)
    looks = dict(
        zip(
            SEXES if many else [each.name for each in fit.data.series], style.styles(), strict=False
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


def parameters(canvas: Canvas, result: ModelResult) -> Figure:
    """Over age, time or year of birth. Of a spline's many coefficients, an even spread is shown."""
    fit, tables = _with_past(result, "parameters")
    labels = [name for name in ("age", "year", "cohort") if name in tables[0]]
    varying = tables[0].dropna(subset=labels, how="all").groupby("parameter", sort=False)
    along = {name: rows[labels].notna().any().idxmax() for name, rows in varying}
    if not (names := list(along)):
        raise JaxmortError("No parameter varies over age or time. See the table of parameters().")
    if len(names) > _MOST_PANELS:
        names = [names[round(at)] for at in np.linspace(0, len(names) - 2, 9)]
    figure, axes = canvas.panels(len(names), style.title(result, "parameters"))
    for name, panel in zip(names, axes, strict=True):
        for series, look in zip(fit.data.series, style.styles(), strict=False):
            for table in tables:
                rows = style.rows_of(table, series, parameter=name)
                style.line(panel, rows, along[name], "value", series.name, look)
        panel.set_ylabel(
            "cohort index, gamma"
            if along[name] == "cohort" and name == "gamma"
            else style.in_words(name)
        )
    return canvas.with_legend(figure, axes)
