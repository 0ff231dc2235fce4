"""The look of every plot. Lines differ in dash and marker, so that they survive a grey print."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxmort.data.series import Series
from jaxmort.errors import JaxmortError
from jaxmort.report.subject import Modelled, first_of, members

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
MARKERS = ("o", "s", "^", "D", "v", "x")
HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "----")
GREY = {"color": "grey", "marker": "o"}

_WORDS = {
    "life_expectancy": "life expectancy",
    "gini": "Gini coefficient",
    "e_dagger": "e-dagger",
    "log_rate": "log death rate",
    "alpha": "level by age, alpha",
    "beta": "response by age, beta",
    "kappa": "period index, kappa",
    "u": "location, u",
    "c": "scale, c",
    "xi": "shape, xi",
    "s": "shift, s (years)",
    "b_lower": "compression below the mode",
    "b_upper": "compression above the mode",
    "mode": "modal age (years)",
    "decline": "yearly decline in the log rate",
    "standard": "standard distribution",
}
_AXES = {"age": "Age (years)", "year": "Year", "cohort": "Year of birth", "horizon": "Years ahead"}
RATE_AXIS = "Deaths per person-year"


@dataclass(frozen=True)
class Canvas:
    """A new figure, or the user's own axes."""

    given: Any = None

    def panels(
        self, count: int, title: str, shared: bool = False, across: int = 0
    ) -> tuple[Figure, list[Axes]]:
        if self.given is not None:
            axes = list(np.ravel(self.given))
            if len(axes) != count:
                raise JaxmortError(
                    f"This plot has {count} panels, so ax= needs {count} axes, not {len(axes)}."
                )
            return axes[0].figure, axes
        across = across or min(count, 2 if count == 4 else 3 if count <= 15 else 5)
        down, (width, height) = -(-count // across), (4.4, 3.1) if count <= 15 else (2.7, 2.0)
        figure = Figure(
            figsize=(max(width * across, 7.5), height * down + 1.1), layout="constrained", dpi=110
        )
        figure.suptitle(text(title), wrap=True)
        axes = []
        for index in range(count):
            axes.append(
                each := figure.add_subplot(
                    down, across, index + 1, sharey=axes[0] if shared and axes else None
                )
            )
            each.spines[["top", "right"]].set_visible(False)
            each.xaxis.set_major_locator(
                MaxNLocator(5 if count <= 15 else 3, integer=True, steps=[1, 2, 5, 10])
            )
        return figure, axes

    def by_series(self, result: Modelled, what: str) -> tuple[Figure, list[tuple[Series, Axes]]]:
        """Make a panel for each series of a result, under its name."""
        series = first_of(result).data.series
        figure, axes = self.panels(len(series), title(result, what))
        for each, panel in zip(series, axes, strict=True):
            panel.set_title(text(each.name))
        return figure, list(zip(series, axes, strict=True))

    def with_legend(self, figure: Figure, axes: Sequence[Axes]) -> Figure:
        entries = {
            label: handle
            for each in axes
            for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
        }
        if entries and self.given is not None:
            axes[0].legend(entries.values(), entries, frameon=False)
        elif entries:
            columns = min(len(entries), int(figure.get_figwidth() // 2.1))
            figure.legend(
                entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
            )
        return figure


def in_words(name: object) -> str:
    """Name a measure, parameter or component as a reader would say it."""
    return text(_WORDS.get(str(name), str(name).replace("_", " ")))


def unit_of(measure: str) -> str:
    return "" if measure == "gini" else " (years)"


def measure_axis(name: str, age: float) -> str:
    words = in_words(name)
    preposition = "at" if name == "life_expectancy" else "from"
    return f"{words[0].upper()}{words[1:]} {preposition} age {age:g}{unit_of(name)}"


def styles() -> Iterator[dict[str, Any]]:
    markers = itertools.cycle(MARKERS)
    for colour, dash in zip(itertools.cycle(COLOURS), itertools.cycle(DASHES)):
        yield {"color": colour, "linestyle": dash, "marker": next(markers)}


def title(result: Modelled, what: str, levels: Sequence[float] = ()) -> str:
    first = first_of(result)
    shown = [f"{level:.0%}" for level in levels or ([first.level] if first.level else [])]
    intervals = f", with {', '.join(shown)} intervals" if shown else ""
    statuses = [
        each.tables.status() for each in members(result).values() if each.kind == "forecast"
    ]
    withheld = sum((each["status"] == "implausible").sum() for each in statuses)
    note = f"\n{withheld} of the forecasts withheld as implausible" * bool(withheld)
    return f"{', '.join(members(result))}: {what}{intervals}{note}"


def own_legend(panel: Axes) -> None:
    if panel.get_legend_handles_labels()[1]:
        panel.legend(frameon=False, fontsize="small")


def rows_of(table: pd.DataFrame, series: Series, **equal: Any) -> pd.DataFrame:
    for column, value in {"population": series.population, "sex": series.sex, **equal}.items():
        table = table[table[column] == value]
    return table


def text(label: object) -> str:
    """Escape a label, since Matplotlib would read dollars as mathematics and hide `_name`."""
    return str(label).replace("$", r"\$").lstrip("_")


def points(axes: Axes, x: Any, y: Any, look: dict[str, Any], label: str | None = None) -> None:
    axes.plot(x, y, look["marker"], color=look["color"], ms=3, mfc="none", mew=0.6, label=label)


def line(
    axes: Axes, rows: pd.DataFrame, x: str, y: str, label: str | None, look: dict[str, Any]
) -> None:
    """Draw a line, with its interval if the rows have one."""
    look = look | {"marker": "o" if len(rows) == 1 else None}
    axes.plot(rows[x].to_numpy(float), rows[y], label=label and text(label), **look)
    band(axes, rows, x, look)
    axes.set_xlabel(_AXES[x])


def band(axes: Axes, rows: pd.DataFrame, x: str, look: dict[str, Any]) -> None:
    if "lower" in rows:
        axes.fill_between(
            rows[x].to_numpy(float),
            rows["lower"],
            rows["upper"],
            color=look["color"],
            alpha=0.16,
            lw=0,
        )


def surface(axes: Axes, series: Series, cells: np.ndarray, **colours: Any) -> Any:
    edges = np.append(series.years, series.years[-1] + series.step)
    axes.set(xlabel=_AXES[series.time_name], ylabel=_AXES["age"], title=text(series.name))
    return axes.pcolormesh(edges, series.ages.edges, cells, rasterized=True, **colours)
