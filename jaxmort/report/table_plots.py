"""Plots of back-tests, decompositions and excess deaths."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxmort.errors import JaxmortError, require_choice
from jaxmort.report import style
from jaxmort.report.style import Canvas
from jaxmort.report.subject import Scores

_EXCESS_AXES = {
    "value": "Excess deaths",
    "p_score": "Excess (% of expected)",
    "life_expectancy_loss": "Life expectancy lost (years)",
}


def _contribution(table: pd.DataFrame) -> str:
    if (measure := table.attrs.get("measure")) is None:
        return "Contribution (in the measure's unit)"
    return f"Contribution to {style.in_words(measure)}{style.unit_of(measure)}"


def _chosen(table: pd.DataFrame, population: Any, sex: Any) -> pd.DataFrame:
    for column, wanted in (("population", population), ("sex", sex)):
        if wanted is not None:
            table = table[table[column].isin(np.atleast_1d(wanted))]
    if table.empty:
        raise JaxmortError("The selection is empty.")
    return table


def scores(
    canvas: Canvas, backtest: Scores, population: Any, sex: Any, measure: str = "life_expectancy"
) -> Figure:
    table = _chosen(backtest.tables.scores(by_horizon=True, measures=measure), population, sex)
    names = {
        "mae": "mean absolute error",
        "coverage": "coverage",
        "interval_score": "interval score",
    }
    means = (
        table[table["measure"] == measure]
        .groupby(["model", "horizon"], sort=False)[list(names)]
        .mean()
    )
    figure, axes = canvas.panels(len(names), f"Back-test of {style.in_words(measure)}")
    for (column, title), panel in zip(names.items(), axes, strict=True):
        for (model, rows), look in zip(
            means.reset_index().groupby("model", sort=False), style.styles(), strict=False
        ):
            style.line(panel, rows.sort_values("horizon"), "horizon", column, str(model), look)
        unit = " (years)" * (measure not in ("gini", "log_rate") and column != "coverage")
        panel.set_ylabel(title.capitalize() + unit)
    axes[1].axhline(backtest.tables.levels[0], color="grey", lw=0.8)
    axes[1].set_ylim(0, 1.02)
    return canvas.with_legend(figure, axes)


def decomposition(canvas: Canvas, table: pd.DataFrame, population: Any, sex: Any) -> Figure:
    table = _chosen(table, population, sex)
    keys = [column for column in ("population", "sex", "model") if column in table]
    if "start" in table:
        return _decomposition_over_time(canvas, table, keys)
    wide = table.pivot_table("value", keys, "effect", sort=False).fillna(0)
    figure, (panel,) = canvas.panels(1, "Contributions to the change")
    if canvas.given is None:
        figure.set_size_inches(8.5, 2 + 0.28 * len(wide))
    rows = np.arange(len(wide))
    for values, base, look in _stacked_bars(wide):
        panel.barh(rows, values, left=base, **look)
    panel.plot(wide.sum(axis=1), rows, "D", mfc="white", color="black", ms=5, label="total")
    panel.axvline(0, color="black", lw=0.8)
    panel.use_sticky_edges = False
    panel.set_yticks(rows, [style.text(" ".join(key)) for key in wide.index])
    panel.set_ylim(len(wide) - 0.5, -0.5)
    panel.set_xlabel(_contribution(table))
    return canvas.with_legend(figure, [panel])


def _decomposition_over_time(canvas: Canvas, table: pd.DataFrame, keys: list[str]) -> Figure:
    groups, effects = table.groupby(keys, sort=False), table["effect"].unique()
    figure, axes = canvas.panels(len(groups), "Contributions to each change", shared=True)
    for (key, rows), panel in zip(groups, axes, strict=True):
        wide = rows.pivot(index=["start", "end"], columns="effect", values="value")
        wide = wide.reindex(columns=effects).fillna(0)
        starts, ends = (wide.index.get_level_values(name).to_numpy() for name in ("start", "end"))
        middles = (starts + ends) / 2
        for values, base, look in _stacked_bars(wide):
            panel.bar(middles, values, 0.9 * (ends - starts), base, lw=0, **look)
        panel.plot(middles, wide.sum(axis=1), "D", mfc="white", color="black", ms=3, label="total")
        panel.axhline(0, color="black", lw=0.8)
        panel.use_sticky_edges = False
        panel.set(title=style.text(" ".join(key)), xlabel="Year")
    if canvas.given is None:
        figure.supylabel(_contribution(table), fontsize="medium")
    return canvas.with_legend(figure, axes)


def _stacked_bars(wide: pd.DataFrame) -> Iterator[tuple[np.ndarray, np.ndarray, dict[str, Any]]]:
    """Yield each column's values, base and look. Gains stack on gains, and losses on losses."""
    gains, losses = np.zeros((2, len(wide)))
    for index, (name, column) in enumerate(wide.items()):
        values = column.to_numpy()
        look = {
            "label": style.in_words(name),
            "color": style.COLOURS[index % len(style.COLOURS)],
            "hatch": style.HATCHES[index % len(style.HATCHES)],
            "edgecolor": "white",
        }
        yield values, np.where(values > 0, gains, losses), look
        gains, losses = gains + np.maximum(values, 0), losses + np.minimum(values, 0)


