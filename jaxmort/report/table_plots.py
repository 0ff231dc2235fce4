"""Plots of back-tests and decompositions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxmort.errors import JaxmortError, require_choice
from jaxmort.report import style


def _chosen(table: pd.DataFrame, population: Any, sex: Any) -> pd.DataFrame:
    for column, wanted in (("population", population), ("sex", sex)):
        if wanted is not None:
            table = table[table[column].isin(np.atleast_1d(wanted))]
    if table.empty:
        raise JaxmortError("The selection is empty.")
    return table


def scores(backtest: Any, population: Any, sex: Any, measure: str = "life_expectancy") -> Figure:
    table = _chosen(backtest.scores(by_horizon=True), population, sex)
    require_choice("measure", measure, table["measure"].unique())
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
    figure, axes = style.panels(len(names), f"Back-test of {measure.replace('_', ' ')}")
    for (column, title), panel in zip(names.items(), axes, strict=True):
        for (model, rows), look in zip(
            means.reset_index().groupby("model", sort=False), style.styles(), strict=False
        ):
            style.line(panel, rows.sort_values("horizon"), "horizon", column, str(model), look)
        panel.set_title(title)
    axes[1].axhline(backtest.levels[0], color="grey", lw=0.8)
    axes[1].set_ylim(0, 1.02)
    return style.legend(figure)


def decomposition(table: pd.DataFrame, population: Any, sex: Any) -> Figure:
    table = _chosen(table, population, sex)
    keys = [column for column in ("population", "sex", "model") if column in table]
    wide = table.pivot_table("value", keys, "effect", sort=False).fillna(0)
    figure, (panel,) = style.panels(1, "Contributions to the change")
    figure.set_size_inches(8.5, 2 + 0.28 * len(wide))
    rows, gains, losses = np.arange(len(wide)), np.zeros(len(wide)), np.zeros(len(wide))
    for index, (effect, column) in enumerate(wide.items()):
        values, colour = column.to_numpy(), style.COLOURS[index % len(style.COLOURS)]
        look: dict[str, Any] = {
            "hatch": style.HATCHES[index % len(style.HATCHES)],
            "edgecolor": "white",
        }
        panel.barh(
            rows,
            values,
            left=np.where(values > 0, gains, losses),
            label=style.text(effect),
            color=colour,
            **look,
        )
        gains, losses = gains + np.maximum(values, 0), losses + np.minimum(values, 0)
    panel.plot(gains + losses, rows, "D", mfc="white", color="black", ms=5, label="total")
    panel.axvline(0, color="black", lw=0.8)
    panel.use_sticky_edges = False
    panel.set_yticks(rows, [style.text(" ".join(key)) for key in wide.index])
    panel.set_ylim(len(wide) - 0.5, -0.5)
    return style.legend(figure)
