import jax
import numpy as np

from jaxmort.numerics.loops import batchable_while_loop


def test_each_member_of_a_batch_stops_at_its_own_step():
    def halvings(start):
        return batchable_while_loop(
            lambda state: state[0] > 1, lambda state: (state[0] / 2, state[1] + 1), (start, 0)
        )

    left, steps = jax.vmap(halvings)(np.array([0.5, 8.0, 12.0]))
    np.testing.assert_array_equal(left, [0.5, 1, 0.75])
    np.testing.assert_array_equal(steps, [0, 3, 4])
