"""The calibration of a whole forecast, and its result."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.tables import Block, html_summary, tidy
from jaxmort.errors import JaxmortError, listing, quietly, warn
from jaxmort.forecasting.assumptions import Assumptions, require_free
from jaxmort.inference.bands import median
from jaxmort.inference.calibration import MET
from jaxmort.models.continuous_options import continuous_options
from jaxmort.numerics.status import Status, status_words
from jaxmort.results.forecast import Forecast, checked
from jaxmort.results.forecast_search import Found, Search
from jaxmort.results.targets import Target


@dataclass(frozen=True, eq=False, repr=False)
class ForecastCalibration:
    """`forecast` is an ordinary `Forecast`, which meets the targets or comes nearest to them."""

    forecast: Forecast[Any]
    _initial: Forecast[Any]
    _searches: list[tuple[Search, Found]]
    _targets: pd.DataFrame

    def __repr__(self) -> str:
        return f"ForecastCalibration({self.forecast!r})"

    def _repr_html_(self) -> str:
        return html_summary(self, self.targets() if len(self._targets) else self.status())

    def _each(self) -> Iterator[tuple[int, Search, Found]]:
        for search, found in self._searches:
            yield from ((index, search, found) for index in search.paths)

    def status(self) -> pd.DataFrame:
        """Tell how each search ended. `weak` marks one whose nearest values miss the targets.

        Returns:
            `status, iterations, evaluations, loss`, for each series that was calibrated.

        Examples:
            >>> table = calibrated.status()
        """
        missed = self._targets[~self._targets["met"]]
        names, blocks = set(missed["population"] + " " + missed["sex"]), []
        for index, search, (_, status, losses, evaluations) in self._each():
            series = self.forecast.fit.data.series[index]
            if series.name in names:
                status = max(status, Status.WEAK)
            elif search.loss is None:
                status = Status.CONVERGED
            row = {"status": status_words(status), "iterations": len(losses) - 1}
            blocks.append((series, row | {"evaluations": evaluations, "loss": losses[-1]}))
        return tidy(blocks)

    def history(self) -> pd.DataFrame:
        """Give the loss after each step.

        Returns:
            `step, loss`.

        Examples:
            >>> table = calibrated.history()
        """
        series = self.forecast.fit.data.series
        return tidy(
            (series[index], {"step": np.arange(len(found.losses)), "loss": np.array(found.losses)})
            for index, _, found in self._each()
        )

    def targets(self) -> pd.DataFrame:
        """Set each target beside the forecast's value, before and after the calibration.

        Returns:
            `measure`, where it is taken, `quantile, target, initial, value, met`.

        Examples:
            >>> table = calibrated.targets()
        """
        return self._targets.copy()

    def parameters(self) -> pd.DataFrame:
        """Give the freed assumptions, before and after the calibration.

        Each `price_of_risk` is the mean of one of the independent standard normal shocks, of which
        the first drives the model's first trend. It has the sign of that trend's change. The
        `drift` that follows is the mean yearly change of a parameter's median. `volatility` is a
        factor.

        Returns:
            `parameter, of, initial, value`, where `of` names a parameter or numbers the values.

        Examples:
            >>> table = calibrated.parameters()
        """
        blocks: list[Block] = []
        for index, search, found in self._each():
            series = self.forecast.fit.data.series[index]
            rows: list[tuple[Any, ...]] = []
            for part, values in search.assumptions.values(found.point):
                if part.series in (None, index):
                    pairs = zip(part.start.ravel(), values.ravel(), strict=True)
                    first = 1 + sum(row[0] == part.name for row in rows)
                    rows += [(part.name, str(at), *pair) for at, pair in enumerate(pairs, first)]
            if any(row[0] == "price_of_risk" for row in rows):
                before, after = (_drifts(each, index) for each in (self._initial, self.forecast))
                rows = [("drift", name, before[name], after[name]) for name in after] + rows
            columns = map(np.array, zip(*rows, strict=True))
            blocks.append(
                (series, dict(zip(("parameter", "of", "initial", "value"), columns, strict=True)))
            )
        return tidy(blocks)


def _drifts(forecast: Forecast[Any], index: int) -> dict[str, float]:
    draws, declared = forecast._draws(index).from_jump_off(), forecast.fit.model.contract.parameters
    return {
        name: float(
            np.diff(median(draws.parameters[name][np.array([0, -1])]))[0] / np.ptp(draws.years)
        )
        for name in declared.shown
        if declared.axes[name] == ("year",) and name in draws.parameters
    }


def calibrated_forecast(
    forecast: Forecast[Any],
    names: Sequence[str],
    targets: list[Target],
    loss: Callable[..., Any] | None,
    max_steps: int,
    tolerance: float,
) -> ForecastCalibration:
    engine, count = forecast._engine, len(forecast.fit.data)
    paths = {index: forecast._paths(index) for index in range(count)}
    require_free(names, paths[0], engine)
    if set(names) == {"volatility"} and loss is None and {t.quantile for t in targets} == {0.5}:
        raise JaxmortError("The volatility does not move a median. Give a target with a quantile.")
    initial = [float(target.reached_by(forecast)) for target in targets]
    _require_values(forecast, targets, initial)
    searches = []
    for group in _groups(forecast, names, targets, loss is not None):
        own = {index: paths[index] for index in group}
        aims = [target for target in targets if target.series in group]
        searches.append(Search(forecast, own, Assumptions.of(names, own, engine), aims, loss))

    def task(search: Search) -> Found:
        return quietly(partial(search.run, max_steps, tolerance))

    results, fit = (
        list(zip(searches, engine.local.map(task, searches, "Calibrating"), strict=True)),
        forecast.fit,
    )
    for search, found in results:
        fit, moved = search.at(found.point, engine)
        paths |= moved
    view = replace(forecast._view, model=fit.model)
    final = checked(Forecast._run(fit, forecast.level, list(paths.values()), view, engine))
    result = ForecastCalibration(final, forecast, results, _target_table(final, targets, initial))
    _warn_of_misses(result, targets, loss is not None)
    return result


def _require_values(forecast: Forecast[Any], targets: list[Target], values: list[float]) -> None:
    """Raise an error if a target has no value in the forecast.

    A forecast that has failed is no mistake in the call, and is reported by its status.
    """
    has_failed = forecast.status().eval("2 * n_failed >= n_paths").to_numpy()
    for target, value in zip(targets, values, strict=True):
        if not np.isfinite(value) and not has_failed[target.series]:
            name = forecast.fit.data.series[target.series].name
            raise JaxmortError(f"The forecast of {name} has no {target.measure} at {target.where}.")


def _groups(
    forecast: Forecast[Any], names: Sequence[str], targets: list[Target], has_loss: bool
) -> list[list[int]]:
    """Search for each series apart, unless a model's options or a contract tie them together."""
    every = list(range(len(forecast.fit.data)))
    has_options = bool(continuous_options(forecast.fit.model).keys() & set(names))
    if has_options or any("second_sex" in target.where for target in targets):
        return [every]
    aimed = {target.series for target in targets}
    return [[index] for index in every if has_loss or index in aimed]


