"""`calibrate`, and its result."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import optax
import pandas as pd
from jaxtyping import Array

from jaxmort import limits
from jaxmort.arguments import SAME
from jaxmort.core.options import as_names
from jaxmort.data.series import Series
from jaxmort.data.tables import html_summary, tidy
from jaxmort.demography.measures import MEASURES
from jaxmort.demography.whole_table import Reading
from jaxmort.engine.blas import load_lapack
from jaxmort.errors import (
    JaxmortError,
    keywords_checked,
    listed_years,
    listing,
    require_choice,
    require_count,
    warn,
)
from jaxmort.inference.calibration import (
    LBFGS,
    Calibrated,
    calibrate_series,
    calibration_problem,
)
from jaxmort.inference.schedules import Schedule
from jaxmort.numerics.status import Status, status_words, usable
from jaxmort.results.fit import Fit
from jaxmort.results.forecast import Forecast
from jaxmort.results.forecast_calibration import calibrated_forecast
from jaxmort.results.tables import check_readings, measures_table, parameter_blocks, rates_table
from jaxmort.results.targets import listed_targets


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Where a calibration failed, its parameters and rates are NaN."""

    fit: Fit
    _years: list[np.ndarray]
    _results: list[Calibrated]

    def __repr__(self) -> str:
        return f"Calibration({self.fit!r})"

    def _repr_html_(self) -> str:
        return html_summary(self, self.status())

    def _each(self) -> Iterator[tuple[Series, np.ndarray, Calibrated]]:
        return zip(self.fit.data.series, self._years, self._results, strict=True)

    def status(self) -> pd.DataFrame:
        """Say how each search ended. `weak` marks one that converged but misses the targets.

        Returns:
            `status, iterations, loss`.

        Examples:
            >>> table = calibration.status()
        """
        blocks = []
        for series, _, (search, *_) in self._each():
            status = status_words(search.status)
            row = {"status": status, "iterations": search.steps, "loss": search.loss}
            blocks.append((series, row))
        return tidy(blocks)

    def history(self) -> pd.DataFrame:
        """List the loss after each step.

        Returns:
            `step, loss`.

        Examples:
            >>> table = calibration.history()
        """
        return tidy(
            (series, {"step": np.arange(int(search.steps) + 1), "loss": losses[: search.steps + 1]})
            for series, _, (search, losses, *_) in self._each()
        )

    def parameters(self) -> pd.DataFrame:
        """Return the calibrated parameters.

        A cohort index is given by age and year, since each cell's value may have moved.

        Returns:
            `parameter, year, age, value`.

        Examples:
            >>> table = calibration.parameters()
        """
        declared = self.fit.model.contract.parameters
        axes = {**declared.axes} | dict.fromkeys(declared.by_cohort, ("age", "year"))
        return tidy(
            block
            for series, years, result in self._each()
            for block in parameter_blocks(series, years, axes, {"value": result.parameters})
        )

    def _schedules(self) -> list[Schedule]:
        return [
            Schedule(series, series.ages, years, np.exp(result.log_rates))
            for series, years, result in self._each()
        ]

    def rates(self) -> pd.DataFrame:
        """Return the calibrated rates.

        Returns:
            `year, age, rate`.

        Examples:
            >>> table = calibration.rates()
        """
        return rates_table(self._schedules())

    def measures(self) -> pd.DataFrame:
        """Return the measures of the calibrated rates.

        Returns:
            `year, measure, value, age`.

        Examples:
            >>> table = calibration.measures()
        """
        return measures_table(self._schedules(), "andreev-kingkade", self.fit._engine)


