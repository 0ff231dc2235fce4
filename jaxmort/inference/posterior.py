"""Draws from a model's posterior: a normal at its mode, or NUTS in that normal's coordinates."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.density import Density
from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.demography.life_table import MALE_SHARE
from jaxmort.engine.batches import Chunking, map_batch
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import to_host
from jaxmort.errors import extra
from jaxmort.inference.batch import as_columns
from jaxmort.inference.seeds import generator
from jaxmort.numerics.mapping import one_by_one
from jaxmort.numerics.poisson import rounding_noise, with_slopes
from jaxmort.numerics.solvers.newton import Quadratic, minimise
from jaxmort.numerics.status import Status, flag, usable

METHODS = ("laplace", "nuts")
# Four chains are the usual number for R-hat. They start near the mode, so a short warm-up serves.
CHAINS, _WARM_UP = 4, 150
# Chains that miss either of these common limits count as weak.
_LARGEST_R_HAT, _LEAST_EFFECTIVE = 1.05, 100
# The curvature of a direction that neither the data nor the prior bound, with the others at 1.
_FLAT = 1e-13
# The years of a per-year model that a CPU samples together.
_YEARS_A_CALL = 8


class Sampled(NamedTuple):
    """Parameters with a last axis of draws, chain after chain, and how the sampling went."""

    parameters: Parameters
    status: Any
    r_hat: Any
    effective_draws: Any
    divergences: Any


class Sampler(eqx.Module):
    model: Model
    method: str = eqx.field(static=True)
    count: int = eqx.field(static=True)

    def sample(self, seed: int, engine: Engine, pair: tuple[Series, Estimate]) -> Sampled:
        (series, estimate), random = pair, generator(seed, pair[0], "posterior")
        if self.model.contract.estimator.per_year:
            seeds = random.integers(1 << 62, size=len(series.years))
            columns = series.deaths, series.exposures, estimate.parameters, seeds
            function = partial(_sample_years, self, series.ages)
            chunking = Chunking(
                _YEARS_A_CALL if len(seeds) > 1 else 1, self.count * len(series.ages)
            )
            found = map_batch(function, *columns, engine=engine, chunking=chunking)
            found = found._replace(
                parameters={
                    name: np.swapaxes(each, -1, -2) for name, each in found.parameters.items()
                }
            )
        else:
            axes: Any = (
                1.0 * series.years,
                np.asarray(len(series.years)),
                np.asarray(MALE_SHARE[series.sex]),
            )
            surface = Surface(series.deaths, series.exposures, *axes, series.ages)  # type: ignore[arg-type, call-arg]
            found = to_host(_sample(self, surface, estimate.parameters, random.integers(1 << 62)))
        status = np.where(usable(estimate.status), found.status, estimate.status)
        fitted = np.where(usable(status) & ~np.isnan(estimate.deviance), 1, np.nan)[:, None]
        yearly, whole = (
            self.model.contract.parameters.yearly_names,
            1 if usable(status).any() else np.nan,
        )
        parameters = {
            name: each * (fitted if name in yearly else whole)
            for name, each in found.parameters.items()
        }
        return found._replace(parameters=parameters, status=status)


class LogPosterior:
    """One posterior, as a function of a vector."""

    def __init__(self, model: Model, surface: Surface, fitted: Parameters) -> None:
        self.contract, self.surface, self.fitted = model.contract, surface, fitted
        self.density = cast(Density, self.contract.density)
        self.given = jax.tree.map(jnp.nan_to_num, fitted) | self.density.hyperparameters(surface)
        self.start, self.unravel = jax.flatten_util.ravel_pytree(
            self.density.start(surface, self.given)
        )

    def changed(self, point: Array) -> Parameters:
        return self.density.parameters(self.surface, self.given, self.unravel(point))

    def log_rates(self, point: Array) -> Array:
        log_rates = self.contract.log_rates(self.given | self.changed(point), self.surface.ages)
        return jnp.where(self.surface.exposures > 0, log_rates, -5)

    def misfit(self, log_rates: Array) -> Array:
        likelihood, surface = self.contract.likelihood.given(self.given), self.surface
        weights = likelihood.weights.of(surface.exposures > 0, surface.years)
        return (
            weights * likelihood.deviances(surface.deaths, surface.exposures, jnp.exp(log_rates))
        ).sum() / 2

    def penalty(self, point: Array) -> Array:
        return -self.density.log_prior(self.surface, self.given, self.unravel(point))

    def loss(self, point: Array) -> Array:
        """Return the negative log posterior, up to a constant."""
        return self.misfit(self.log_rates(point)) + self.penalty(point)

    def quadratic(self, point: Array) -> Quadratic:
        """Return the loss and its gradient, with the Gauss-Newton curvature."""
        log_rates, slopes = with_slopes(self.log_rates, point)
        weights = jax.jvp(jax.grad(self.misfit), (log_rates,), (jnp.ones_like(log_rates),))[1]
        slopes = slopes.reshape(point.size, -1)
        curvature = slopes * jnp.abs(weights).ravel() @ slopes.T + jax.hessian(self.penalty)(point)
        return Quadratic(*jax.value_and_grad(self.loss)(point), curvature)

    def normal(self) -> tuple[Array, Array, Array]:
        """Return Laplace's approximation: the mode, a root of its covariance, and a status."""
        noise = 100 * rounding_noise(self.surface.deaths)
        found = minimise(
            self.quadratic,
            self.start,
            max_steps=300,
            tolerance=1e-6,
            noise=noise,
            skip=~self.surface.has_data.any(),
        )
        curvature = self.quadratic(found.point).curvature
        scale = jax.lax.rsqrt(jnp.diagonal(curvature))
        factor = jnp.linalg.cholesky(scale[:, None] * curvature * scale)
        root = scale[:, None] * jax.scipy.linalg.solve_triangular(factor.T, jnp.eye(scale.size))
        proper = (jnp.diagonal(factor) ** 2 > _FLAT).all() & (jnp.abs(root) < 1e4).all()
        return found.point, root, jnp.where(proper, found.status, Status.NOT_FINITE.value)


