"""Choose a surface's two smoothing parameters by the gradient of a held-out deviance."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxmort as jm
from jaxmort import functions

(series,) = jm.sample().select(sex="male", ages=(10, 98)).series
held_out = np.random.default_rng(0).random(series.deaths.shape) < 0.25


@jax.jit
@jax.value_and_grad
def held_out_deviance(log_smoothing):
    model = jm.model("p-spline-2d", smoothing=10**log_smoothing)
    # Zero exposure gives a cell no weight.
    exposures = series.exposures * ~held_out
    found = jm.estimate(model, series.deaths, exposures, series.ages.starts, series.years)
    return functions.deviance(series.deaths, series.exposures * held_out, found.log_rates)


log_smoothing, optimiser, history = jnp.array([4.0, 4.0]), optax.adam(0.3, b2=0.5), []
state = optimiser.init(log_smoothing)
for _ in range(40):
    deviance, gradient = held_out_deviance(log_smoothing)
    history.append((float(deviance), np.asarray(10**log_smoothing)))
    updates, state = optimiser.update(gradient, state)
    log_smoothing = optax.apply_updates(log_smoothing, updates)

lowest, smoothing = min(history, key=lambda step: step[0])
print(f"Held-out deviance fell from {history[0][0]:.0f} to {lowest:.0f}")
print(f"Smoothing over age and time: {smoothing.round(2)}")