def by_age(canvas: Canvas, table: pd.DataFrame, population: Any, sex: Any) -> Figure:
    groups = _chosen(table, population, sex).groupby(
        [name for name in ("population", "sex", "model") if name in table], sort=False
    )
    figure, axes = canvas.panels(len(groups), "Contributions of each age to the difference")
    for (key, rows), panel in zip(groups, axes, strict=True):
        wide = rows.assign(component=rows.get("component", "")).pivot_table(
            "value", "age", "component", sort=False
        )
        ages = wide.index.to_numpy(float)
        widths = np.diff(ages, append=2 * ages[-1] - ages[-2:][0])
        for values, base, look in _stacked_bars(wide):
            panel.bar(
                ages, values, widths, base, align="edge", color=look["color"], label=look["label"]
            )
        if "lower" in rows and "component" not in rows:
            panel.vlines(ages + widths / 2, rows["lower"], rows["upper"], color="black", lw=0.6)
        panel.axhline(0, color="black", lw=0.8)
        panel.set(xlabel="Age (years)", ylabel=_contribution(table))
        panel.set_title(style.text(f"{', '.join(key)}: {wide.to_numpy().sum():+.3g} in all"))
    return canvas.with_legend(figure, axes)


def excess(
    canvas: Canvas, table: pd.DataFrame, population: Any, sex: Any, measure: str = "value"
) -> Figure:
    """Draw a bar with its interval for each year or age group. A table with both has a line for
    each group, and one with neither has a bar for each series."""
    require_choice("measure", measure, [name for name in _EXCESS_AXES if name in table])
    table, prefix = _chosen(table, population, sex), "" if measure == "value" else f"{measure}_"
    keys = [name for name in ("population", "sex", "model") if name in table]
    table = table.assign(
        value=table[measure], lower=table[f"{prefix}lower"], upper=table[f"{prefix}upper"]
    )
    along = next((name for name in ("year", "age") if name in table), "series")
    table["series"] = table[keys].agg(" ".join, axis=1)
    groups = list(table.groupby("series", sort=False)) if along != "series" else [("", table)]
    figure, axes = canvas.panels(len(groups), "Observed against expected deaths, with intervals")
    for (name, rows), panel in zip(groups, axes, strict=True):
        if along == "year" and "age" in rows:
            for (age, own), look in zip(rows.groupby("age"), style.styles(), strict=False):
                style.line(panel, own, "year", "value", f"age group {age}", look)
        else:
            at = rows["year"] if along == "year" else [style.text(each) for each in rows[along]]
            panel.bar(at, rows["value"], color=style.COLOURS[-1])
            if along != "year":
                panel.set_xticks(range(len(at)), at)
            panel.vlines(at, rows["lower"], rows["upper"], color="black", lw=1)
            panel.set_xlabel({"year": "Year", "age": "First age of the group", "series": ""}[along])
            panel.tick_params("x", labelrotation=90 * (along == "series" and len(rows) > 3))
        panel.axhline(0, color="black", lw=0.8)
        panel.use_sticky_edges = False
        panel.set(title=style.text(name), ylabel=_EXCESS_AXES[measure])
    return canvas.with_legend(figure, axes)
