"""The ensemble model."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Forecaster, History, ModelError, Trend, last_true
from jaxmort.core.model import Model
from jaxmort.core.options import as_names
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.requirements import ACROSS, Requirements
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.demography.whole_table import ends_too_early
from jaxmort.errors import JaxmortError, listing, require_choice, warn
from jaxmort.models.catalogue import SINGLE_MODELS, model_class
from jaxmort.models.ensemble.estimation import estimated_reference
from jaxmort.models.ensemble.forecaster import ReferenceForecaster
from jaxmort.models.ensemble.profile import Profile
from jaxmort.models.ensemble.reference import UNITS, Reference, is_world_shock, world
from jaxmort.models.ensemble.steering import observed_expectancy
from jaxmort.models.smoothing.age_spline import require_ages
from jaxmort.numerics.gaps import interpolated
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.status import worst

_MEMBERS = ("poisson-lee-carter", "lee-carter", "coda")
# The default weight of the reference against a series' own past. No value that was tried did
# clearly better in the tuning back-tests.
_SHARING = 0.8
# The members' decline is their mean over this many steps of their forecast.
_MEMBER_HORIZON = 20
# In a year's age pattern, each earlier year has this weight relative to the next. That steadies the
# ages with few deaths.
_MEMORY = 0.6
# At most this many deaths are borrowed at one age, so where many die the year's own deaths decide.
_MOST_BORROWED_DEATHS = 100.0
# Earlier years count half if they miss the year's deaths by this many standard errors.
_DOUBTFUL_SURPRISE = 2.5


def _as_reference(given: Any) -> Any:
    """Summarise a group's data once. A saved fit holds that summary as a mapping."""
    if hasattr(given, "series"):  # This is a MortalityData, which models do not import.
        given = vars(estimated_reference(given.series, is_world_shock))
    if isinstance(given, Mapping) and given.keys() == {*UNITS, "years", "edges"}:
        arrays = {name: np.asarray(value) for name, value in given.items() if name != "edges"}
        return arrays | {"edges": tuple(map(float, given["edges"]))}
    if given is not None and (not isinstance(given, str) or given != "world"):
        raise JaxmortError(
            f"reference is 'world', None or a MortalityData, not {given!r}. To learn from the "
            "populations that you fit, give those data."
        )
    return given