@keywords_checked
def calibrate(
    fit: Fit | Forecast[Any],
    free: str | Iterable[str],
    *,
    targets: Any = None,
    loss: Callable[[Any], Array] | None = None,
    years: int | Iterable[int] | None = None,
    optimiser: optax.GradientTransformation | None = None,
    max_steps: int = 500,
    tolerance: float = 1e-7,
    threads: int | None = SAME,
    chunk_size: int | None = SAME,
    progress: bool | None = SAME,
    device: Any = SAME,
    client: Any = SAME,
) -> Any:
    """Move a fit's parameters or a forecast's assumptions, to meet targets or to lower a loss.

    It minimises the loss plus the squared relative distance to the targets, by their gradients.

    Args:
        fit: The `Fit` or the `Forecast` to start from.
        free: What to move. For a fit, the names of parameters. For a forecast, `"drift"`,
            `"volatility"` or continuous options of the model, such as `"smoothing"`.
        targets: By measure: a number, one for each of the years, or a dict of those by
            `(population, sex)`. A forecast also takes `{year: value}` by measure, or rows with a
            `measure`, a `value`, a `year` or a `cohort`, and perhaps a `population`, a `sex`, an
            `age` and a `quantile`, which may be `"mean"`. The measure may then be `"annuity"` or
            `"insurance"`, with the terms of that method.
        loss: A function of one series' candidate, which has `parameters`, `log_rates`, `ages` and
            `years`. That of a fit also has `initial`, `deaths` and `exposures`. That of a forecast
            has a `population` and a `sex`, and a last axis of paths.
        years: Those to calibrate; by default the last. In a fit, a year after the data starts from
            the last one's values, but time and a cohort index take those of the central forecast.
        optimiser: For a fit, any of Optax's. The default is L-BFGS.
        max_steps: The most steps to take.
        tolerance: The size of the gradient at which to stop.

    Returns:
        A `Calibration` for a fit, and a `ForecastCalibration` for a forecast.

    Examples:
        >>> result = jm.calibrate(fit, "kappa", targets={"life_expectancy": 85})
        >>> result = jm.calibrate(forecast, "drift", targets={"life_expectancy": {2040: 85}})
        >>> table = result.forecast.measures()
    """
    has_targets = isinstance(targets, Sized) and len(targets) > 0
    if not isinstance(fit, Fit | Forecast) or not (
        callable(loss) or (loss is None and has_targets)
    ):
        raise JaxmortError("calibrate needs a Fit or a Forecast, and targets or a loss function.")
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < np.inf:
        raise JaxmortError(f"tolerance is a small positive number, not {tolerance!r}.")
    require_count("max_steps", max_steps, 1, limits.SEARCH_STEPS)
    engine = fit._engine.changed(
        threads=threads, chunk_size=chunk_size, progress=progress, device=device, client=client
    )
    wanted, names = None, as_names(free)
    if years is not None:
        wanted = np.array(listed_years("years", list(years) if type(years) is tuple else years))
        require_count("The number of years", wanted.size)
    if isinstance(fit, Forecast):
        if optimiser is not None:
            raise JaxmortError("optimiser= is for a fit. A forecast's calibration has its own.")
        aims = listed_targets([] if targets is None else targets, wanted, fit)
        return calibrated_forecast(
            replace(fit, _engine=engine), names, aims, loss, max_steps, tolerance
        )
    model = fit.model
    if not isinstance(targets, Mapping | None):
        raise JaxmortError("The targets of a fit are by measure, as in {'life_expectancy': 85}.")
    if {"drift", "volatility"} & set(names) - set(model.contract.parameters.shown):
        raise JaxmortError("drift and volatility belong to a forecast: calibrate fit.forecast(to).")
    for name in names or [""]:
        require_choice("parameter", name, model.contract.parameters.shown)
    for name in targets or ():
        require_choice("measure", name, MEASURES)
    check_readings(Reading(series.ages) for series in fit.data.series if targets)
    problems = [
        calibration_problem(model, series, estimate.parameters, wanted, targets or {})
        for series, estimate in fit._pairs()
    ]
    task = partial(calibrate_series, model, names, loss, optimiser or LBFGS, max_steps, tolerance)
    load_lapack()
    results = engine.map(task, problems, "Calibrating")
    for (series, estimate), (search, *_) in zip(fit._pairs(), results, strict=True):
        if (
            search.steps == 0
            and search.status == Status.NOT_FINITE
            and usable(estimate.status).all()
        ):
            raise JaxmortError(
                f"The loss or its gradient is not finite at the start, for {series.name} (loss "
                f"{search.loss}). Check it for logarithms of zero, and for missing cells or years."
            )
    troubled = [
        series.name
        for series, (search, *_) in zip(fit.data.series, results, strict=True)
        if search.status != Status.CONVERGED
    ]
    if troubled:
        warn(
            f"The calibration failed or missed its targets for {listing(troubled)}. See its status."
        )
    return Calibration(fit, [np.asarray(problem[1].years, int) for problem in problems], results)
