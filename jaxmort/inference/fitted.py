"""A model with its data and its estimates: what bootstraps and forecasts start from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.core.requirements import group_name
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.series import Series
from jaxmort.demography.extension import kannisto_slope
from jaxmort.engine.engine import Engine
from jaxmort.errors import require_room
from jaxmort.inference.batch import estimate_groups
from jaxmort.inference.draws import Draws, as_one_draw
from jaxmort.inference.groups import Common, on_calendar
from jaxmort.inference.schedules import Schedule
from jaxmort.inference.view import View
from jaxmort.numerics.arrays import array_module
from jaxmort.numerics.gaps import interpolated


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    model: Model
    data: MortalityData
    estimates: tuple[Estimate, ...]
    _engine: Engine = field(default_factory=Engine)
    # The fit before any `select`. A series' results may depend on those fitted with it.
    _unselected: "FittedModel | None" = None

    @property
    def _whole(self) -> "FittedModel":
        return self._unselected or self

    @property
    def _with_company(self) -> "FittedModel":
        """The fit, with the series that `select` left out if its forecasts depend on them."""
        contract, whole = self.model.contract, self._whole
        is_related = contract.joint or any(contract.forecaster().companies(whole.data.series))
        return whole if is_related else self

    def _only(self, wanted: Sequence[Series]) -> Self:
        """Select the series that have the names of these."""
        pairs = {pair[0].name: pair for pair in self._pairs()}
        series, estimates = zip(*(pairs[each.name] for each in wanted), strict=True)
        data = replace(self.data, series=series)
        return replace(self, data=data, estimates=estimates, _unselected=self._whole)

    def _group_of(self, series: Series) -> list[tuple[Series, Estimate]]:
        """Return the series that were fitted together with this one, with their estimates."""
        across, pairs = self.model.contract.requirements.across, self._whole._pairs()
        key = (lambda each: group_name(each, across)) if across else (lambda each: each.name)
        return [pair for pair in pairs if key(pair[0]) == key(series)]

    @cached_property
    def _commons(self) -> dict[str, Common]:
        """The common part of a joint model, by the name of each series."""
        if self._unselected or self.model.contract.joint is None:
            return self._unselected._commons if self._unselected else {}
        return estimate_groups(self.model, self.data.series, self._engine)

    def _old_age_slopes(self, series: Series) -> Any:
        """Return the sexes' mean slope of the logits in each of a series' years, or None."""
        slopes = [
            on_calendar(
                kannisto_slope(array_module(fit.log_rates).exp(fit.log_rates), each.ages),
                each.years,
                series.years,
                np.nan,
            )
            for each, fit in self._whole._by_population[series.population]
            if each.ages == series.ages and each.sex != "total"
        ]
        if len(slopes) < 2:
            return None
        means = (slopes[0] + slopes[1]) / 2
        known = ~array_module(means).isnan(means)
        return array_module(means).where(known.any(), interpolated(means, known), np.nan)

    def _require_room_for(self, count: int, name: str) -> None:
        """Refuse a number of draws of the parameters that no ordinary machine could hold."""
        size = max(sum(value.size for value in each.parameters.values()) for each in self.estimates)
        advice = f"Ask for fewer {name}, or fit fewer years."
        require_room(f"{count:,} {name} of one series", count * size, advice)

    def _pairs(self) -> Iterator[tuple[Series, Estimate]]:
        return zip(self.data.series, self.estimates, strict=True)

    def _schedules(self, view: View) -> list[Schedule]:
        return [self._schedule(index, view) for index in range(len(self.data))]

    def _schedule(self, index: int, view: View) -> Schedule:
        """Return one series' fitted rates, as the view reads them."""
        series, estimate, uncut = self.data.series[index], self.estimates[index], view.uncut
        rates = np.exp(estimate.log_rates)
        if not view.is_plain:
            slopes = self._old_age_slopes(series)
            draws = Draws(
                series, series.years, as_one_draw(estimate.parameters), old_age_slopes=slopes
            )
            rates = draws.rates(uncut, self._engine)[..., 0]
        return Schedule(series, uncut.ages(series.ages), series.years, rates).from_age(view.age)

    @cached_property
    def _by_population(self) -> dict[str, list[tuple[Series, Estimate]]]:
        pairs: dict[str, list[tuple[Series, Estimate]]] = {}
        for pair in self._pairs():
            pairs.setdefault(pair[0].population, []).append(pair)
        return pairs
