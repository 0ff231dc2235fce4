"""A user's code is followed when what it reads changes, and is not compiled again otherwise."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from jaxmort.engine import compiling

KNOBS = {}


@pytest.fixture(autouse=True)
def knobs():
    KNOBS.update(slope=0.1, shape=np.linspace(1, 2, 10), traces=0)


@pytest.fixture(scope="module")
def data(denmark):
    return denmark.select(sex="male", ages=(60, 69), years=(2000, 2005))


@pytest.fixture
def compilations():
    events = []

    def count(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(count)
    yield events
    jax.monitoring.unregister_event_duration_listener(count)


def hazard(age, a):
    return a * jnp.exp(KNOBS["slope"] * age)


def own_law():
    return jm.law(hazard, {"a": 1e-5}, positive=["a"])


class Proportional(jm.Model):
    name: ClassVar[str] = "proportional"

    @property
    def per_year(self):
        return True

    def axes(self):
        return {"level": ("year",)}

    def solve(self, surface, start):
        KNOBS["traces"] += 1
        level = surface.deaths.sum(axis=0) / (KNOBS["shape"] @ surface.exposures)
        zeros = jnp.zeros(level.shape, int)
        return jm.Solved({"level": level}, zeros, zeros, zeros + 1.0)

    def log_rates(self, parameters, ages):
        return jnp.log(KNOBS["shape"][:, None] * parameters["level"])


def levels(data, shape):
    (series,) = data.series
    return series.deaths.sum(axis=0) / (shape @ series.exposures)


def estimated(model, data, deaths=None):
    (series,) = data.series
    deaths = series.deaths if deaths is None else deaths
    return jm.estimate(model, deaths, series.exposures, series.ages, series.years)


def test_a_law_follows_a_global(data):
    law = own_law()
    for KNOBS["slope"] in (0.1, 0.08):
        shape = np.exp(KNOBS["slope"] * np.arange(60, 70))
        found = jm.fit(law, data).estimates[0].parameters["a"]
        np.testing.assert_allclose(found, levels(data, shape), rtol=1e-5)


@pytest.mark.parametrize("route", ["never", "always", "several devices", "estimate"])
def test_a_model_follows_an_array_and_is_compiled_once_for_each(
    data, route, compilations, monkeypatch
):
    monkeypatch.setenv("JAXMORT_COMPILE", "never" if route == "never" else "always")
    monkeypatch.setattr(compiling, "_is_lone_cpu", lambda: route != "several devices")
    compiling.forget_programs()
    model = Proportional()

    def check():
        found = estimated(model, data) if route == "estimate" else jm.fit(model, data).estimates[0]
        np.testing.assert_allclose(found.parameters["level"], levels(data, KNOBS["shape"]))

    check()
    KNOBS["shape"] = KNOBS["shape"] ** 2
    check()
    compilations.clear()
    check()
    KNOBS["shape"] = np.linspace(1, 2, 10)
    check()
    assert not compilations
    KNOBS["shape"][3] = 7
    check()


def test_chunks_share_one_trace_a_call(data):
    for calls in (1, 2):
        jm.fit(Proportional(), data, chunk_size=1, threads=2)
        assert KNOBS["traces"] == calls


def test_a_gradient_follows_a_global_and_reaches_it(data):
    def total(deaths, shape=None):
        KNOBS["shape"] = KNOBS["shape"] if shape is None else shape
        return estimated(Proportional(), data, deaths).parameters["level"].sum()

    (series,) = data.series
    for shape in (np.ones(10), np.arange(1.0, 11)):
        KNOBS["shape"] = shape
        slopes = jax.grad(total)(series.deaths)
        np.testing.assert_allclose(slopes[0], 1 / (shape @ series.exposures))
        expected = jax.grad(lambda shape: levels(data, shape).sum())(shape)
        np.testing.assert_allclose(jax.grad(total, 1)(series.deaths, shape), expected)


def test_an_age_function_follows_a_global(data):
    def bent(ages):
        return np.exp(KNOBS["slope"] * (ages - 60))

    def deviance(model):
        return jm.fit(model, data).summary()["deviance"].sum()

    model = jm.gapc(["constant", bent], age=False)
    before = deviance(model)
    KNOBS["slope"] = 0.5
    fresh = deviance(jm.gapc(["constant", lambda ages: bent(ages)], age=False))
    assert deviance(model) == pytest.approx(fresh)
    assert fresh != pytest.approx(before)


def test_the_function_of_the_delta_method_follows_a_global(data):
    def scaled(estimate, ages):
        return KNOBS["slope"] * estimate.parameters["level"]

    fit = jm.fit(Proportional(), data)
    for KNOBS["slope"] in (1.0, 2.0):
        expected = KNOBS["slope"] * levels(data, KNOBS["shape"])
        np.testing.assert_allclose(fit.delta(scaled)["value"], expected)


@pytest.mark.slow
def test_a_law_with_a_search_is_not_compiled_again(data, compilations):
    law = own_law()
    first = estimated(law, data).deviance
    compilations.clear()
    np.testing.assert_array_equal(estimated(law, data).deviance, first)
    assert not compilations
    KNOBS["slope"] = 0.05
    assert (estimated(law, data).deviance > first).all()
