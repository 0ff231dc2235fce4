import jax.numpy as jnp
import numpy as np
import pytest

from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.status import Status


def test_rival_starts_find_the_deeper_well():
    wells = np.polynomial.Polynomial([0, 30, -200, 0, 100])
    problem = iwls.Problem(
        lambda x: jnp.polyval(wells.coef[::-1], x), lambda x: lambda slope: slope / 800, 1e-12
    )
    deep, _, shallow = np.sort(wells.deriv().roots())
    alone = iwls.solve(problem, jnp.array(1.2), 1e-12)
    assert alone.point == pytest.approx(shallow)
    rivals = [jnp.array(jnp.nan), jnp.array(-0.5), jnp.array(0.7)]
    best = iwls.solve(problem, jnp.array(1.2), 1e-12, rivals=rivals)
    assert best.point == pytest.approx(deep)
    assert best.status == Status.CONVERGED
