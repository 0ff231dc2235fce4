"""Ctrl-C ends a call, and the work that the call has begun."""

import os
import signal
import threading
import time
from contextlib import contextmanager

import jax
import numpy as np
import pytest

from jaxmort.engine import compiling
from jaxmort.engine.cluster import connected
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine

# Seconds for which work goes on if nothing stops it.
LONG = 20


@contextmanager
def interrupted(ready):
    """Press Ctrl-C once `ready()` holds, and expect the block to end well before its work would."""
    pressed, main = [], threading.get_ident()

    def press():
        deadline = time.monotonic() + 60
        while not ready() and time.monotonic() < deadline:
            time.sleep(0.01)
        pressed.append(time.monotonic())
        signal.pthread_kill(main, signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGINT, previous)
    assert time.monotonic() - pressed[0] < LONG / 4


def assert_ended(threads):
    for thread in set(threads):
        thread.join(LONG / 4)
        assert not thread.is_alive()


def test_maps_within_threads_stop():
    engine, threads = Engine(threads=2), []

    def step(_):
        threads.append(threading.current_thread())
        time.sleep(LONG / 1000)

    with interrupted(lambda: len(threads) > 10):
        engine.map(lambda _: engine.map(step, range(1000)), range(2))
    assert_ended(threads)


@compiled
def count_to(last):
    return jax.lax.while_loop(lambda at: at < last, lambda at: at + 1, 0 * last)


def test_the_interpreter_stops_within_a_loop():
    count_to(np.array(1))
    threads = []

    def task(_):
        threads.append(threading.current_thread())
        count_to(np.array(1_500_000))

    with interrupted(lambda: len(threads) == 2 and not time.sleep(0.2)):
        Engine(threads=2).map(task, range(2))
    assert_ended(threads)


@contextmanager
def held_up():
    """Yield a call that is deaf to Ctrl-C, as XLA is, and a test of whether it has begun."""
    begun, released = threading.Event(), threading.Event()

    def deaf(*_):
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        begun.set()
        released.wait(LONG)
        signal.pthread_sigmask(signal.SIG_SETMASK, before)

    try:
        yield deaf, begun.is_set
    finally:
        released.set()


def test_a_call_does_not_wait_for_the_compiler(monkeypatch):
    monkeypatch.setenv("JAXMORT_COMPILE", "always")
    monkeypatch.setenv("JAXMORT_CACHE", "off")
    with held_up() as (deaf, begun), interrupted(begun):
        monkeypatch.setattr(jax.stages.Lowered, "compile", deaf)
        compiled(lambda x: x + 1)(np.ones(2))


@pytest.mark.parametrize("lone", [True, False])
def test_a_call_does_not_wait_for_a_running_program(monkeypatch, lone):
    monkeypatch.setenv("JAXMORT_CACHE", "off")
    monkeypatch.setattr(compiling, "_is_lone_cpu", lambda: lone)
    with held_up() as (deaf, begun), interrupted(begun):
        compiled(lambda x: jax.debug.callback(deaf, x) or x)(np.ones(2))


def sleep_after_signing(path):
    (path / str(os.getpid())).touch()
    time.sleep(LONG)


@pytest.mark.slow
def test_busy_local_workers_are_ended(tmp_path):
    with interrupted(lambda: any(tmp_path.iterdir())), connected(1, None) as workers:
        Engine(client=workers).map(sleep_after_signing, [tmp_path] * 2, "Sleeping")
    (signed,) = tmp_path.iterdir()
    with pytest.raises(ProcessLookupError):
        os.kill(int(signed.name), 0)
