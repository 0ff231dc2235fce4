"""Simulated futures of one series."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.analysis import sampling
from jaxmort.analysis.batch import padded_length, surface_of, with_years
from jaxmort.analysis.draws import Draws
from jaxmort.analysis.resampling import Resampling
from jaxmort.analysis.trends import fixed_path
from jaxmort.analysis.view import JUMP_OFF, View
from jaxmort.data.series import Series
from jaxmort.engine.chunks import map_chunks, padded, to_host
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.models.interface import Estimate, Model, Parameters, Surface
from jaxmort.models.projection import Completing, Projecting, Projection, Projector
from jaxmort.numerics.status import status_words, usable
from jaxmort.timeseries.arima import ARIMAState
from jaxmort.timeseries.joint import Noise

_REFITS_A_CALL = 25


@dataclass(frozen=True)
class Paths:
    """The settings of a forecast; see `Fit.forecast`. All series simulate `steps` steps, so
    that they share one compiled program, and keep those up to the year `to`."""

    projector: Projector
    to: int
    steps: int
    paths: int
    resampling: Resampling
    from_observed: bool
    jump_off_year: int | None
    window: int | tuple[int, int] | None
    exclude_years: tuple[int, ...]
    parameter_uncertainty: bool
    fixed: Mapping[str, Any] = field(default_factory=dict)
    with_past: bool = False
    # What each series, by name, learns from the others.
    peers: Mapping[str, Parameters] = field(default_factory=dict)

    def used_years(self, series: Series, found: Estimate) -> np.ndarray:
        """The years that the trend is learnt from. The last is the jump-off."""
        years = series.years
        used = (
            ~np.isnan(found.deviance)
            & series.observed.any(axis=0)
            & ~np.isin(years, self.exclude_years)
        )
        if isinstance(model := self.projector.model, Completing):
            used &= np.asarray(model.settled(found.parameters))
        if self.jump_off_year is not None:
            used &= years <= self.jump_off_year
        if isinstance(self.window, tuple):
            used &= (years >= self.window[0]) & (years <= self.window[1])
        elif self.window is not None and used.any():
            used &= years > years[used][-1] - self.window
        return used

    def origin(self, series: Series, found: Estimate) -> int:
        """The position of the jump-off year."""
        used = np.flatnonzero(self.used_years(series, found))
        return int(used[-1]) if used.size else len(series.years) - 1

    def future(self, series: Series, found: Estimate) -> np.ndarray:
        return np.arange(
            series.years[self.origin(series, found)] + series.step, self.to + 1, series.step
        )

    def draws(self, model: Model, series: Series, found: Estimate, engine: Engine) -> Draws:
        origin, years = self.origin(series, found), self.future(series, found)
        fits = jax.tree.map(lambda value: value[..., None], found.parameters)
        # With refits this first projection only settles discrete choices, such as ARIMA orders.
        point = projection = self._project(series, found, fits, None, engine)
        if self.resampling.replicates:
            fits = self.resampling.refits(model, series, found, engine)[0]
            like = jax.tree.map(lambda value: value[..., 0], point.states)
            projection = self._project(series, found, fits, like, engine)
        yearly = model.yearly_names()
        parameters = {name: value for name, value in fits.items() if name not in yearly}
        for name, value in projection.paths.items():
            kept = np.swapaxes(value[..., : len(years), :, :], -1, -2)
            parameters[name] = kept.reshape(*kept.shape[:-2], kept.shape[-2] * self.paths)
        if self.with_past:
            years = np.concatenate([series.years[: origin + 1], years])
            for name in projection.paths:
                past = fits[name][..., : origin + 1, :].repeat(self.paths, axis=-1)
                parameters[name] = np.concatenate([past, parameters[name]], axis=-2)
        if self.from_observed:
            parameters[JUMP_OFF] = _jump_off_gap(model, series, fits, origin, engine)
        status = point.status[0] if usable(found.status).any() else np.max(found.status)
        notes = {
            "status": status_words(status),
            "jump_off": series.years[origin],
            "time_series": _described(self.projector, point),
            "n_paths": projection.status.size * self.paths,
            "n_failed": (~usable(projection.status)).sum() * self.paths,
        }
        return Draws(series, years, parameters, notes)

    def _project(
        self, series: Series, found: Estimate, fits: Parameters, like: Any, engine: Engine
    ) -> Projection:
        model, count = self.projector.model, next(iter(fits.values())).shape[-1]
        surface, length = None, max(76, padded_length(len(series.years)))
        if isinstance(model, Projecting | Completing):
            surface = surface_of(series)
            length = surface.years.size
        if isinstance(model, Projecting):
            widths = (0, model.deviate_count(found.parameters, surface_of(series), self.steps))
        else:
            widths = self.projector.noise_widths(found.parameters)
        fits = with_years(
            model,
            fits,
            lambda value: np.swapaxes(padded(np.swapaxes(value, -1, -2), length), -1, -2),
        )
        for name, value in self.peers.get(series.name, {}).items():
            fits[name] = np.repeat(np.asarray(value)[..., None], count, axis=-1)  # type: ignore[assignment]
        noise = Noise(
            self._normal(series, "shocks", (self.steps, widths[0]), count),
            self._normal(series, "coefficients", (widths[1],), count)
            * (self.parameter_uncertainty or isinstance(model, Projecting)),
        )
        used = padded(self.used_years(series, found), length)
        origin, future = self.origin(series, found), self.future(series, found)
        fixed = {
            name: np.resize(
                fixed_path(
                    name, given, future, series.years[origin], found.parameters[name][origin]
                ),
                self.steps,
            )
            for name, given in self.fixed.items()
        }
        horizon = np.asarray(len(future))
        function = partial(_project_refits, self.projector, surface, used, horizon, like, fixed)
        return map_chunks(function, fits, noise, engine=engine, size=min(count, _REFITS_A_CALL))

    def _normal(
        self, series: Series, purpose: str, shape: tuple[int, ...], count: int
    ) -> np.ndarray:
        """(path, ..., refit) deviates in mirrored pairs, which steady the median.

        Drawn step by step, so that a longer horizon leaves the earlier years as they were.
        """
        random = sampling.generator(self.resampling.seed, series, purpose)
        half = random.standard_normal((*shape, count, -(-self.paths // 2)))
        return np.moveaxis(np.concatenate([half, -half], axis=-1)[..., : self.paths], -1, 0)


@compiled
def _project_refits(
    projector: Projector,
    surface: Surface | None,
    used: Array,
    horizon: Array,
    like: Any,
    fixed: Parameters,
    fits: Parameters,
    noise: Noise,
) -> Projection:
    model = projector.model

    def one(parameters: Parameters, noise: Noise) -> Projection:
        if surface is None or not isinstance(model, Projecting):
            return projector(parameters, used, noise, like, fixed, surface)
        paths, status = model.project(parameters, surface, used, horizon, noise)
        return Projection(
            {name: jnp.where(usable(status), value, jnp.nan) for name, value in paths.items()},
            [],
            status,
        )

    return jax.vmap(one, -1, -1)(fits, noise)


@compiled
def _observed_log_rates(surface: Surface) -> Array:
    return surface.log_rates


def _jump_off_gap(
    model: Model, series: Series, fits: Parameters, origin: int, engine: Engine
) -> np.ndarray:
    """Observed minus fitted log rates in the jump-off year, as (age, refit)."""
    past = series.take_years(np.arange(origin + 1))
    observed = to_host(_observed_log_rates(surface_of(past)))[:, origin, None]
    fitted = Draws(series, series.years, fits).evaluate(
        View(model), slice(origin, origin + 1), engine
    )[0]
    return observed - np.log(fitted[:, 0])


def _described(projector: Projector, projection: Projection) -> str:
    parts = []
    for trend, state in zip(projector.trends, projection.states, strict=True):
        if isinstance(state, ARIMAState):
            orders = [
                f"ARIMA({p},{d},{q}){' with constant' * bool(constant)}"
                for (p, q, constant), d in zip(state.order[..., 0], state.d[..., 0], strict=True)
            ]
            parts.append(f"{', '.join(trend.names)}: {', '.join(orders)}")
        else:
            parts.append(f"{', '.join(trend.names)}: {eqx.tree_pformat(trend.process, width=200)}")
    return "; ".join(parts)
