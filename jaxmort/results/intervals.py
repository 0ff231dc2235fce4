"""The tables that bootstraps and forecasts share."""

import abc
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from jaxmort.arguments import SAME, without_unchanged
from jaxmort.data.tables import Block, html_summary, stacked, tidy
from jaxmort.data.totals import Total
from jaxmort.demography.life_table import LifeTable
from jaxmort.documentation import documented
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import concatenated
from jaxmort.errors import JaxmortError, keywords_checked, require_choice, require_room, unknown
from jaxmort.forecasting.cohorts import wants_cohorts
from jaxmort.forecasting.lexis import Cells, Lexis
from jaxmort.forecasting.paths import Paths
from jaxmort.inference.bands import Band, band, require_level
from jaxmort.inference.draws import Draws
from jaxmort.inference.schedules import MEASURE_NAMES, Schedule
from jaxmort.inference.view import View
from jaxmort.models.total import refuse_for_total
from jaxmort.results.actuarial_tables import CONTRACTS, ActuarialTables
from jaxmort.results.decomposition import Decomposable
from jaxmort.results.fit_tables import FitTables
from jaxmort.results.plotted import Plotted
from jaxmort.results.tables import (
    band_columns,
    check_readings,
    finished_measures,
    life_table_bounds,
    life_table_frame,
    measure_cells,
    parameter_blocks,
    table_arrays,
)
from jaxmort.results.totals import (
    Summable,
    SummedDraws,
    WeightedDraws,
    observed_exposures,
    refuse_exposures,
)

# Draws of parameters are kept up to this size in all; beyond it they are made again on demand.
_KEPT_BYTES = 400e6
# With more draws than this, the bands of draws that are not kept wait until a table asks for them.
_MANY_DRAWS = 2000
Source = TypeVar("Source", bound=FitTables)


class DrawSource(Protocol):
    """The draws of one series."""

    def draws(self, engine: Engine) -> Draws: ...


class _Source(NamedTuple):
    """What makes one series' draws, and how they are to be read."""

    simulation: DrawSource
    old_age_slopes: Any
    from_jump_off: bool = False

    def draws(self, engine: Engine) -> Draws:
        draws = replace(self.simulation.draws(engine), old_age_slopes=self.old_age_slopes)
        return draws.from_jump_off() if self.from_jump_off else draws