def _target_table(
    forecast: Forecast[Any], targets: list[Target], initial: list[float]
) -> pd.DataFrame:
    series, columns = forecast.fit.data.series, ["target", "initial", "value"]
    places = pd.DataFrame([target.where for target in targets])
    labels = [
        (series[each.series].population, series[each.series].sex, each.measure) for each in targets
    ]
    values = [
        (each.quantile, each.value, before, float(each.reached_by(forecast)))
        for each, before in zip(targets, initial, strict=True)
    ]
    table = pd.concat(
        [
            pd.DataFrame(labels, columns=["population", "sex", "measure"], dtype=str),
            places,
            pd.DataFrame(values, columns=["quantile", *columns]),
        ],
        axis=1,
    )
    return table.assign(met=((table["value"] / table["target"]).astype(float) - 1).abs() < MET)


def _warn_of_misses(result: ForecastCalibration, targets: list[Target], has_loss: bool) -> None:
    nearest = [
        f"{row.value:.5g} for {row.target:g} ({target.label(result.forecast)})"
        for row, target in zip(result.targets().itertuples(), targets, strict=True)
        if not row.met
    ]
    if nearest:
        cause = " Beside a loss, they are only a penalty." * has_loss
        warn(
            f"Not all targets were met.{cause} The nearest values found are {listing(nearest, 4)}."
        )
    troubled = result.status().query("status not in ('converged', 'weak')")
    if len(troubled) and has_loss:
        names = listing(
            f"{row.population} {row.sex} ({row.status})" for row in troubled.itertuples()
        )
        warn(f"The calibration has not converged for {names}.")
