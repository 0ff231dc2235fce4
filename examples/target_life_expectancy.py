"""The smoothest paths of shift and compression that reach a life expectancy at 30 of 60 in 2050."""

import jax.numpy as jnp

import jaxmort as jm
from jaxmort import functions

fit = jm.fit("gompertz", jm.sample().select(ages=(30, 98)))
usual_steps = {"u": 0.15, "c": 0.03}


def loss(candidate):
    effort = sum(
        (
            (jnp.diff(candidate.parameters[name], prepend=candidate.initial[name][:1]) / step) ** 2
        ).sum()
        for name, step in usual_steps.items()
    )
    reached = functions.life_expectancy(
        jnp.exp(candidate.log_rates[:, -1]), fit.data.series[0].ages
    )
    return effort + 1e3 * (reached - 60) ** 2


result = jm.calibrate(fit, ["u", "c"], loss=loss, years=range(2013, 2051), max_steps=2000)
print(result.status())
print(
    result.parameters().query("year % 10 == 0").pivot_table("value", "year", ["sex", "parameter"])
)
reached = result.measures().query("measure == 'life_expectancy' and year == 2050")
print(reached)
