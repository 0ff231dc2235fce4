"""Plots of any result."""

from typing import Any

from matplotlib.figure import Figure

from jaxmort.report import style


def plot(result: Any, kind: str) -> Figure:
    table = result.parameters()
    names = list(table["parameter"].unique())
    figure, axes = style.panels(len(names), f"{result.fit.model.name}: {kind}")
    for name, panel in zip(names, axes, strict=True):
        groups = table[table["parameter"] == name].groupby(["population", "sex"], sort=False)
        for (key, rows), look in zip(groups, style.styles(), strict=False):
            style.line(panel, rows, "year", "value", " ".join(key), look)
        panel.set_title(name)
    return style.legend(figure)
