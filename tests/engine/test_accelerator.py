"""The batching policy for an accelerator, run on a CPU."""

import re
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.engine import compiling, trees
from jaxmort.engine.batches import map_batch
from jaxmort.engine.engine import Engine
from jaxmort.engine.jitted import Jitted
from jaxmort.numerics import mapping
from tests.helpers import exhaustive, first_age

NAMES = [
    "poisson-lee-carter",
    pytest.param("gompertz", marks=pytest.mark.slow),
    *map(exhaustive, ["stad", "m7", "li-lee", "3c-slc", "ensemble"]),
]


@dataclass
class Record:
    calls: list = field(default_factory=list)
    transfers: list = field(default_factory=list)

    def loops(self):
        """The lengths of the loops of fixed length, in all calls."""
        texts = (str(program._traced().jaxpr) for program in self.calls)
        return Counter(
            int(length) for text in texts for length in re.findall(r"length=(\d+)", text)
        )


@contextmanager
def accelerator():
    """Take an accelerator's route, and record its programs and what comes back to the host."""
    record, call, is_traced = Record(), Jitted.__call__, trees.is_traced

    def recorded_call(program, arrays):
        if not is_traced(arrays):
            record.calls.append(program)
        return call(program, arrays)

    def recorded_transfer(array):
        if isinstance(array, jax.Array) and not is_traced(array):
            record.transfers.append(array.size)
        return is_traced(array)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXMORT_BATCHING", "accelerator")
        patch.setattr(compiling, "_is_lone_cpu", lambda: False)
        patch.setattr(Jitted, "__call__", recorded_call)
        patch.setattr(trees, "is_traced", recorded_transfer)
        yield record


def denmark(name, times=1):
    data = jm.sample().select(years=(2000, None), ages=(first_age(name), 98))
    series = [replace(each, population=f"P{n}") for n in range(times) for each in data.series]
    return replace(data, series=tuple(series))


def recorded(work):
    with accelerator() as record:
        return record, work()


def assert_lower_for_cuda(record):
    for program in set(record.calls):
        text = program._traced().lower(lowering_platforms=("cuda",)).as_text()
        targets = re.findall(r"custom_call @(\w+)", text)
        assert [name for name in targets if "callback" in name or "lapack" in name] == []


def assert_same_work(few, many):
    """If a program looped over its batch, that loop would grow with the batch."""
    assert 0 < len(many.calls) <= len(few.calls)
    assert 0 < len(many.transfers) <= len(few.transfers)
    assert set(many.loops()) == set(few.loops())
    assert_lower_for_cuda(many)


def assert_same_table(wide, narrow):
    pd.testing.assert_frame_equal(wide, narrow, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_a_larger_batch_is_wider_and_gives_the_results_of_a_cpu(name):
    fit = jm.fit(name, denmark(name))
    few, wide = recorded(lambda: jm.fit(name, denmark(name)))
    assert_same_table(wide.rates(), fit.rates())
    assert_same_work(few, recorded(lambda: jm.fit(name, denmark(name, 3)))[0])

    few, wide = recorded(lambda: fit.bootstrap(2).measures())
    assert_same_table(wide, fit.bootstrap(2).measures())
    assert_same_work(few, recorded(lambda: fit.bootstrap(20).measures())[0])

    few, wide = recorded(lambda: fit.forecast(2016, paths=40).measures())
    assert_same_table(wide, fit.forecast(2016, paths=40).measures())
    many = recorded(lambda: fit.forecast(2016, paths=400).measures())[0]
    assert_same_work(few, many)
    assert sum(many.transfers) < 2 * sum(few.transfers)


def test_a_loop_over_the_batch_would_be_noticed(monkeypatch):
    monkeypatch.setattr(mapping, "is_wide", lambda: False)
    compiling.forget_programs()
    try:
        fit = jm.fit("lee-carter", denmark("lee-carter"))
        few, many = (recorded(lambda n=n: fit.bootstrap(n).parameters())[0] for n in (2, 20))
        assert set(few.loops()) != set(many.loops())
    finally:
        compiling.forget_programs()


def widths_of(count, fails_above=np.inf):
    widths = []

    def double(values):
        if values.size > fails_above:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory")
        widths.append(values.size)
        return 2 * values

    with accelerator():
        doubled = map_batch(double, np.arange(float(count)), engine=Engine(threads=1))
    np.testing.assert_array_equal(doubled, 2 * np.arange(count))
    return widths


def test_a_batch_is_cut_only_where_memory_binds(monkeypatch):
    assert widths_of(1000) == [1024]
    monkeypatch.setattr(Engine, "room", 32 * 300)
    assert widths_of(1000) == [256] * 4


def test_a_chunk_that_runs_out_of_memory_is_halved():
    assert widths_of(1000, fails_above=300) == [256] * 4


def test_an_unknown_policy_is_refused(monkeypatch):
    monkeypatch.setenv("JAXMORT_BATCHING", "wide")
    with pytest.raises(jm.JaxmortError, match="JAXMORT_BATCHING"):
        jm.fit("lee-carter", denmark("lee-carter"))
