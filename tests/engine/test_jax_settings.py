"""Results are the same under the user's settings of JAX, and the settings stay as they were."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.engine import programs
from jaxmort.engine.compiling import compiled, forget_programs

STRICT = {
    "numpy_rank_promotion": "raise",
    "numpy_dtype_promotion": "strict",
    "debug_nans": True,
    "debug_infs": True,
}


@contextmanager
def settings(chosen, way="update"):
    """Change some settings, and forget the programs that were made without them."""
    forget_programs()
    with ExitStack() as stack:
        for name, value in chosen.items():
            if way == "block":
                stack.enter_context(getattr(jax, name)(value))
            else:
                stack.callback(jax.config.update, f"jax_{name}", jax.config.values[f"jax_{name}"])
                jax.config.update(f"jax_{name}", value)
        before = dict(jax.config.values)
        yield
        assert jax.config.values == before


@pytest.fixture(autouse=True)
def no_store(monkeypatch):
    monkeypatch.setenv("JAXMORT_CACHE", "off")


@pytest.fixture(scope="module")
def data(denmark):
    return denmark.select(ages=(60, 69), years=(1995, 2005))


@pytest.mark.parametrize(("way", "route"), [("update", "always"), ("block", "never")])
def test_labelled_calls_under_strict_settings(data, way, route, monkeypatch):
    def table():
        return jm.fit("lee-carter", data.select(sex="male")).forecast(2010, paths=5).rates()

    expected = table()
    monkeypatch.setenv("JAXMORT_COMPILE", route)
    with settings(STRICT, way):
        found = table()
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["gompertz", "lee-carter"])
def test_a_gradient_under_strict_settings(data, model):
    series = data.series[0]
    jax.clear_caches()

    def total(deaths):
        return jm.estimate(model, deaths, series.exposures, series.ages, series.years).log_rates[
            3, 4
        ]

    with settings(STRICT):
        # This order first, in which the derivative is traced after `estimate` has returned.
        outside = jax.grad(jax.jit(total))(series.deaths)
        inside = jax.jit(jax.grad(total))(series.deaths)
    expected = jax.grad(total)(series.deaths)
    np.testing.assert_allclose([inside, outside], [expected] * 2, atol=1e-12)


def test_threads_keep_the_float64_of_a_block(data):
    with settings({"enable_x64": False}), jax.enable_x64(True):
        assert jm.fit("lee-carter", data, threads=2).estimates[0].log_rates.dtype == np.float64


@compiled
def shifted(values):
    return values + np.arange(100.0)


def test_a_program_that_cannot_be_serialised_still_runs(monkeypatch, tmp_path):
    def refuse(_):
        raise NotImplementedError

    monkeypatch.setenv("JAXMORT_COMPILE", "always")
    monkeypatch.setenv("JAXMORT_CACHE", str(tmp_path))
    monkeypatch.setattr(programs.serialize_executable, "serialize", refuse)
    assert shifted(np.ones(100))[-1] == 100
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_a_seeds_posterior_is_the_same_with_any_generator(data):
    fit = jm.fit("gompertz", data.select(sex="male", years=2000))
    expected = fit.posterior(20, seed=3).parameters()
    other = {"default_prng_impl": "rbg", "threefry_partitionable": False, "random_seed_offset": 5}
    with settings(other):
        pd.testing.assert_frame_equal(fit.posterior(20, seed=3).parameters(), expected)


def printed(script, **variables):
    plain = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, env=plain | variables, text=True).split()


def test_float64_is_set_for_this_process_alone():
    script = """
import importlib.util, os, sys
import jaxmort
importlib.util.find_spec("jax")
print("jax" in sys.modules, "JAX_ENABLE_X64" in os.environ)
import jax.numpy as jnp
print(jnp.ones(1).dtype, [each for each in sys.meta_path if "jaxmort" in repr(each)])
"""
    assert printed(script) == ["False", "False", "float64", "[]"]


@pytest.mark.slow
@pytest.mark.parametrize("first", ["jax", "jaxmort"])
def test_float32_in_the_environment_is_an_error_whose_advice_works(first):
    script = f"""
import {first}, jax, jaxmort as jm
from jaxmort.engine.cluster import connected
from jaxmort.engine.engine import Engine
try:
    jm.fit("lee-carter", jm.sample())
except jm.JaxmortError as error:
    print("JAX_ENABLE_X64" in str(error), jax.numpy.ones(1).dtype)
jax.config.update("jax_enable_x64", True)
with connected(1, None) as workers:
    print(Engine(client=workers).map(jax.numpy.ones, [1, 2], "Working")[0].dtype)
"""
    assert printed(script, JAX_ENABLE_X64="0") == ["True", "float32", "float64"]


@pytest.mark.slow
def test_simplified_constants(tmp_path):
    script = "import jaxmort as jm; print(jm.fit('lee-carter', jm.sample()).summary()['bic'].sum())"
    (found,) = printed(
        script,
        JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS="1",
        JAXMORT_COMPILE="always",
        JAXMORT_CACHE=str(tmp_path),
    )
    assert float(found) == pytest.approx(jm.fit("lee-carter", jm.sample()).summary()["bic"].sum())
