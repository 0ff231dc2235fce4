"""`plot`, as a method of every result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxmort.errors import keywords_checked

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
    ) -> "Figure":
        """See `jaxmort.plot`."""
        from jaxmort.report.plots import plot  # Matplotlib takes half a second to import.

        return plot(
            self,
            kind,
            population=population,
            sex=sex,
            years=years,
            measures=measures,
            age=age,
            measure=measure,
        )
