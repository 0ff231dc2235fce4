"""Each rule against XLA, with the awkward values on which NumPy's habits differ."""

import itertools
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import linalg, special

from jaxmort.engine.interpreter import elementwise
from jaxmort.engine.interpreter.routine import Untranslatable
from jaxmort.engine.interpreter.translate import translate

RANDOM = np.random.default_rng(0)
CUBE = RANDOM.normal(size=(6, 5, 4))
ODD = np.array([-np.inf, -2.5, -0.0, 0.5, 1.5, 1e30, np.inf, np.nan])
INDICES = np.array([-9, -1, 0, 2, 2, 5, 40])
SQUARES = CUBE.mT @ CUBE - np.array([0, 0, 9, 0, 0, 0])[:, None, None] * np.eye(4)


def collatz(start):
    def step(state):
        return jnp.where(state[0] % 2, 3 * state[0] + 1, state[0] // 2), state[1] + jnp.ones(2)

    return lax.while_loop(lambda state: state[0] > 1, step, (start, jnp.zeros(2)))


def updated(x, i):
    return [
        getattr(x.at[i, 1:3], how)(2.0 + x[0, :2], mode=mode)
        for how in ("add", "min", "max", "multiply")
        for mode in ("drop", "clip")
    ]


def with_views_and_spent_arrays(x):
    viewed, twice, returned = x + 1, x + 2, x + 3
    row, narrow = viewed[0], jnp.exp(x[:, :1] / 2)
    looped = lax.fori_loop(0, 3, lambda _, y: 2 / (y * twice + 1), jnp.cos(x))
    return [row, 2 * viewed, returned, 5 - returned, narrow * x, x - x * x, 3 * x > 1, looped]


CASES = {
    "spent arrays": (with_views_and_spent_arrays, RANDOM.uniform(size=(5, 3))),
    "rare choices": (
        lambda x: [
            jnp.exp(1 - jnp.where(x[:, :1] > limit, *cases)) * x
            for limit in (0.9, 1)
            for cases in itertools.permutations([2 * x, x[0], 7.0], 2)
        ],
        RANDOM.uniform(size=(50, 3)),
    ),
    "zeros and ones": (
        lambda x: [
            f(a, b)
            for f in (jnp.add, jnp.subtract, jnp.multiply, jnp.divide)
            for known in (0.0, 1.0, np.zeros((2, 1)), np.ones((2, 8)), np.eye(8)[0])
            for a, b in ((x, known), (known, x))
        ],
        ODD,
    ),
    "odd values": (
        lambda x: [
            *(f(x) for f in (jnp.sign, jnp.round, lax.rsqrt, jnp.log1p, jax.nn.sigmoid, jnp.sort)),
            *(
                f(x)
                for f in (jnp.argmax, jnp.argmin, jnp.argsort, jnp.max, lax.cummax, jnp.nanmedian)
            ),
            *(x.astype(kind) for kind in (jnp.int32, bool, jnp.float32)),
            x**-2,
            x**0,
            x % 2,
            jnp.maximum(x, 0),
            lax.clamp(0.0, x, 1.0),
        ],
        ODD,
    ),
    "special functions": (
        lambda x: [special.log_ndtr(9 * x), special.ndtr(x), special.gammaln(x)],
        CUBE,
    ),
    "integers": (
        lambda i: [i // 4, i % -4, lax.div(i, -4), ~i, i.astype("int32").cumsum(), (i > 0).sum()],
        INDICES,
    ),
    "gathers": (
        lambda x, i: [
            *(x.at[i, ::2].get(mode=mode) for mode in ("fill", "clip")),
            x[:, i, i[::-1]],
            jnp.take_along_axis(x, jnp.argsort(x, axis=1), axis=1),
            jax.vmap(lambda one, at: lax.dynamic_slice(one, (at, 1), (2, 3)), (1, 0), 2)(x, i[:5]),
            lax.dynamic_slice_in_dim(x, i[-1], 2),
        ],
        CUBE,
        INDICES,
    ),
    "scatters": (
        lambda x, i: [
            *updated(x, i),
            x.at[i[3], 0, 0].set(7),
            x.at[i[-1], 0, 0].set(7),
            jax.vmap(lambda one, at: one.at[at].set(0))(x, i[1:]),
            lax.dynamic_update_slice(x, -x[:2, :2], (i[-1], i[3], i[2])),
            jax.grad(lambda y: (y[i[1:5]] ** 2).sum())(x),
        ],
        CUBE,
        INDICES,
    ),
    "shapes": (
        lambda x: [
            lax.pad(x, 9.0, [(1, 2, 1), (-1, 1, 0), (0, -2, 0)]),
            x[::2, ::-1, 1],
            jnp.broadcast_to(x[:, :1], (3, 6, 5, 4)).sum(axis=(0, 2)),
            jnp.where(x[0, 0, 0] > 0, x[0, 0], jnp.zeros((3, 4))),
            jnp.stack(jnp.split(x, 2, axis=2), axis=1),
            lax.cumsum(jnp.tile(x, (2, 1, 1)), 1, reverse=True),
            x[:0].sum(axis=0),
        ],
        CUBE,
    ),
    "products": (
        lambda x: [
            jnp.einsum("abc,dbc->cda", x, x),
            x[0, 0] @ x[1, 1],
            jnp.tensordot(x[0], x[1], 0),
            jnp.where(x[0] > 99, x[0], 2) @ jnp.where(x[0].T > 99, x[0].T, 3),
        ],
        CUBE,
    ),
    "factorisations": (
        lambda a: [
            jnp.linalg.cholesky(a),
            jnp.linalg.solve(a, a[::-1]),
            jnp.linalg.eigh(a)[1] ** 2,
            linalg.solve_triangular(a, a[::-1], trans=1),
            lax.linalg.triangular_solve(a[0], a[1, :2], lower=True, unit_diagonal=True),
        ],
        SQUARES,
    ),
    "triangles": (
        lambda a, b: [
            lax.linalg.triangular_solve(
                a, b if left else b.mT, left_side=left, lower=lower, transpose_a=turned
            )
            for left, lower, turned in itertools.product([False, True], repeat=3)
        ],
        RANDOM.normal(size=(2, 70, 70)) + 9 * np.eye(70),
        RANDOM.normal(size=(2, 70, 3)),
    ),
    "long rows": (
        lambda x: [lax.cumsum(x, 0), lax.cummax(x, 1, reverse=True)],
        RANDOM.normal(size=(3, 4, 600)),
    ),
    "known in advance": (
        lambda x: lax.scan(
            lambda carry, row: (
                0 - carry + row[INDICES % 5],
                jnp.pad(row[:0], 1, constant_values=2) + 0,
            ),
            jnp.concatenate([x[:0, 0], x[0, INDICES]]),
            x,
        ),
        CUBE,
    ),
    "loops": (
        lambda x, i: [
            jax.vmap(collatz)(i),
            lax.scan(lambda carry, row: (carry * x[0] + row, carry.sum()), x[1], x, reverse=True),
            lax.scan(lambda carry, _: (carry + 1, carry), 0, length=3),
            [lax.switch(at, [jnp.sin, jnp.cos, jnp.exp], x) for at in i[:4]],
            jax.vmap(lambda at: lax.switch(at, [jnp.sin, jnp.cos, jnp.exp], x))(i),
        ],
        CUBE,
        INDICES,
    ),
}


@pytest.mark.parametrize("large", [2, 10_000])
@pytest.mark.parametrize("name", CASES)
def test_numpy_gives_what_xla_gives(name, large, monkeypatch):
    monkeypatch.setattr(elementwise, "_LARGE", large)
    function, *arguments = CASES[name]
    copies = [each.copy() for each in arguments]
    with np.errstate(all="ignore"):
        ours = translate(jax.make_jaxpr(function)(*arguments)).routine(*copies)
    theirs = jax.tree.leaves(jax.jit(function)(*arguments))
    for own, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(own, np.asarray(other), rtol=1e-10, atol=1e-13, strict=True)
    np.testing.assert_equal(copies, arguments)


def test_spent_arrays_are_overwritten_or_let_go():
    def function(x):
        for _ in range(3):
            x = jnp.exp(-x) * jnp.cos(x) + jnp.sin(x)
        return jnp.tile(x, 3)

    values = np.ones(100_000)
    routine = translate(jax.make_jaxpr(function)(values)).routine
    tracemalloc.start()
    routine(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4.5 * values.nbytes


@pytest.mark.parametrize("function", [jnp.fft.fft, special.i0, lambda x: jax.debug.print("{}", x)])
def test_what_it_does_not_know_is_refused(function):
    with pytest.raises(Untranslatable):
        translate(jax.make_jaxpr(function)(ODD))