class Ensemble(Model):
    """An ensemble that combines its `members`' age patterns of decline, and steers their pace to a
    life expectancy that gains what a `reference` has gained at the same level.

    The reference is a summary of the `"world"` that comes with jaxmort, a `MortalityData` of your
    own, or None for each population's own trend. `sharing` is its weight against the series' own
    past. The sexes share their paths and the gap between them settles, unless
    `across="population"`. With
    `regions` the populations are the parts of one nation: each follows its course, at a bounded
    distance.
    """

    name: ClassVar[str] = "ensemble"
    takes_open_cohorts: ClassVar[bool] = False
    needs_regular_years: ClassVar[bool] = True
    shares: ClassVar[tuple[str, ...]] = ("sharing",)
    forecast_error: ClassVar[ModelError] = ModelError(0.0099, 0.0094, 1)
    members: Any = eqx.field(default=_MEMBERS, static=True, converter=as_names)
    sharing: Any = eqx.field(
        default=_SHARING,
        converter=lambda value: value if isinstance(value, Array) else np.asarray(value, float),
    )
    across: str = eqx.field(default="all", static=True)
    reference: Any = eqx.field(default="world", converter=_as_reference)
    regions: bool = eqx.field(default=False, static=True)

    def __check_init__(self) -> None:
        if self.reference is None and (isinstance(self.sharing, Array) or self.sharing != _SHARING):
            raise JaxmortError("sharing is the weight on a reference, and reference=None has none.")
        require_choice("across", self.across, ACROSS)
        if self.regions and self.across != "all":
            raise JaxmortError("regions=True does not go with across=.")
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
    def least_years(self) -> int:
        return 5

    @property
    def contract(self) -> Contract:
        usual = super().contract

        def check_series(series: Series) -> None:
            dropped = set(self.members) - set(self._members_for(series.counted))
            if dropped and self.members != _MEMBERS:
                warn(f"With rates alone, the ensemble leaves out {listing(sorted(dropped))}.")
            for name in self._members_for(series.counted):
                _by_name(name)[1].check_series(series)

        needs_counts = self.regions or not self._members_for(counted=False)
        checks = replace(usual.requirements, check_series=check_series, needs_counts=needs_counts)
        return replace(usual, requirements=checks, forecaster=self._forecaster)

    def _members_for(self, counted: bool) -> list[str]:
        return [name for name in self.members if counted or not _by_name(name)[1].needs_counts]

    def _forecaster(self) -> Forecaster:
        given = self.reference
        return ReferenceForecaster(
            world() if given == "world" else given and Reference(**given),
            self.sharing,
            pairs_sexes=self.across != "population",
            regions=self.regions,
            error=self.forecast_error,
            # Its fitted rates are the observed ones, smoothed over age.
            jump_off="fitted",
        )

    def without_reference(self) -> Model | None:
        if self.reference is None:
            return None
        return replace(self, reference=None, sharing=_SHARING)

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
        for name in self.members:
            _by_name(name)[0].check(ages)
        if ends_too_early(ages):
            warn(
                f"The ages {ages} end early, so the ensemble's parameter life_expectancy is only "
                "an index, in which the last rate holds at all higher ages."
            )
        if self.across == "sex":
            warn(
                "across='sex' has no effect. To take nothing from other populations, give "
                "reference=None and leave it out."
            )
        if isinstance(self.reference, dict) and ages.first < self.reference["edges"][0]:
            raise JaxmortError(
                f"The reference begins at age {self.reference['edges'][0]:g}, above the data's "
                f"ages ({ages}). Select the same ages in both."
            )

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        used, ages = surface.has_data, surface.ages
        members = [
            _member(_by_name(name)[0], surface) for name in self._members_for(surface.counted)
        ]
        fitted, declines, statuses = map(jnp.stack, zip(*members, strict=True))
        # A flagged member counts only if no other is better.
        best = statuses == statuses.min()
        mean, decline = (
            jnp.tensordot(best / best.sum(), jnp.nan_to_num(each), 1) for each in (fitted, declines)
        )
        mean = interpolated(mean, used)
        profile = Profile(ages)
        if surface.counted:
            pooled = _with_earlier_years(surface, mean)
            curves, status, ed = map_columns(
                profile.fit, *(each * used for each in pooled), batch=140
            )
            ed = (1 - _MEMORY) * ed @ used
        else:
            curves, status = profile.through(surface.log_rates), jnp.array(0)
            ed = 1.0 * min(len(curves), len(ages)) * used.sum()
        coefficients = profile.smoothed(decline)
        parameters = {
            "life_expectancy": observed_expectancy(surface),
            "decline": profile.basis @ coefficients,
            "_curve": curves,
            "_decline": coefficients,
        }
        status = worst(status * used, statuses.min())
        return Solved(parameters, status, jnp.array(0), ed + len(ages))

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return jnp.matmul(Profile(ages).basis, parameters["_curve"])


def _with_earlier_years(surface: Surface, mean: Array) -> tuple[Array, Array]:
    """Add to each year's counts some of those before it, moved by the members' `mean` log rates."""
    lags = np.arange(surface.years.size) - np.arange(surface.years.size)[:, None]
    memory = np.where(lags > 0, _MEMORY ** np.abs(lags), 0)
    earlier = surface.deaths @ memory
    exposed = (surface.exposures * jnp.exp(mean)) @ memory * jnp.exp(-mean)
    expected = surface.exposures * earlier / (exposed + 1e-9)
    surprise = (surface.deaths - expected) ** 2 / (expected + 1) / _DOUBTFUL_SURPRISE**2
    trust = 1 / (1 + earlier / _MOST_BORROWED_DEATHS) / (1 + surprise**2)
    return surface.deaths + trust * earlier, surface.exposures + trust * exposed


@functools.cache
def _by_name(name: str) -> tuple[Model, Requirements, Forecaster]:
    member = model_class(name, SINGLE_MODELS)()
    return member, member.contract.requirements, member.contract.forecaster()


def _member(model: Model, surface: Surface) -> tuple[Array, Array, Array]:
    """Return a member's fitted log rates, its forecast's yearly decline by age, and its status."""
    solved = model.solve(surface, None)
    used = surface.has_data
    contract = model.contract
    paths, status = contract.forecaster().central(History(solved.parameters, used), _MEMBER_HORIZON)
    future = contract.path_log_rates(solved.parameters, paths, surface.ages)[:, -1]
    fitted = jnp.where(used, model.log_rates(solved.parameters, surface.ages), 0)
    decline = (fitted[:, last_true(used)] - future[:, 0]) / _MEMBER_HORIZON
    return fitted, decline, worst(solved.status * (used if model.per_year else 1), status)
