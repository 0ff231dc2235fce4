"""The ensemble model."""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.errors import JaxmortError
from jaxmort.models.ensemble import level
from jaxmort.models.ensemble.profile import Profile
from jaxmort.models.interface import Axes, Model, Parameters, Solved, Surface
from jaxmort.models.laws.constraints import as_names
from jaxmort.models.projection import Completing, Projecting, Projector, Sharing
from jaxmort.models.registry import as_model
from jaxmort.models.smoothing.age_spline import require_ages
from jaxmort.numerics.closing import closed_rates
from jaxmort.numerics.life_table import life_table
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.status import Status, flag, usable, worst
from jaxmort.timeseries.joint import Noise

_MEMBER_HORIZON = 20
# The weight of each earlier year, relative to the next, in a year's age pattern.
_MEMORY = 0.6
_LEAST_RESPONSE = 0.005
_PROGRESS = 10 * np.sinh(np.linspace(-4, 4, 61))


class Ensemble(Projecting, Sharing):
    """Combines the `members`' age patterns of decline, and steers their pace to a life expectancy
    whose trend is drawn towards that of the other populations in the fit.

    `sharing` is the weight on the median of the series of the same sex. The intervals are sized
    by back-tests within the fitted years.
    """

    name: ClassVar[str] = "ensemble"
    takes_open_cohorts: ClassVar[bool] = False
    needs_regular_years: ClassVar[bool] = True
    members: Any = eqx.field(
        default=("poisson-lee-carter", "lee-carter", "coda"), static=True, converter=as_names
    )
    sharing: Any = eqx.field(
        default=0.8,
        converter=lambda value: value if isinstance(value, Array) else np.asarray(value, float),
    )

    def __check_init__(self) -> None:
        if not isinstance(self.sharing, Array) and not 0 <= self.sharing <= 1:
            raise JaxmortError(f"sharing must lie between 0 and 1, not {self.sharing}.")
        names = all(isinstance(member, str) and member != self.name for member in self.members)
        if (
            not self.members
            or not names
            or any(isinstance(each, Projecting | Completing) for each in self._members)
        ):
            raise JaxmortError("members are the names of models that forecast by time series.")

    @property
    def _members(self) -> list[Model]:
        return [as_model(name) for name in self.members]

    @property
    def least_years(self) -> int:
        return 10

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
        fitted, declines, statuses = map(
            jnp.stack, zip(*(_member(each, surface) for each in self._members), strict=True)
        )
        weights = usable(statuses) / jnp.maximum(usable(statuses).sum(), 1)
        mean, decline = (
            jnp.tensordot(weights, jnp.nan_to_num(each), 1) for each in (fitted, declines)
        )
        # A year's age pattern also draws on the years before it, moved by the members' change.
        lags = np.arange(used.size) - np.arange(used.size)[:, None]
        memory = np.where(lags >= 0, _MEMORY ** np.abs(lags), 0)
        deaths = surface.deaths @ memory
        exposures = (surface.exposures * jnp.exp(mean)) @ memory * jnp.exp(-mean)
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
        status = worst(status * used, statuses.min() * ~usable(statuses.min()))
        return Solved(parameters, status, jnp.array(0), (1 - _MEMORY) * ed @ used + len(ages))

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return jnp.matmul(Profile(ages).basis, parameters["_curve"])

    def peers(
        self, parameters: Sequence[Parameters], used: np.ndarray
    ) -> tuple[Parameters, Parameters]:
        expectancy = jnp.nan_to_num(jnp.stack([each["life_expectancy"] for each in parameters]))
        scales, trend = _pooled(expectancy, used, self.sharing)
        declines = np.stack([each["_decline"] for each in parameters])[used.any(axis=1)]
        return {"_peer_trend": trend}, {
            "_peer_scale": scales,
            "_peer_decline": jnp.median(declines, axis=0),
        }

    def deviate_count(self, parameters: Parameters, surface: Surface, steps: int) -> int:
        return (steps + 2) * (1 + len(parameters["_decline"]))

    def project(
        self, parameters: Parameters, surface: Surface, used: Array, horizon: Array, noise: Noise
    ) -> tuple[Parameters, Array]:
        used &= ~jnp.isnan(parameters["life_expectancy"])
        expectancy, curves = (
            jnp.where(used, parameters[name], 0) for name in ("life_expectancy", "_curve")
        )
        peers = {
            name: parameters.get(f"_peer_{name}", jnp.array(jnp.nan))
            for name in ("trend", "scale", "decline")
        }
        profile = Profile(surface.ages)
        steps = noise.shocks.shape[1]
        last = used.size - 1 - jnp.argmax(used[::-1])
        deviates = jnp.moveaxis(
            noise.coefficients.reshape(len(noise.coefficients), steps + 2, -1), 0, -1
        )
        errors, ahead = level.wandering(deviates[1], deviates[2:]), jnp.arange(1, steps + 1)

        trend = level.shared(level.own_trend(expectancy, used), peers["trend"], self.sharing)
        # Mirrored paths must share their scale, or they would not balance about the median.
        mirrored = deviates[0, 0] * jnp.sign(deviates[0, 1])
        scales = level.path_scales(
            level.error_scale(expectancy, used, trend), peers["scale"], mirrored
        )
        central = level.smoothed_level(expectancy, used, trend)[last] + ahead * trend[last]
        targets = central[:, None] + scales * errors[:, 0]

        decline = level.shared(parameters["_decline"], peers["decline"], self.sharing / 2)
        response = jnp.hypot(jnp.maximum(decline, 0), _LEAST_RESPONSE)
        deviations = profile.deviation_root(curves, used, parameters["_decline"])

        def expectancy_of(curve: Array) -> Array:
            rates = jnp.exp(jnp.matmul(profile.basis, profile.rising(curve)))
            return life_table(rates, surface.ages, surface.male_share).ex[0]

        def one_step(step: Array, target: Array, middle: Array, error: Array) -> Array:
            """Move along `response` until life expectancy is each path's target."""
            base = curves[:, last] - step * decline
            reached = jax.lax.cummax(expectancy_of(base[:, None] - response[:, None] * _PROGRESS))
            slope = jax.grad(expectancy_of)(
                base - response * jnp.interp(middle, reached, _PROGRESS)
            )
            # The ages stray from the common course, in ways that leave life expectancy alone.
            stray = deviations @ error
            progress = jnp.interp(target, reached, _PROGRESS) + slope @ stray / (slope @ response)
            curves_now = base[:, None] + stray - response[:, None] * progress
            missed = jnp.interp(target, reached, _PROGRESS) - jnp.interp(
                expectancy_of(curves_now), reached, _PROGRESS
            )
            return profile.rising(curves_now - response[:, None] * missed)

        paths = jax.vmap(one_step, out_axes=1)(ahead, targets, central, errors[:, 1:])
        return {"life_expectancy": targets, "_curve": paths}, flag(
            used.sum() < 4, Status.TOO_FEW_DATA
        )


