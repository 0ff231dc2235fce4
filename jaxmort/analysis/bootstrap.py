"""Bootstrap intervals for any model."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from jaxmort.analysis.draws import Bands, Draws, require_level
from jaxmort.analysis.fit import Fit
from jaxmort.analysis.intervals import Intervals
from jaxmort.analysis.resampling import Resampling
from jaxmort.analysis.schedules import measure_arrays
from jaxmort.analysis.view import View
from jaxmort.data.series import Series
from jaxmort.data.tables import tidy
from jaxmort.engine.engine import Engine
from jaxmort.errors import require_count, warn
from jaxmort.models.interface import Estimate
from jaxmort.numerics.status import usable


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Intervals):
    """The fit's own estimates, with `lower` and `upper` from the replicates."""

    _resampling: Resampling
    _failures: tuple[np.ndarray, ...]

    def __repr__(self) -> str:
        plan = self._resampling
        return f"Bootstrap({self.fit!r}; {plan.replicates} {plan.method} replicates)"

    def status(self) -> pd.DataFrame:
        """How many replicates of each solve failed. Intervals come from the others."""
        per_year, count = self.fit.model.per_year, self._resampling.replicates
        return tidy(
            (
                series,
                {"year": series.years if per_year else np.nan, "n_fits": count, "n_failed": failed},
            )
            for series, failed in zip(self.fit.data.series, self._failures, strict=True)
        )

    def _years(self, index: int) -> np.ndarray:
        return self.fit.data.series[index].years

    def _draws(self, index: int) -> Draws:
        series, found = self.fit.data.series[index], self.fit.estimates[index]
        parameters, _ = self._resampling.refits(self.fit.model, series, found, self._engine)
        return Draws(self._view, series, series.years, parameters)


def bootstrap(
    fit: Fit, replicates: int, level: float, seed: int, method: str, engine: Engine
) -> Bootstrap:
    require_count("replicates", replicates, 2)
    require_level(level)
    plan, view = Resampling(replicates, method, seed), View(fit.model)
    task = partial(_bootstrap_series, view, plan, level, engine)
    results = engine.map(task, list(fit._pairs()), f"Bootstrapping {fit.model.name}")
    schedules = fit._schedules()
    measures = measure_arrays(schedules, view.infant_rule, engine)
    centred = tuple(
        Bands(
            {
                name: band._replace(centre=found.parameters[name])
                for name, band in bands.parameters.items()
            },
            bands.rates._replace(centre=schedule.rates),
            bands.measures._replace(centre=values),
        )
        for (bands, _), found, schedule, values in zip(
            results, fit.estimates, schedules, measures, strict=True
        )
    )
    failures = tuple(failed for _, failed in results)
    lost = sum(
        (failed * usable(found.status)).sum()
        for failed, found in zip(failures, fit.estimates, strict=True)
    )
    if lost:
        warn(f"{lost} refits of {fit.model.name} failed and are left out of the intervals.")
    return Bootstrap(fit, level, view, engine, centred, plan, failures)


def _bootstrap_series(
    view: View, plan: Resampling, level: float, engine: Engine, pair: tuple[Series, Estimate]
) -> tuple[Bands, np.ndarray]:
    series, found = pair
    parameters, status = plan.refits(view.model, series, found, engine)
    bands = Draws(view, series, series.years, parameters).bands(level, engine)
    return bands, (~usable(status)).sum(axis=-1)
