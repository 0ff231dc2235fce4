"""Bootstrap intervals for any model."""

from typing import ClassVar

import pandas as pd

from jaxmort import limits
from jaxmort.engine.engine import Engine
from jaxmort.errors import require_count, warn
from jaxmort.inference.bands import Band, require_level
from jaxmort.inference.bootstrap import Refits, Resampling
from jaxmort.inference.dispersion import warn_of_overdispersion
from jaxmort.inference.schedules import measure_arrays
from jaxmort.inference.view import View
from jaxmort.numerics.status import usable
from jaxmort.results.intervals import Intervals, Source


class Bootstrap(Intervals[Source]):
    """The fit's own estimates, with `lower` and `upper` from the replicates."""

    _kind: ClassVar[str] = "bootstrap"
    _centred_on_fit: ClassVar[bool] = True

    def __repr__(self) -> str:
        return f"Bootstrap({self.fit!r}; {self._summaries[0].notes['n_fits']} replicates)"

    def status(self) -> pd.DataFrame:
        """Count the replicates of each solve that failed. The intervals come from the others.

        Returns:
            `year, n_fits, n_failed`.

        Examples:
            >>> table = fit.bootstrap(10).status()
        """
        return self._notes_by_solve()

    def _parameter_bands(self, index: int) -> dict[str, Band]:
        estimates, bands = self.fit.estimates[index].parameters, super()._parameter_bands(index)
        return {name: band._replace(centre=estimates[name]) for name, band in bands.items()}

    def _bands(self, table: str, view: View) -> list[Band]:
        schedules = self.fit._schedules(view)
        centres = [each.rates for each in schedules]
        if table == "measures":
            centres = measure_arrays(schedules, view.infant_rule, self._engine, view.until)
        pairs = zip(super()._bands(table, view), centres, strict=True)
        return [band._replace(centre=centre) for band, centre in pairs]


def bootstrap_of(fit: Source, plan: Resampling, level: float, engine: Engine) -> Bootstrap[Source]:
    require_count("replicates", plan.replicates, 2, limits.DRAWS)
    require_level(level)
    fit._require_room_for(plan.replicates, "replicates")
    result = Bootstrap._run(fit, level, Refits.of(fit, plan), View(fit.model), engine)
    lost = sum(
        (summary.notes["n_failed"] * usable(estimate.status)).sum()
        for summary, estimate in zip(result._summaries, fit.estimates, strict=True)
    )
    if lost:
        warn(f"{lost} refits of {fit.model.name} failed and are left out of the intervals.")
    if plan.method == "poisson":
        warn_of_overdispersion(fit, "a Poisson bootstrap")
    return result