@jax.jit
def _pooled(expectancy: Array, used: Array, sharing: Array) -> tuple[Array, Array]:
    """The median scale of errors, and the median trend as it looked in each calendar year."""
    own = jax.vmap(level.own_trend)(expectancy, used)
    # A series' latest trend stands for it after its data end, so that short ones do not jolt it.
    latest = jnp.take_along_axis(own, jax.lax.cummax(jnp.arange(used.shape[1]) * used, 1), axis=1)
    trend = jnp.nanmedian(jnp.where(jnp.cumsum(used, axis=1) > 1, latest, jnp.nan), axis=0)
    scales = jax.vmap(level.error_scale)(expectancy, used, level.shared(own, trend, sharing))
    return jnp.nanmedian(jnp.where(used.any(axis=1), scales, jnp.nan)), trend


def _member(model: Model, surface: Surface) -> tuple[Array, Array, Array]:
    """A member's fitted log rates, its central forecast's yearly decline by age, and its status."""
    solved = model.solve(surface, None)
    used = surface.has_data
    projector = Projector(model, tuple(model.trends()))
    widths = projector.noise_widths(solved.parameters)
    noise = Noise(jnp.zeros((1, _MEMBER_HORIZON, widths[0])), jnp.zeros((1, widths[1])))
    found, yearly = projector(solved.parameters, used, noise), model.yearly_names()
    shared = {name: value for name, value in solved.parameters.items() if name not in yearly}
    future = model.log_rates(
        shared | {name: path[..., -1, :] for name, path in found.paths.items()}, surface.ages
    )
    fitted = jnp.where(used, model.log_rates(solved.parameters, surface.ages), 0)
    decline = (fitted[:, used.size - 1 - jnp.argmax(used[::-1])] - future[:, 0]) / _MEMBER_HORIZON
    return fitted, decline, worst(solved.status * (used if model.per_year else 1), found.status)
