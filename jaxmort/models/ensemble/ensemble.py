"""The ensemble model."""

import functools
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Forecaster, History, Trend, last_true
from jaxmort.core.model import Model
from jaxmort.core.options import as_names
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.requirements import ACROSS, Requirements
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.demography.closing import closed_rates
from jaxmort.demography.life_table import life_table
from jaxmort.errors import JaxmortError, require_choice
from jaxmort.models.catalogue import SINGLE_MODELS, model_class
from jaxmort.models.ensemble.forecaster import SteeredForecaster
from jaxmort.models.ensemble.level import RECENT_YEARS
from jaxmort.models.ensemble.profile import Profile
from jaxmort.models.smoothing.age_spline import require_ages
from jaxmort.numerics.gaps import interpolated
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.status import worst

_MEMBER_HORIZON = 20
# The weight of each earlier year, relative to the next, in a year's age pattern.
_MEMORY = 0.6
# At one age. Where many die, the year's own deaths then decide.
_MOST_BORROWED_DEATHS = 100.0
# In standard errors. Earlier years that miss the year's deaths by this much count half.
_DOUBTFUL_SURPRISE = 2.5


class Ensemble(Model):
    """Combines the `members`' age patterns of decline, and steers their pace to a life expectancy
    whose trend is drawn towards that of the other populations in the fit.

    `sharing` is the weight on those peers. The sexes share their paths, and the gap between them
    settles. `across="sex"` takes nothing from other populations, and `"population"` nothing from
    the other sex. Shocks are kept out of the trend, and the intervals are sized by back-tests
    within the fitted years.
    """

    name: ClassVar[str] = "ensemble"
    takes_open_cohorts: ClassVar[bool] = False
    needs_regular_years: ClassVar[bool] = True
    shares: ClassVar[tuple[str, ...]] = ("sharing",)
    members: Any = eqx.field(
        default=("poisson-lee-carter", "lee-carter", "coda"), static=True, converter=as_names
    )
    sharing: Any = eqx.field(
        default=0.8,
        converter=lambda value: value if isinstance(value, Array) else np.asarray(value, float),
    )
    across: str = eqx.field(default="all", static=True)

    def __check_init__(self) -> None:
        require_choice("across", self.across, ACROSS)
        if not isinstance(self.sharing, Array) and not 0 <= self.sharing <= 1:
            raise JaxmortError(f"sharing must lie between 0 and 1, not {self.sharing}.")
        names = all(isinstance(member, str) and member != self.name for member in self.members)
        if (
            not self.members
            or not names
            or any(_by_name(name)[2].reads_data for name in self.members)
        ):
            raise JaxmortError("members are the names of models that forecast by time series.")

    @property
    def _members(self) -> list[Model]:
        return [_by_name(name)[0] for name in self.members]

    @property
    def least_years(self) -> int:
        return 10

    @property
    def contract(self) -> Contract:
        usual = super().contract

        def check_series(series: Series) -> None:
            for name in self.members:
                _by_name(name)[1].check_series(series)

        return replace(
            usual,
            requirements=replace(usual.requirements, check_series=check_series),
            forecaster=partial(SteeredForecaster, self.sharing, peers_across=self.across),
        )

    def trends(self) -> list[Trend]:
        return []

    def axes(self) -> dict[str, Axes]:
        return {
            "life_expectancy": ("year",),
            "decline": ("age",),
            "_curve": ("basis", "year"),
            "_decline": ("basis",),
        }

    def check(self, ages: Ages) -> None:
        require_ages(self.name, ages, 8)
        for member in self._members:
            member.check(ages)

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        used, ages = surface.has_data, surface.ages
        recent = used & (jnp.cumsum(used[::-1])[::-1] <= RECENT_YEARS)
        cells = (
            jnp.where(recent, each, jnp.nan) for each in (surface.raw_deaths, surface.raw_exposures)
        )
        lately = replace(surface, raw_deaths=next(cells), raw_exposures=next(cells))
        fitted, declines, statuses = map(
            jnp.stack, zip(*(_member(each, lately) for each in self._members), strict=True)
        )
        # A flagged member counts only if no other is better.
        best = statuses == statuses.min()
        mean, decline = (
            jnp.tensordot(best / best.sum(), jnp.nan_to_num(each), 1) for each in (fitted, declines)
        )
        mean = interpolated(mean, recent)

        # A year's age pattern also draws on the years before it, moved by the members' change.
        lags = np.arange(used.size) - np.arange(used.size)[:, None]
        memory = np.where(lags > 0, _MEMORY ** np.abs(lags), 0)
        earlier = surface.deaths @ memory
        exposed = (surface.exposures * jnp.exp(mean)) @ memory * jnp.exp(-mean)
        expected = surface.exposures * earlier / (exposed + 1e-9)
        surprise = (surface.deaths - expected) ** 2 / (expected + 1) / _DOUBTFUL_SURPRISE**2
        trust = 1 / (1 + earlier / _MOST_BORROWED_DEATHS) / (1 + surprise**2)
        deaths, exposures = surface.deaths + trust * earlier, surface.exposures + trust * exposed
        profile = Profile(ages)
        curves, status, ed = map_columns(profile.fit, deaths * used, exposures * used, batch=140)
        coefficients = profile.smoothed(decline)
        rates = jnp.where(
            surface.missing | ~used, jnp.exp(mean), closed_rates(surface.deaths, surface.exposures)
        )
        parameters = {
            "life_expectancy": life_table(rates, ages, surface.male_share).ex[0],
            "decline": profile.basis @ coefficients,
            "_curve": curves,
            "_decline": coefficients,
        }
        status = worst(status * used, statuses.min())
        return Solved(parameters, status, jnp.array(0), (1 - _MEMORY) * ed @ used + len(ages))

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return jnp.matmul(Profile(ages).basis, parameters["_curve"])


@functools.cache
def _by_name(name: str) -> tuple[Model, Requirements, Forecaster]:
    member = model_class(name, SINGLE_MODELS)()
    return member, member.contract.requirements, member.contract.forecaster()


def _member(model: Model, surface: Surface) -> tuple[Array, Array, Array]:
    """A member's fitted log rates, its central forecast's yearly decline by age, and its status."""
    solved = model.solve(surface, None)
    used = surface.has_data
    contract = model.contract
    paths, status = contract.forecaster().central(History(solved.parameters, used), _MEMBER_HORIZON)
    future = contract.path_log_rates(solved.parameters, paths, surface.ages)[:, -1]
    fitted = jnp.where(used, model.log_rates(solved.parameters, surface.ages), 0)
    decline = (fitted[:, last_true(used)] - future[:, 0]) / _MEMBER_HORIZON
    return fitted, decline, worst(solved.status * (used if model.per_year else 1), status)
