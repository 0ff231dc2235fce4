import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmort.numerics import loops


def step(x):
    return jnp.where(x > 2, jnp.sqrt(x), jnp.cumsum(x))


def nested(x):
    return loops.map(lambda row: loops.fori_loop(0, 40, lambda _, y: step(y), row), x)


LOOPS = {
    "scan": lambda x: loops.scan(lambda total, row: (step(total + row), total), x[0], x)[1],
    "map": lambda x: loops.map(step, x),
    "fori_loop": lambda x: loops.fori_loop(0, 40, lambda _, y: step(y), x[0]),
    "while_loop": lambda x: loops.while_loop(lambda y: jnp.any(y < 1), step, x[0] + 0.5),
    "nested": nested,
}


@pytest.mark.parametrize("name", LOOPS)
def test_flat_tracing_keeps_loops_rolled_and_their_values(name):
    values = np.random.default_rng(0).uniform(0.6, 3, (40, 3))
    usual = jax.jit(LOOPS[name]).trace(values)
    flat = jax.jit(loops.flat_tracing()(LOOPS[name])).trace(values)
    assert "jit[" in str(usual.jaxpr)
    assert "jit[" not in str(flat.jaxpr)
    assert str(flat.jaxpr).count("sqrt") == 1
    np.testing.assert_array_equal(flat.lower().compile()(values), usual.lower().compile()(values))


def test_an_error_leaves_jit_on():
    with pytest.raises(ZeroDivisionError), loops.flat_tracing():
        loops.map(lambda _: 1 / 0, np.ones(2))
    assert not jax.config.jax_disable_jit