class Summary(NamedTuple):
    """What is held for one series."""

    years: np.ndarray
    parameters: dict[str, Band]
    notes: dict[str, Any]
    draw_count: int
    # None if they are too large to keep.
    draws: Draws | None
    # Bands that were made while the draws were at hand, by table, in the default view.
    bands: dict[str, Band]
    # For a forecast's checks, the bands of its first and last year, in the plain view.
    ends: dict[str, Band]
    doubt: str
    failures: tuple[Any, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(ActuarialTables, Decomposable, Summable, Generic[Source], Plotted):
    """A result that is made of draws: a bootstrap, a posterior or a forecast.

    `rates`, `measures` and `life_table` take the options of a `Fit`'s tables.

    Their defaults are those that the result was made with.
    """

    _kind: ClassVar[str]
    fit: Source
    level: float
    _sources: list[_Source]
    _view: View
    _engine: Engine
    _summaries: list[Summary]
    _computed: dict[tuple[Any, ...], list[Band]] = field(default_factory=dict)

    @classmethod
    def _run(
        cls,
        fit: Source,
        level: float,
        simulations: Sequence[DrawSource],
        view: View,
        engine: Engine,
    ) -> Self:
        require_level(level)
        sources = list(map(_Source, simulations, map(fit._old_age_slopes, fit.data.series)))
        room = _KEPT_BYTES / len(fit.data)
        task = partial(_summarise, view, level, room, cls._kind == "forecast", engine)
        summaries = engine.map(task, sources, f"{cls.__name__} of {fit.model.name}")
        return cls(fit, level, sources, view, engine, summaries)

    @abc.abstractmethod
    def status(self) -> pd.DataFrame: ...

    @documented
    def select(self, *, population: Any = None, sex: Any = None) -> Self:
        """Keep some of the series. No number changes.

        Returns:
            A result of the same kind.

        Examples:
            >>> men = forecast.select(sex="male")
        """
        kept = self.fit._positions(population, sex)
        return replace(
            self,
            fit=self.fit.select(population=population, sex=sex),
            _sources=[self._sources[index] for index in kept],
            _summaries=[self._summaries[index] for index in kept],
            _computed={key: [bands[i] for i in kept] for key, bands in self._computed.items()},
        )

    def parameters(self) -> pd.DataFrame:
        """Return the parameters, with their intervals.

        Returns:
            `parameter, year, age, value`, with `lower` and `upper`.

        Examples:
            >>> table = forecast.parameters()
        """
        self._refuse_if_total()
        blocks: list[Block] = []
        for index, summary in enumerate(self._summaries):
            bands = self._parameter_bands(index)
            columns = {
                column: {name: each[position] for name, each in bands.items()}
                for position, column in enumerate(("value", "lower", "upper"))
            }
            series = self.fit.data.series[index]
            blocks += parameter_blocks(
                series, summary.years, self.fit.model.contract.parameters.axes, columns
            )
        return tidy(blocks)

    @keywords_checked
    def rates(
        self,
        *,
        cohort: Any = False,
        age: float | None = SAME,
        extend_to: float | None = SAME,
        extension: str = SAME,
        infant_rule: str = SAME,
        without: str | Iterable[str] = SAME,
    ) -> pd.DataFrame:
        """Return the death rates, with their intervals.

        Returns:
            `year, age, rate`, with `lower` and `upper`.

        Examples:
            >>> table = forecast.rates()
        """
        view = self._view.changed(
            age=age,
            extend_to=extend_to,
            extension=extension,
            infant_rule=infant_rule,
            without=without,
        )
        if wants_cohorts(cohort):
            return self._cohort_table("rates", view, cohort)
        return tidy(
            (each.series, each.cells | band_columns(band, "rate"))
            for each, band in self._schedules("rates", view)
        )

    @keywords_checked
    def measures(
        self,
        *,
        cohort: Any = False,
        age: float | None = SAME,
        extend_to: float | None = SAME,
        extension: str = SAME,
        infant_rule: str = SAME,
        without: str | Iterable[str] = SAME,
        until: float | None = None,
    ) -> pd.DataFrame:
        """Return life expectancy, Gini and the other measures, computed draw by draw.

        Returns:
            `year, measure, value, age`, with `lower` and `upper`.

        Examples:
            >>> table = forecast.measures()
        """
        view = self._view.changed(
            age=age,
            extend_to=extend_to,
            extension=extension,
            infant_rule=infant_rule,
            without=without,
            until=until,
        )
        if wants_cohorts(cohort):
            return self._cohort_table("measures", view, cohort)
        check_readings(view.reading(series.ages) for series in self.fit.data.series)
        table = tidy(
            (
                each.series,
                measure_cells(each) | band_columns(band) | {"age": each.ages.labels[0]},
            )
            for each, band in self._schedules("measures", view)
        )
        return finished_measures(table, until)

    @keywords_checked
    def life_table(
        self,
        *,
        cohort: Any = False,
        age: float | None = SAME,
        extend_to: float | None = SAME,
        extension: str = SAME,
        infant_rule: str = SAME,
        without: str | Iterable[str] = SAME,
    ) -> pd.DataFrame:
        """Return the life table of the central rates, with intervals for five of its columns.

        Returns:
            `year, age, mx, qx, ax, lx, dx, Lx, Tx, ex`, with a radix of 100,000, then `mx_lower,
            mx_upper` and so on.

        Examples:
            >>> table = forecast.life_table()
        """
        view = self._view.changed(
            age=age,
            extend_to=extend_to,
            extension=extension,
            infant_rule=infant_rule,
            without=without,
        )
        if wants_cohorts(cohort):
            return self._cohort_table("life_table", view, cohort)
        schedules = [each.from_age(view.age) for each, _ in self._schedules("rates", view.uncut)]
        bounds = self._each_series(partial(self._life_table_bounds, view)).iloc[:, 2:]
        return life_table_frame(schedules, view.infant_rule, self._engine).join(bounds)

    def components(self) -> pd.DataFrame:
        """Return the rates of each component, with their intervals.

        Returns:
            `component, year, age, rate`, with `lower` and `upper`.

        Examples:
            >>> table = staged.forecast(2020, paths=10).components()
        """
        parts = self._view.each_component()
        return stacked(
            {name: self.rates(**options) for name, options in parts.items()}, "component"
        )

    @keywords_checked
    def draws(
        self,
        table: str = "measures",
        *,
        cohort: Any = False,
        age: float | None = SAME,
        extend_to: float | None = SAME,
        extension: str = SAME,
        infant_rule: str = SAME,
        without: str | Iterable[str] = SAME,
        **terms: Any,
    ) -> pd.DataFrame:
        """Return every draw, in place of their intervals. The table can be very long.

        Args:
            table: `"parameters"`, `"rates"`, `"measures"`, `"annuity"` or `"insurance"`.
            terms: For the last two, the arguments of the method of that name.

        Returns:
            That table, with a `draw` column.

        Examples:
            >>> table = forecast.draws("measures")
            >>> values = forecast.draws("annuity", age=65, interest=0.02, cohort=1947)
        """
        require_choice("table", table, ("parameters", "rates", "measures", *CONTRACTS))
        options = without_unchanged(
            {
                "age": age,
                "extend_to": extend_to,
                "extension": extension,
                "infant_rule": infant_rule,
                "without": without,
            }
        )
        if table in CONTRACTS:
            valuation = self._valuation(table, cohort=cohort, **options, **terms)
            return self._each_series(partial(self._value_draws, valuation))
        for name in terms:
            raise unknown(
                f"option of the draws of {table}:",
                name,
                ["cohort", *self._view.options.keys() - {"until"}],
            )
        view = self._view.changed(**options)
        if wants_cohorts(cohort):
            require_choice("table by cohort", table, ("rates", "measures"))
            return self._cohort_table(table, view, cohort, by_draw=True)
        if table == "measures":
            check_readings(view.reading(series.ages) for series in self.fit.data.series)
        if table == "parameters":
            self._refuse_if_total()
        self._require_room_for_draws(table, view)
        return tidy(
            block
            for index in range(len(self._summaries))
            for block in self._draw_blocks(table, view, self._draws(index))
        )

    def _total(self, groups: list[Total], over: str, exposures: Any) -> Self:
        if self._view.without or self._view.extension == "model":
            raise JaxmortError(
                "A total has no components, and no form of its own to extend. Make the result "
                "without without= and extension='model'."
            )
        fit = self.fit._total(groups, over, None)
        sums = self._sums(fit, groups, over, exposures)
        return self._run(fit, self.level, sums, replace(self._view, model=fit.model), self._engine)

    def _sums(
        self, fit: Source, groups: list[Total], over: str, exposures: Any
    ) -> list[SummedDraws]:
        refuse_exposures(exposures)
        series = self.fit.data.series
        return [
            SummedDraws(
                total,
                total.years,
                View(self.fit.model),
                [self._part(at, observed_exposures(series[at], total.years)) for at in parts],
            )
            for total, parts in groups
        ]

    def _part(self, index: int, exposures: np.ndarray) -> WeightedDraws:
        return WeightedDraws(self._summaries[index].draws or self._sources[index], exposures)

    def _refuse_if_total(self) -> None:
        if self.fit.model.contract.parameters.is_total:
            refuse_for_total()

    def _require_room_for_draws(self, table: str, view: View) -> None:
        rows = 0
        for series, summary in zip(self.fit.data.series, self._summaries, strict=True):
            width = len(view.ages(series.ages)) if table == "rates" else len(MEASURE_NAMES)
            parameters = sum(each.centre.size for each in summary.parameters.values())
            rows += summary.draw_count * (
                parameters if table == "parameters" else width * len(summary.years)
            )
        advice = "Use select() to take a few series at a time, or ask for fewer draws."
        require_room(f"The draws of the {table}", rows, advice)

    def _notes_by_solve(self) -> pd.DataFrame:
        per_year = self.fit.model.contract.estimator.per_year
        return tidy(
            (series, {"year": series.years if per_year else np.nan, **summary.notes})
            for series, summary in zip(self.fit.data.series, self._summaries, strict=True)
        )

    def _repr_html_(self) -> str:
        expectancy = self.measures().query("measure == 'life_expectancy'")
        return html_summary(self, expectancy.groupby(["population", "sex"], sort=False).tail(1))

    @property
    def _fit(self) -> Source:
        return self.fit

    _centred_on_fit: ClassVar[bool] = False

    @property
    def _usual_view(self) -> View:
        return self._view

    @property
    def _level(self) -> float:
        return self.level

    def _at_level(self, level: float) -> Self:
        """Return a copy whose rates and measures have intervals at another level."""
        require_level(level)
        summaries = [each._replace(bands={}) for each in self._summaries]
        return (
            self
            if level == self.level
            else replace(self, level=level, _summaries=summaries, _computed={})
        )

    def _simulated(self, index: int, view: View, cells: Cells, by_cohort: bool) -> Lexis:
        known = self.fit._schedule(index, View(self.fit.model)).known_years
        return Lexis(view, None, self._draws(index), known, self._engine)

    def _years(self, index: int, with_past: bool) -> np.ndarray:
        fitted, own = self.fit.data.series[index].years, self._summaries[index].years
        return np.append(fitted[fitted < own[0]], own) if with_past else own

    def _life_table_bounds(self, view: View, index: int) -> Block:
        draws, uncut = self._draws(index), view.uncut

        def block(years: slice) -> dict[str, np.ndarray]:
            rates = draws.rates(uncut, self._engine, years)
            whole = Schedule(draws.series, uncut.ages(draws.series.ages), draws.years[years], rates)
            shown = replace(whole, ages=view.ages(draws.series.ages), uncut=whole)
            return life_table_bounds(
                table_arrays("life_table", shown, view, self._engine), self.level
            )

        height = len(LifeTable._fields) * len(uncut.ages(draws.series.ages))
        return draws.series, concatenated(list(map(block, draws.year_spans(self._engine, height))))

    def _draws(self, index: int) -> Draws:
        return self._summaries[index].draws or self._sources[index].draws(self._engine)

    def _median_rates(self, index: int, view: View) -> np.ndarray:
        return self._draws(index).band("rates", view, self.level, self._engine.local).centre

    def _parameter_bands(self, index: int) -> dict[str, Band]:
        return self._summaries[index].parameters

    def _bands(self, table: str, view: View) -> list[Band]:
        """Summarise the `rates` or the `measures` of each series, and nothing else."""
        is_usual = view.options == self._view.options
        ready = [each.bands.get(table) if is_usual else None for each in self._summaries]
        missing = [index for index, band in enumerate(ready) if band is None]
        items = [self._summaries[index].draws or self._sources[index] for index in missing]
        task = partial(_band_of, table, view, self.level, self._engine)
        made = iter(self._engine.map(task, items, "Summarising draws"))
        return [band or next(made) for band in ready]

    def _schedules(self, table: str, view: View) -> list[tuple[Schedule, Band]]:
        """Return each series' band, with a schedule that labels it and holds its centre."""
        key = (table, *view.options.values())
        if key not in self._computed:
            self._computed[key] = self._bands(table, view)
        parts = zip(self.fit.data.series, self._summaries, self._computed[key], strict=True)
        return [
            (Schedule(series, view.ages(series.ages), summary.years, band.centre), band)
            for series, summary, band in parts
        ]

    def _draw_blocks(self, table: str, view: View, draws: Draws) -> Iterator[Block]:
        series = draws.series
        if table == "parameters":
            values = {
                name: np.repeat(value, draws.count // value.shape[-1], axis=-1)
                for name, value in draws.parameters.items()
            }
            yield from parameter_blocks(
                series, draws.years, view.model.contract.parameters.axes, {"value": values}, True
            )
            return
        evaluate: Any = draws.rates if table == "rates" else draws.measures
        spans = draws.year_spans(self._engine, len(view.ages(series.ages)))
        parts = [evaluate(view, self._engine, years) for years in spans]
        schedule = Schedule(series, view.ages(series.ages), draws.years, np.hstack(parts))
        cells = schedule.cells if table == "rates" else measure_cells(schedule)
        labels = {name: label[..., None] for name, label in cells.items()}
        column = "rate" if table == "rates" else "value"
        yield series, labels | {"draw": np.arange(draws.count), column: schedule.rates}


def _summarise(
    view: View, level: float, room: float, is_forecast: bool, engine: Engine, source: _Source
) -> Summary:
    """Make one series' draws, and keep them, or else the bands that are costly to make again."""
    draws = source.draws(engine)
    parameters = {
        name: band(value, level)
        for name, value in draws.parameters.items()
        if not name.startswith("_")
    }
    is_kept = sum(value.nbytes for value in draws.parameters.values()) <= room
    tables: list[str] = []
    if not is_kept and not (is_forecast and draws.count > _MANY_DRAWS):
        # Paths are quickly made again for a table of rates, but refits are not.
        paths = source.simulation
        has_refits = not isinstance(paths, Paths) or paths.resampling.replicates
        tables = ["measures", "rates"] if has_refits else ["measures"]
    bands = {table: draws.band(table, view, level, engine) for table in tables}
    ends, plain, years = {}, View(view.model), np.array([0, len(draws.years) - 1])
    if is_forecast:
        ends["rates"] = band(draws.rates(plain, engine, years), level)
        ends["measures"] = band(draws.measures(plain, engine, years), level)
    return Summary(
        draws.years,
        parameters,
        draws.notes,
        draws.count,
        draws if is_kept else None,
        bands,
        ends,
        draws.doubt,
        draws.failures,
    )


def _band_of(table: str, view: View, level: float, engine: Engine, item: Draws | _Source) -> Band:
    draws = item if isinstance(item, Draws) else item.draws(engine)
    return draws.band(table, view, level, engine)