@jax.threefry_partitionable(True)
def _sampled(sampler: Sampler, surface: Surface, fitted: Parameters, seed: Array) -> Sampled:
    # A chain enlarges any difference, so it must not see the last digits of the fit.
    given = jax.tree.map(_shortened, fitted) if sampler.method == "nuts" else fitted
    target, key = LogPosterior(sampler.model, surface, given), _key(seed)
    (mode, root, status), nothing = target.normal(), jnp.array(jnp.nan)
    if sampler.method == "laplace":
        half = jax.random.normal(key, (-(-sampler.count // 2), mode.size))
        deviates, diagnostics = (
            jnp.stack([half, -half], axis=1).reshape(-1, mode.size)[: sampler.count],
            (nothing,) * 3,
        )
    else:
        ready = usable(status)
        deviates, r_hat, effective, divergences = _nuts(
            lambda at: jnp.where(ready, -target.loss(mode + root @ at), 0),
            ready,
            key,
            mode.size,
            sampler.count,
        )
        diagnostics = r_hat, effective, divergences
        mixed = (r_hat < _LARGEST_R_HAT) & (effective > _LEAST_EFFECTIVE) & (divergences == 0)
        status = jnp.maximum(status, flag(~mixed, Status.WEAK))
    drawn = jax.vmap(lambda at: fitted | target.changed(mode + root @ at), 0, -1)(deviates)
    return Sampled(drawn, status, *diagnostics)


def _key(seed: Array) -> Array:
    """Return what `jax.random.key` gives by default, whatever generator and offset are set."""
    words = jnp.stack([seed >> 32, seed & 0xFFFFFFFF]).astype(jnp.uint32)
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _shortened(value: Array) -> Array:
    return jax.lax.reduce_precision(1.0 * value, exponent_bits=11, mantissa_bits=20)


def _nuts(
    log_density: Callable[[Array], Array], ready: Array, key: Array, size: int, count: int
) -> tuple[Array, ...]:
    """Sample by NUTS. Return the draws, the worst R-hat and effective size, and divergences."""
    blackjax = extra("blackjax", "bayes")

    def density(at: Array) -> Array:
        return jnp.where(ready, jnp.nan_to_num(log_density(at), nan=-jnp.inf), -at @ at / 2)

    def chain(key: Array) -> tuple[Array, Array]:
        start, tuning, sampling = jax.random.split(key, 3)
        warm_up = blackjax.window_adaptation(
            blackjax.nuts, density, target_acceptance_rate=0.85, max_num_doublings=8
        )
        (state, settings), _ = warm_up.run(tuning, jax.random.normal(start, (size,)), _WARM_UP)
        kernel = blackjax.nuts(density, **settings)

        def step(state: Any, key: Array) -> tuple[Any, Any]:
            state, info = kernel.step(key, state)
            return state, (state.position, info.is_divergent)

        return jax.lax.scan(step, state, jax.random.split(sampling, count // CHAINS))[1]

    draws, diverged = jax.lax.map(chain, jax.random.split(key, CHAINS))
    halves = draws.reshape(2 * CHAINS, -1, size)
    r_hat = blackjax.diagnostics.potential_scale_reduction(halves).max()
    effective = blackjax.diagnostics.effective_sample_size(halves).min()
    return draws.reshape(count, size), r_hat, effective, diverged.sum()


_sampling = partial(compiled, always=lambda sampler, *_: sampler.method == "nuts")
_sample = _sampling(_sampled)


@_sampling
def _sample_years(sampler: Sampler, ages: Ages, *columns: Any) -> Sampled:
    def one(deaths: Array, exposures: Array, fitted: Parameters, seed: Array) -> Sampled:
        deaths, exposures, fitted = jax.tree.map(
            lambda each: each[..., None], (deaths, exposures, fitted)
        )
        found = _sampled(sampler, as_columns(ages, deaths, exposures), fitted, seed)
        return found._replace(
            parameters=jax.tree.map(lambda each: each[..., 0, :], found.parameters)
        )

    return one_by_one(one, *columns)
