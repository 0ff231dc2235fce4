"""`plot`, as a method of every result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxmort.errors import keywords_checked
from jaxmort.results.presenting import plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plotted:
    @keywords_checked
    def plot(
        self,
        kind: str | None = None,
        *,
        population: Any = None,
        sex: Any = None,
        years: Sequence[int] | None = None,
        measures: Sequence[str] | None = None,
        age: float | None = None,
        measure: str | None = None,
        levels: Sequence[float] | None = None,
        ax: Any = None,
        ages: Sequence[float] | None = None,
        parameter: str | None = None,
    ) -> "Figure":
        """Draw the result.

        Args:
            years: Which years a plot over age shows.
            ages: Which ages the plot of `trends` shows.
            parameter: Show only this parameter. By default, many series show the first over time.
            measure: Which measure the plot of a back-test shows, or which column that of an excess.

        Returns:
            A Matplotlib figure.

        Examples:
            >>> forecast.plot(levels=(0.5, 0.8)).savefig("fan.png")
        """
        return plot(
            self,
            kind,
            population=population,
            sex=sex,
            years=years,
            measures=measures,
            age=age,
            measure=measure,
            levels=levels,
            ax=ax,
            ages=ages,
            parameter=parameter,
        )
