"""The look of every plot. Lines differ in dash and marker, so that they survive a grey print."""

import itertools
from collections.abc import Iterator
from typing import Any, cast

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxmort.data.series import Series
from jaxmort.report.results import ModelResult

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
MARKERS = ("o", "s", "^", "D", "v", "x")
HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "----")


def styles() -> Iterator[dict[str, Any]]:
    for colour, dash in zip(itertools.cycle(COLOURS), itertools.cycle(DASHES)):
        yield {"color": colour, "linestyle": dash}


def title(result: ModelResult, what: str) -> str:
    band = "" if result._kind == "fit" else f", with {cast(Any, result).level:.0%} intervals"
    return f"{result._fit.model.name}: {what}{band}"


def rows_of(table: pd.DataFrame, series: Series, **equal: Any) -> pd.DataFrame:
    for column, value in {"population": series.population, "sex": series.sex, **equal}.items():
        table = table[table[column] == value]
    return table


def text(label: object) -> str:
    """A label as written: Matplotlib would read dollars as mathematics and hide `_name`."""
    return str(label).replace("$", r"\$").lstrip("_")


def panels(count: int, title: str, across: int = 3) -> tuple[Figure, list[Axes]]:
    across = min(count, 2 if count == 4 else across)
    down = -(-count // across)
    figure = Figure(figsize=(max(4.4 * across, 8), 3.1 * down + 0.9), layout="constrained", dpi=110)
    figure.suptitle(text(title))
    axes = [figure.add_subplot(down, across, index + 1) for index in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    return figure, axes


def line(
    axes: Axes, rows: pd.DataFrame, x: str, y: str, label: str | None, style: dict[str, Any]
) -> None:
    """A line, with its interval if the rows have one."""
    along = rows[x].to_numpy(float)
    marker = "o" if len(rows) == 1 else None
    axes.plot(along, rows[y], label=label and text(label), marker=marker, **style)
    if "lower" in rows:
        axes.fill_between(
            along, rows["lower"], rows["upper"], color=style["color"], alpha=0.2, lw=0
        )
    axes.set_xlabel(x)


def legend(figure: Figure) -> Figure:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = min(len(entries), int(figure.get_figwidth() // 2.1))
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
        )
    return figure
