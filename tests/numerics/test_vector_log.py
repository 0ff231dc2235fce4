import jax
import numpy as np

from jaxmort.engine.interpreter.translate import translate
from jaxmort.numerics.vector_log import vector_log


def test_it_is_the_logarithm_to_rounding():
    random = np.random.default_rng(0)
    wide, near = random.uniform(-700, 700, 50_000), random.uniform(-1, 1, 50_000)
    x = np.exp(np.concatenate([wide, near, 1e-9 * near]))
    np.testing.assert_array_max_ulp(np.asarray(vector_log(x)), np.log(x), 3)


def test_its_limits_are_the_logarithms():
    x = np.array([1, 0, -0.0, -2, np.inf, -np.inf, np.nan])
    np.testing.assert_array_equal(
        vector_log(x), [0, -np.inf, -np.inf, np.nan, np.inf, np.nan, np.nan]
    )


def test_its_derivatives_are_exact():
    assert jax.grad(vector_log)(4.0) == 1 / 4
    assert jax.grad(jax.grad(vector_log))(4.0) == -1 / 16


def test_the_interpreter_takes_it_as_one_operation():
    routine, _, operations = translate(jax.make_jaxpr(vector_log)(np.ones(2)))
    assert operations == 1
    np.testing.assert_array_equal(routine(np.array([1, 7.0]))[0], np.log([1, 7.0]))
