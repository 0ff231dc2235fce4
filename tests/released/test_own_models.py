"""A subclass of `jm.Model`, written against the release, that overrides every member."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import values


class Scaled(jm.Model):
    """The mean rates, times a level for each year, split in two equal components."""

    name: ClassVar[str] = "scaled"
    interpolates: ClassVar[bool] = False
    takes_open_cohorts: ClassVar[bool] = False
    completes_cohorts: ClassVar[bool] = False
    advice: ClassVar[dict] = {jm.Status.NO_DATA: "Bring deaths."}
    needs_regular_years: ClassVar[bool] = True
    jump_off: ClassVar[str] = "observed"
    resampling: ClassVar[str] = "residual"
    decomposition: ClassVar[str] = "stepwise"
    per_year: ClassVar[bool] = False
    components: ClassVar[tuple] = ("first", "second")
    least_years: ClassVar[int] = 4
    # Names of its own that the contract's parts also have.
    likelihood: str = "mine"
    forecaster: str = "mine"

    def axes(self):
        return {"profile": ("age",), "level": ("year",), "double": ("year",), "_total": ()}

    def solve(self, surface, start):
        profile = surface.deaths.sum(axis=1) / surface.exposures.sum(axis=1)
        level = (surface.deaths.sum(axis=0) + 1e-9) / (profile @ surface.exposures + 1e-9)
        parameters = {"profile": profile, "level": level, "_total": surface.deaths.sum()}
        return jm.Solved(self.with_derived(parameters), jnp.array(0), jnp.array(1), jnp.array(9.0))

    def log_rates(self, parameters, ages):
        return self.by_year(lambda one: jnp.log(one["profile"] * one["level"]), parameters)

    def check(self, ages):
        if ages.first < 30:
            raise jm.JaxmortError("Adults only.")

    def check_time(self, cohort, step):
        if step != 1:
            raise jm.JaxmortError("Single years only.")

    def extrapolated(self, parameters, fitted, wanted):
        above = ((0, len(wanted) - len(fitted)), (0, 0))
        return jnp.pad(self.log_rates(parameters, fitted), above)

    def component_rates(self, parameters, ages):
        return jnp.stack([jnp.exp(self.log_rates(parameters, ages)) / 2] * 2)

    def trends(self):
        return [jm.Trend(("level",), jm.RandomWalk(drift=False))]

    def effects(self):
        return {"progress": ("level",)}

    def to_trend_scale(self, parameters):
        return parameters | {"level": jnp.log(parameters["level"])}

    def from_trend_scale(self, paths, parameters):
        return self.with_derived({"level": jnp.exp(paths["level"])})

    def with_derived(self, parameters):
        return parameters | {"double": 2 * parameters["level"]}

    def yearly_names(self):
        return ["level", "double"]


@pytest.fixture(scope="module")
def fit(adults):
    return jm.fit(Scaled(), adults.select(sex="male"))


def test_its_rates_and_effects_count(fit, tmp_path):
    assert set(fit.parameters()["parameter"]) == {"profile", "level", "double"}
    np.testing.assert_allclose(fit.rates(without="first")["rate"], fit.rates()["rate"] / 2)
    assert (fit.rates(extend_to=105, extension="model").query("age > 98")["rate"] == 1).all()
    assert fit.decompose(1974, 2012)["effect"].tolist() == ["progress", "unexplained"]
    default, residual = (fit.bootstrap(4, method=each).rates() for each in (None, "residual"))
    assert default.equals(residual)
    fit.save(tmp_path / "fit")
    np.testing.assert_equal(jm.load(tmp_path / "fit", Scaled()).estimates, fit.estimates)


def test_its_forecast_rules_count(fit):
    forecast = fit.forecast(2020, published=True)
    table, last = forecast.parameters(), values(fit.parameters(), "level")[-1]
    np.testing.assert_allclose(values(table, "double"), 2 * last, rtol=1e-6)
    observed = fit.data.to_frame().query("year == 2012").eval("deaths / exposure")
    np.testing.assert_allclose(forecast.rates().query("year == 2020")["rate"], observed, rtol=1e-6)
    assert (values(fit.forecast(2020, fixed={"level": 0.5}).parameters(), "double") == 1).all()


def test_its_requirements_count(denmark, adults):
    for data, message in (
        (denmark, "Adults only"),
        (adults.select(years=(2000, 2002)), "at least 4 years"),
        (adults.select(years=[1990, 1991, 1992, 2000]), "without gaps"),
        (adults.to_cohorts(), "complete cohorts"),
        (adults.select(exclude_years=range(1974, 2013)), "Bring deaths"),
        (jm.from_arrays(np.ones((2, 4)), np.ones((2, 4)), [50, 51], range(0, 20, 5)), "Single"),
    ):
        with pytest.raises(jm.JaxmortError, match=message):
            jm.fit(Scaled(), data)
