"""Which death counts drive the value of an annuity for a woman who turns 65 next year?"""

import jax
import jax.numpy as jnp
from matplotlib.figure import Figure

import jaxmort as jm
from jaxmort import functions

(series,) = jm.sample().select(sex="female", ages=(65, 99)).series
model, ages = jm.model("poisson-lee-carter"), series.ages.starts


def annuity_value(deaths):
    found = jm.estimate(model, deaths, series.exposures, ages, series.years)
    noise = functions.draw_noise(jax.random.key(0), model, found.parameters, len(ages), paths=200)
    log_rates = functions.forecast_paths(model, found.parameters, ages, noise)
    # She grows a year older with each forecast year.
    return functions.annuity(jnp.exp(jnp.diagonal(log_rates).T), ages, interest=0.02).mean()


value, gradient = jax.jit(jax.value_and_grad(annuity_value))(series.deaths)
elasticity = gradient * series.deaths / value
print(
    f"The annuity is worth {value:.3f}; 1% more deaths everywhere changes it by "
    f"{elasticity.sum():.3f}%"
)

figure = Figure(layout="constrained")
axes = figure.add_subplot(xlabel="year", ylabel="age", title="Elasticity of the annuity's value")
figure.colorbar(axes.pcolormesh(series.years, ages, elasticity, cmap="cividis"))
figure.savefig("annuity_sensitivity.png")
