"""Plots with time along the bottom."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxmort.errors import require_choice
from jaxmort.inference.schedules import MEASURE_NAMES
from jaxmort.report import style
from jaxmort.report.results import ModelResult

_MOST_PANELS = 15


def _with_past(result: ModelResult, table: str, **options: Any) -> tuple[Any, list[pd.DataFrame]]:
    """A forecast is drawn as the continuation of its fit."""
    fit, own = result._fit, getattr(result, table)(**options)
    return fit, [getattr(fit, table)(**options), own] if result._kind == "forecast" else [own]


def measures(
    result: ModelResult,
    measures: Sequence[str] = ("life_expectancy", "gini"),
    age: float | None = None,
) -> Figure:
    for name in measures:
        require_choice("measure", name, MEASURE_NAMES.tolist())
    fit, tables = _with_past(result, "measures", **({} if age is None else {"age": age}))
    age, time = tables[-1]["age"].iloc[0], fit.data.series[0].time_name
    observed = fit._observed_measures(age)
    figure, axes = style.panels(
        len(measures), style.title(result, "observed (points) and modelled")
    )
    for name, panel in zip(measures, axes, strict=True):
        for series, look, marker in zip(
            fit.data.series, style.styles(), style.MARKERS, strict=False
        ):
            points = style.rows_of(observed, series, measure=name)
            panel.plot(
                points[time],
                points["value"],
                marker,
                color=look["color"],
                ms=3,
                mfc="none",
                mew=0.6,
            )
            for table in tables:
                style.line(
                    panel,
                    style.rows_of(table, series, measure=name),
                    time,
                    "value",
                    series.name,
                    look,
                )
        panel.set_title(f"{name.replace('_', ' ')}, from age {age:g}")
    return style.legend(figure)


def parameters(result: ModelResult) -> Figure:
    """Over age, time or year of birth. Of a spline's many coefficients, an even spread is shown."""
    fit, tables = _with_past(result, "parameters")
    labels = [name for name in ("age", "year", "cohort") if name in tables[0]]
    varying = tables[0].dropna(subset=labels, how="all").groupby("parameter", sort=False)
    along = {name: rows[labels].notna().any().idxmax() for name, rows in varying}
    names = list(along)
    if len(names) > _MOST_PANELS:
        names = [names[round(at)] for at in np.linspace(0, len(names) - 2, 9)]
    figure, axes = style.panels(len(names), style.title(result, "parameters"))
    for name, panel in zip(names, axes, strict=True):
        for series, look in zip(fit.data.series, style.styles(), strict=False):
            for table in tables:
                rows = style.rows_of(table, series, parameter=name)
                style.line(panel, rows, along[name], "value", series.name, look)
        panel.set_title(style.text(name))
        if along[name] == "cohort":
            panel.set_xlabel("year of birth")
    return style.legend(figure)
