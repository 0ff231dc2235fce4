"""A model with its data and its estimates: what bootstraps and forecasts start from."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.series import Series
from jaxmort.engine.engine import Engine
from jaxmort.inference.draws import Draws, as_one_draw
from jaxmort.inference.schedules import Schedule
from jaxmort.inference.view import View


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    model: Model
    data: MortalityData
    estimates: tuple[Estimate, ...]
    _engine: Engine = field(default_factory=Engine)

    def _pairs(self) -> Iterator[tuple[Series, Estimate]]:
        return zip(self.data.series, self.estimates, strict=True)

    def _schedules(self, view: View) -> list[Schedule]:
        def one(series: Series, estimate: Estimate) -> Schedule:
            rates = np.exp(estimate.log_rates)
            if not view.is_plain:
                draws = Draws(series, series.years, as_one_draw(estimate.parameters))
                rates = draws.evaluate(uncut, slice(None), self._engine)[0][..., 0]
            return Schedule(series, uncut.ages(series.ages), series.years, rates).from_age(view.age)

        uncut = view.uncut
        return [one(*pair) for pair in self._pairs()]
