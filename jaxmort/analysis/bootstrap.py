"""Bootstrap intervals for any model."""

from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.decomposition import decompose
from jaxmort.analysis.draws import Band, Bands
from jaxmort.analysis.fit import Fit
from jaxmort.analysis.intervals import Intervals
from jaxmort.analysis.resampling import Resampling
from jaxmort.analysis.schedules import measure_arrays
from jaxmort.analysis.view import View
from jaxmort.data.tables import tidy
from jaxmort.engine.engine import Engine
from jaxmort.errors import require_count, warn
from jaxmort.numerics.status import usable


class Bootstrap(Intervals):
    """The fit's own estimates, with `lower` and `upper` from the replicates."""

    def __repr__(self) -> str:
        return f"Bootstrap({self.fit!r}; {self._summaries[0].notes['n_fits']} replicates)"

    def status(self) -> pd.DataFrame:
        """How many replicates of each solve failed. Intervals come from the others."""
        return tidy(
            (series, {"year": series.years if self.fit.model.per_year else np.nan, **summary.notes})
            for series, summary in zip(self.fit.data.series, self._summaries, strict=True)
        )

    def decompose(self, start: int, end: int, **options: Any) -> pd.DataFrame:
        """`Fit.decompose`, with intervals."""
        return decompose(self.fit, start, end, self, **options)

    def _parameter_bands(self, index: int) -> dict[str, Band]:
        estimates, bands = self.fit.estimates[index].parameters, super()._parameter_bands(index)
        return {name: band._replace(centre=estimates[name]) for name, band in bands.items()}

    def _bands(self, view: View) -> list[Bands]:
        schedules = self.fit._schedules(view)
        measures = measure_arrays(schedules, view.infant_rule, self._engine)
        return [
            Bands(bands.rates._replace(centre=each.rates), bands.measures._replace(centre=values))
            for bands, each, values in zip(super()._bands(view), schedules, measures, strict=True)
        ]


def bootstrap(fit: Fit, plan: Resampling, level: float, engine: Engine) -> Bootstrap:
    require_count("replicates", plan.replicates, 2)
    result = Bootstrap._run(fit, level, plan, View(fit.model), engine)
    lost = sum(
        (summary.notes["n_failed"] * usable(found.status)).sum()
        for summary, found in zip(result._summaries, fit.estimates, strict=True)
    )
    if lost:
        warn(f"{lost} refits of {fit.model.name} failed and are left out of the intervals.")
    return result
