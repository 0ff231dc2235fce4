"""Limits, and what jaxmort assumes of the machine. Other machines are mocked."""

import os
import sys
from contextlib import ExitStack
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from jaxmort.engine import compiling, identity, lapack_batches
from jaxmort.engine.cluster import connected
from jaxmort.engine.engine import Engine


@pytest.fixture
def files(monkeypatch):
    """Return a dict that stands for all of /proc and /sys."""
    # JAX reads the real files when it first looks for devices.
    jax.devices()
    texts, read = {}, Path.read_text

    def read_text(path, *arguments, **options):
        if path.parts[1] not in ("proc", "sys"):
            return read(path, *arguments, **options)
        if str(path) not in texts:
            raise FileNotFoundError(path)
        return texts[str(path)]

    monkeypatch.setattr(Path, "read_text", read_text)
    return texts


@pytest.mark.parametrize("option", ["threads", "chunk_size"])
def test_absurd_sizes_are_refused(option):
    with pytest.raises(jm.JaxmortError, match=option):
        Engine(**{option: 10**9})


def test_absurdly_many_workers_are_refused():
    with pytest.raises(jm.JaxmortError, match="--workers"), connected(10**6, None):
        pass


@pytest.mark.parametrize(
    ("group", "limits", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/pod/job", {"pod/job/cpu.max": "max 100000", "pod/cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("3:cpu,cpuacct:/docker/a", {"cpu/cpu.cfs_quota_us": "400000\n"}, 4),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1\n"}, 64),
    ],
)
def test_cores_keep_to_a_containers_quota(files, monkeypatch, group, limits, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    files.update({f"/sys/fs/cgroup/{name}": text for name, text in limits.items()})
    files.update({"/proc/self/cgroup": group, "/sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n"})
    assert Engine().cores == cores


def test_the_stores_key_has_the_processor_and_the_generator_but_no_host(files, monkeypatch):
    def key(host="one", flags="sse2 avx2", clock=2400):
        monkeypatch.setattr("platform.node", lambda: host)
        files["/proc/cpuinfo"] = f"processor\t: 0\ncpu MHz\t\t: {clock}\nflags\t\t: {flags}\n"
        return identity.program_key(key, ())

    monkeypatch.setattr(identity, "_setting", identity._setting.__wrapped__)
    usual = key()
    assert key(host="two", clock=3100) == usual
    assert key(flags="sse2 avx2 amx_tile") != usual
    with jax.default_prng_impl("rbg"):
        assert key() != usual


def test_windows_can_have_more_than_61_workers(monkeypatch):
    with ExitStack() as stack, monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        workers = stack.enter_context(connected(62, None))
        patch.undo()
        assert list(workers.map(abs, [-1])) == [1]


@pytest.mark.parametrize("own", [None, "true"])
def test_workers_do_not_preallocate_a_gpu_unless_told_to(monkeypatch, own):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    monkeypatch.setenv(name, own) if own else monkeypatch.delenv(name, raising=False)
    with connected(1, None) as workers:
        assert list(workers.map(os.getenv, [name])) == [own or "false"]
    assert os.getenv(name) == own


def test_a_workers_error_reaches_the_caller():
    with connected(1, None) as workers:
        with pytest.raises(ValueError, match="invalid literal"):
            list(workers.map(int, ["one"]))
        assert list(workers.map(int, ["1"])) == [1]


class Turns:
    """Stands for the lock, and counts its uses."""

    count = 0

    def __enter__(self):
        self.count += 1

    def __exit__(self, *_):
        pass


@pytest.mark.parametrize(
    ("lone", "factorise"), [(False, jnp.linalg.cholesky), (True, jnp.linalg.qr)]
)
def test_large_batches_take_turns_on_any_route(monkeypatch, lone, factorise):
    monkeypatch.setenv("JAXMORT_CACHE", "off")
    monkeypatch.setenv("JAXMORT_COMPILE", "always")
    monkeypatch.setattr(compiling, "_is_lone_cpu", lambda: lone)
    monkeypatch.setattr(lapack_batches, "_turn", turns := Turns())
    program = compiling.compiled(lambda matrices: factorise(matrices))
    program(np.eye(50))
    assert turns.count == 0
    program(np.tile(np.eye(50), (8, 1, 1)))
    assert turns.count == 1


@pytest.mark.slow
def test_a_batch_in_a_function_for_the_delta_method_takes_its_turn(adults, monkeypatch):
    def roots(estimate, ages):
        scales = jnp.exp(estimate.log_rates[:8, 0])
        return jnp.linalg.cholesky(scales[:, None, None] * jnp.eye(50)).sum()

    fit = jm.fit("lee-carter", adults.select(sex="male", ages=(60, 69), years=(2000, 2005)))
    monkeypatch.setattr(lapack_batches, "_turn", turns := Turns())
    fit.delta(roots)
    assert turns.count == 1
