"""Future paths of any model's yearly parameters, as a pure function of given noise."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxmort.models.interface import Model, Parameters, Surface, Trend
from jaxmort.numerics.status import usable, worst
from jaxmort.timeseries.joint import Noise, simulate_jointly


class Projecting(Model):
    """A model that extends itself into the future, without a time-series model."""

    @abc.abstractmethod
    def deviate_count(self, parameters: Parameters, surface: Surface, steps: int) -> int:
        """How many `Noise.coefficients` a path needs."""

    @abc.abstractmethod
    def project(
        self, parameters: Parameters, surface: Surface, used: Array, horizon: Array, noise: Noise
    ) -> tuple[Parameters, Array]:
        """(..., step, path) parameters for the years after the last `used` one, and a status."""

    def trends(self) -> list[Trend]:
        return []


class Sharing(Model):
    """A model whose forecast of one series draws on the others of the same sex and ages."""

    @abc.abstractmethod
    def peers(
        self, parameters: Sequence[Parameters], used: np.ndarray
    ) -> tuple[Parameters, Parameters]:
        """Further parameters for `project`: those by year, and the rest.

        The yearly `parameters` and the (series, year) mask are laid on one calendar. A year's
        value must not depend on later years.
        """


class Completing(Model):
    """A model whose forecast years are partly observed, so each path is fitted to those data."""

    deviates: ClassVar[int]

    @abc.abstractmethod
    def settled(self, parameters: Parameters) -> Array:
        """The years whose parameters come from their data alone."""

    @abc.abstractmethod
    def complete(
        self,
        paths: Parameters,
        parameters: Parameters,
        surface: Surface,
        origin: Array,
        deviates: Array,
    ) -> Parameters:
        """Add the other parameters to the `paths` after position `origin`."""


class Projection(NamedTuple):
    """`paths` are (..., step, path); `states` are the fitted time-series models."""

    paths: Parameters
    states: list[Any]
    status: Array


class Projector(eqx.Module):
    model: Model
    trends: tuple[Trend, ...]
    resample: bool = eqx.field(default=False, static=True)

    def noise_widths(self, parameters: Parameters) -> tuple[int, int]:
        """How many shocks a step, and how many coefficient deviates, a path needs."""
        scaled = eqx.filter_eval_shape(self.model.to_trend_scale, parameters)
        widths = [
            sum(int(np.prod(scaled[name].shape[:-1])) for name in trend.names)
            for trend in self.trends
        ]
        counts = [
            trend.process.coefficient_count(width)
            for trend, width in zip(self.trends, widths, strict=True)
        ]
        return sum(widths), sum(counts) + getattr(self.model, "deviates", 0)

    def __call__(
        self,
        parameters: Parameters,
        used: Bool[Array, " year"],
        noise: Noise,
        like: list[Any] | None = None,
        fixed: Parameters | None = None,
        surface: Surface | None = None,
    ) -> Projection:
        """Learn from the `used` years, and start from the last of them."""
        yearly = self.model.yearly_names()
        # A NaN must not pass through the transformation, or it would reach the gradient.
        safe = {
            name: jnp.where(jnp.isnan(value), 1, value) if name in yearly else value
            for name, value in parameters.items()
        }
        for name in set(yearly) & set(parameters):
            used &= ~jnp.isnan(parameters[name]).reshape(-1, used.size).any(axis=0)
        model = self.model
        if isinstance(model, Completing):
            used &= model.settled(parameters)
            deviates, others = jnp.split(noise.coefficients, [model.deviates], axis=1)
            noise = noise._replace(coefficients=others)
        scaled, shift = self.model.to_trend_scale(safe), jnp.argmax(used[::-1])
        fits = []
        for index, trend in enumerate(self.trends):
            rows = jnp.vstack([scaled[name].reshape(-1, used.size) for name in trend.names])
            series = jnp.roll(jnp.where(used, rows, jnp.nan).T, shift, axis=0)
            fits.append(trend.process.fit(series, like and like[index]))
        simulated = simulate_jointly(
            [trend.process for trend in self.trends], fits, noise, self.resample
        )
        status = worst(*(fit.status for fit in fits))
        paths = {}
        for trend, values in zip(self.trends, simulated, strict=True):
            values = values.T * jnp.where(usable(status), 1.0, jnp.nan)
            for name in trend.names:
                shape = scaled[name].shape[:-1]
                own, values = jnp.split(values, [int(np.prod(shape))])
                paths[name] = own.reshape(*shape, *own.shape[1:])
        paths = model.from_trend_scale(paths, safe)
        paths |= {name: 0 * paths[name] + path[:, None] for name, path in (fixed or {}).items()}
        if fixed:
            restated = model.with_derived(safe | paths)
            paths = {name: restated[name] for name in paths}
        if isinstance(model, Completing):
            assert surface is not None
            paths = model.complete(paths, safe, surface, used.size - 1 - shift, deviates)
        return Projection(paths, [fit.state for fit in fits], status)
