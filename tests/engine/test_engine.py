import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from jaxmort.engine.batches import map_alike
from jaxmort.engine.engine import Engine


def test_blocks_share_chunks_of_one_shape_and_come_back_apart():
    shapes = set()

    def double(_, array):
        shapes.add(array.shape)
        return {"twice": 2 * array}

    blocks = [(np.arange(2.0 * n).reshape(2, n),) for n in (3, 11, 1)]
    results = map_alike(double, [None] * 3, blocks, Engine(chunk_size=4, threads=2))
    assert shapes == {(2, 4)}
    for (block,), result in zip(blocks, results, strict=True):
        np.testing.assert_array_equal(result["twice"], 2 * block)


def test_progress_goes_to_standard_error(capsys):
    assert Engine(progress=True).map(abs, [-1, -2], "Working") == [1, 2]
    printed = capsys.readouterr()
    assert "Working" in printed.err
    assert not printed.out


def test_an_error_in_a_task_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        Engine(threads=2).map(lambda value: 1 / value, [1, 0, 2])


def test_blas_has_one_thread_in_tasks_and_its_own_number_afterwards(monkeypatch):
    def counts(_=None):
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    with threadpool_limits(2):
        assert Engine(threads=2).map(counts, range(4)) == [{1}] * 4
        assert counts() == {2}


def test_a_lapack_that_loads_within_a_task_is_limited_too():
    script = """
from threadpoolctl import threadpool_info
from jaxmort.engine.blas import load_lapack
from jaxmort.engine.engine import Engine
def counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
before = counts()
print(Engine(threads=2).map(lambda _: load_lapack() or counts(), range(2)), counts() == before)
"""
    plain = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=plain)
    assert printed.strip() == b"[{1}, {1}] True"
