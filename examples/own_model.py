"""A model of one's own, which gets mass fitting, bootstrap, forecast and plots for free."""

from typing import ClassVar

import jax.numpy as jnp

import jaxmort as jm


class ProportionalHazards(jm.Model):
    """A fixed age profile, times a level for each year."""

    name: ClassVar[str] = "proportional-hazards"

    def axes(self):
        return {"profile": ("age",), "level": ("year",)}

    def solve(self, surface, start):
        # Years without data, padding among them, have zero deaths and exposures.
        deaths, exposures, used = surface.deaths, surface.exposures, surface.has_data
        level = jnp.ones(used.size)
        for _ in range(10):
            profile = deaths.sum(axis=1) / (exposures @ level)
            level = jnp.where(used, deaths.sum(axis=0), 1) / jnp.where(used, profile @ exposures, 1)
        misfit = jnp.abs(profile * (exposures @ level) / deaths.sum(axis=1) - 1).max()
        status = jnp.where(misfit < 1e-8, jm.Status.CONVERGED.value, jm.Status.MAX_STEPS.value)
        parameters = {"profile": jnp.log(profile), "level": jnp.log(level)}
        return jm.Solved(parameters, status, jnp.array(10), ed=len(profile) + used.sum() - 1.0)

    def log_rates(self, parameters, ages):
        return parameters["profile"][:, None] + parameters["level"]


fit = jm.fit(ProportionalHazards(), jm.sample())
print(fit.summary())
print(fit.bootstrap(200).measures().head())
forecast = fit.forecast(to=2040, refits=20)
forecast.plot().savefig("own_model.png")
