"""The tables that bootstraps and forecasts share."""

import abc
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxmort.analysis.draws import Band, Bands, Draws
from jaxmort.analysis.fit import Fit
from jaxmort.analysis.parameters import parameter_blocks
from jaxmort.analysis.schedules import Schedule, life_table_frame, measure_cells
from jaxmort.analysis.view import View
from jaxmort.data.tables import Block, tidy
from jaxmort.engine.engine import Engine
from jaxmort.errors import require_choice


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(abc.ABC):
    """Only the summaries are kept. `draws` makes the draws again from their seed."""

    fit: Fit
    level: float
    _view: View
    _engine: Engine
    _bands: tuple[Bands, ...]

    @abc.abstractmethod
    def _years(self, index: int) -> np.ndarray: ...

    @abc.abstractmethod
    def _draws(self, index: int) -> Draws: ...

    def parameters(self) -> pd.DataFrame:
        blocks: list[Block] = []
        for schedule, bands in zip(self._schedules(), self._bands, strict=True):
            columns = {
                column: {name: band[position] for name, band in bands.parameters.items()}
                for position, column in enumerate(("value", "lower", "upper"))
            }
            blocks += parameter_blocks(
                schedule.series, schedule.years, self.fit.model.axes(), columns
            )
        return tidy(blocks)

    def rates(self) -> pd.DataFrame:
        return tidy(
            (each.series, each.cells | _columns(bands.rates, "rate"))
            for each, bands in zip(self._schedules(), self._bands, strict=True)
        )

    def measures(self) -> pd.DataFrame:
        """Computed draw by draw, then summarised."""
        return tidy(
            (
                each.series,
                measure_cells(each) | _columns(bands.measures) | {"age": each.ages.labels[0]},
            )
            for each, bands in zip(self._schedules(), self._bands, strict=True)
        )

    def life_table(self) -> pd.DataFrame:
        """The life table of the central rates."""
        return life_table_frame(self._schedules(), self._view.infant_rule, self._engine)

    def draws(self, table: str = "measures") -> pd.DataFrame:
        """The raw `parameters`, `rates` or `measures`, with a `draw` column. They can be many."""
        require_choice("table", table, ("parameters", "rates", "measures"))
        return tidy(
            block
            for index, schedule in enumerate(self._schedules())
            for block in self._draw_blocks(table, schedule, self._draws(index))
        )

    def _draw_blocks(self, table: str, schedule: Schedule, draws: Draws) -> Iterator[Block]:
        if table == "parameters":
            values = {
                name: np.repeat(value, draws.count // value.shape[-1], axis=-1)
                for name, value in draws.parameters.items()
            }
            axes = self.fit.model.axes()
            yield from parameter_blocks(draws.series, draws.years, axes, {"value": values}, True)
            return
        parts = [
            draws.evaluate(years, self._engine)[table == "measures"]
            for years in draws.year_blocks()
        ]
        cells = schedule.cells if table == "rates" else measure_cells(schedule)
        labels = {name: label[..., None] for name, label in cells.items()}
        column = "rate" if table == "rates" else "value"
        yield draws.series, labels | {"draw": np.arange(draws.count), column: np.hstack(parts)}

    def _schedules(self) -> list[Schedule]:
        return [
            Schedule(series, self._view.ages(series.ages), self._years(index), bands.rates.centre)
            for index, (series, bands) in enumerate(
                zip(self.fit.data.series, self._bands, strict=True)
            )
        ]


def _columns(band: Band, name: str = "value") -> dict[str, np.ndarray]:
    return {name: band.centre, "lower": band.lower, "upper": band.upper}
