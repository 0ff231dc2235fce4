"""Choose a P-spline's smoothing by the gradient of a back-test over many populations.

Usage: python tune_smoothing.py FOLDER_OF_HMD_FILES
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxmort as jm
from jaxmort import functions

data = jm.read(sys.argv[1]).select(sex="female", ages=(1, 89), years=(1985, 2009))
complete = [series for series in data.series if len(series.years) == 25]
ages, years = complete[0].ages, complete[0].years
deaths = np.stack([series.deaths for series in complete])
exposures = np.stack([series.exposures for series in complete])


@jax.jit
@jax.value_and_grad
def mean_score(log_smoothing):
    model = jm.model("p-spline", smoothing=10**log_smoothing)

    def score(deaths, exposures):
        """The CRPS of one population's log rates, ten years on from 1999.

        A published forecast starts from the fitted rates, so it shows what the smoothing does.
        """
        cells = deaths, exposures, ages, years
        return functions.backtest_score(
            model, *cells, origin=1999, horizon=10, paths=20, published=True
        )

    return jax.vmap(score)(deaths, exposures).mean()


log_smoothing, optimiser, history = jnp.array(-1.0), optax.adam(0.5, b1=0.5, b2=0.5), []
state = optimiser.init(log_smoothing)
for _ in range(12):
    score, gradient = mean_score(log_smoothing)
    history.append((float(score), float(10**log_smoothing)))
    updates, state = optimiser.update(gradient, state)
    log_smoothing = optax.apply_updates(log_smoothing, updates)

lowest, smoothing = min(history)
print(f"Over {len(complete)} populations, the CRPS fell from {history[0][0]:.4f} to {lowest:.4f}.")
print(f"The best smoothing is {smoothing:.3g}.")
