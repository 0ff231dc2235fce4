"""The table of `decompose` by parameter, for fits, bootstraps and forecasts."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort import limits
from jaxmort.data.tables import of_measure, tidy
from jaxmort.demography.measures import MEASURES
from jaxmort.errors import (
    JaxmortError,
    keywords_checked,
    listing,
    require_choice,
    require_count,
    warn,
)
from jaxmort.evaluation.decomposition import Decomposer, Groups, effect_groups, observed_changes
from jaxmort.inference.bands import band
from jaxmort.inference.draws import Draws, as_one_draw
from jaxmort.inference.view import View
from jaxmort.results.path_tables import PathTables
from jaxmort.results.tables import band_columns, check_readings


class Change(NamedTuple):
    """What is split for every series."""

    decomposer: Decomposer
    # The years between which the measure changes, from the first to the last.
    years: np.ndarray
    unexplained: bool


class Decomposable(PathTables):
    @keywords_checked
    def decompose(
        self,
        start: int,
        end: int,
        *,
        step: int | None = None,
        measure: str = "life_expectancy",
        method: str | None = None,
        groups: Groups = None,
        unexplained: bool | None = None,
        age: float | None = None,
        extend_to: float | None = None,
        extension: str = "kannisto",
        infant_rule: str = "andreev-kingkade",
        without: str | Iterable[str] = (),
    ) -> pd.DataFrame:
        """Split the change in a measure between two years among the model's parameters.

        A forecast splits each path, between any of its fitted and future years. Its values are
        medians, which add up only nearly. To split a difference by age, see `jaxmort.decompose`.

        Args:
            step: Split the change over every so many years from `start` on, such as 1 or 5.
            method: `"stepwise"` changes one group of parameters after another, as the NIDI and CoDe
                papers do. `"gradient"` integrates along the straight path between the two years'
                parameters, and depends on no order. The default is the model's.

        Returns:
            `effect, value`, and `lower, upper` if the result has intervals. With a `step`, `start`
            and `end` follow.

        Examples:
            >>> table = law.decompose(1974, 2012, step=5)
        """
        usual = View(self._fit.model).options
        given = {
            "age": age,
            "extend_to": extend_to,
            "extension": extension,
            "infant_rule": infant_rule,
            "without": without,
        }
        view = self._usual_view.changed(
            **{name: value for name, value in given.items() if value != usual[name]}
        )
        require_count("start", start, 0, limits.YEAR)
        require_count("end", end, 0, limits.YEAR)
        years = np.array([start, end])
        if step is not None:
            require_count("step", step, 1, limits.YEAR)
            require_count("With a step, end", end, start + 1)
            years = np.append(np.arange(start, end, step), end)
        method = method or view.model.contract.parameters.decomposition
        require_choice("measure", measure, MEASURES)
        require_choice("method", method, ("stepwise", "gradient"))
        check_readings(view.reading(series.ages) for series in self._fit.data.series)
        named = effect_groups(view.model, groups)
        decomposer = Decomposer(view, measure, method, tuple(named.values()))
        if unexplained is None:
            unexplained = self._leaves_unexplained(decomposer)
        effects = np.array([*named, "unexplained"] if unexplained else list(named))
        spans = {} if step is None else {"start": years[:-1], "end": years[1:]}
        change = Change(decomposer, years, unexplained)
        found = [self._effects(index, change) for index in range(len(self._fit.data))]
        self._report_gaps(found, years, step)
        blocks = [
            (series, {"effect": effects[:, None], **columns, **spans})
            for series, columns in zip(self._fit.data.series, found, strict=True)
        ]
        return of_measure(tidy(blocks), measure)

    def _leaves_unexplained(self, decomposer: Decomposer) -> bool:
        """Tell whether the table has the row `unexplained` by default."""
        return decomposer.method == "stepwise" and not decomposer.view.without

    def _effects(self, index: int, change: Change) -> dict[str, np.ndarray]:
        """Return the columns of one series, each as an (effect, span) array."""
        series, estimate = self._fit.data.series[index], self._fit.estimates[index]
        own = Draws(series, series.years, as_one_draw(estimate.parameters))
        observed = partial(self._observed_changes, index, change)
        value = self._split([own], change, observed)[..., 0]
        if self._level is None:
            return {"value": value}
        draws = self._split([self._draws(index)], change, observed)
        return band_columns(band(draws, self._level)._replace(centre=value))

    def _observed_changes(self, index: int, change: Change) -> np.ndarray:
        series = self._fit.data.series[index]
        return observed_changes(series, change.years, change.decomposer, self._engine)[:, None]

    def _split(
        self, sources: list[Draws], change: Change, totals: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """Return (effect, span, draw) values. What they leave of the `totals` is unexplained."""
        values = change.decomposer.of_draws(sources, change.years, self._engine)
        if not change.unexplained:
            return values
        return np.concatenate([values, [totals() - values.sum(axis=0)]])

    def _draws(self, index: int) -> Draws:
        raise NotImplementedError

    def _report_gaps(self, found: list[dict[str, Any]], years: np.ndarray, step: Any) -> None:
        holes = [np.isnan(columns["value"]).any(axis=0) for columns in found]
        both = "both ends of every step" if step else f"both {years[0]} and {years[1]}"
        if np.all(holes):
            both = "both ends of any step" if step else both
            raise JaxmortError(f"No series has a fit for {both}. Choose fitted or forecast years.")
        pairs = zip(self._fit.data.series, holes, strict=True)
        if lacking := [series.name for series, own in pairs if own.any()]:
            warn(f"Without a fit for {both}, so left empty: {listing(lacking)}.")
