"""When programs are made, and what is kept of them."""

import errno
import logging
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from jaxmort.engine import identity, programs, progress
from jaxmort.engine.compiling import compiled, forget_programs
from jaxmort.engine.engine import Engine
from jaxmort.engine.store import Store

VALUES = np.linspace(1, 2, 50)


@compiled
def roots(values, power=2):
    return jnp.linalg.cholesky(jnp.diag(values**power)).sum()


@pytest.fixture
def made(tmp_path, monkeypatch):
    """Counts of the programs that are traced and compiled, starting from an empty store."""
    monkeypatch.setenv("JAXMORT_CACHE", str(tmp_path / "store"))
    forget_programs()
    counts = {"traced": 0, "compiled": 0}

    def count(event, *_, **__):
        counts["compiled"] += event.endswith("backend_compile_duration")

    def values_only(original=programs.values_only):
        counts["traced"] += 1
        return original()

    monkeypatch.setattr(programs, "values_only", values_only)
    jax.monitoring.register_event_duration_secs_listener(count)
    yield counts
    jax.monitoring.unregister_event_duration_listener(count)
    forget_programs()


def in_a_new_process(*arguments):
    forget_programs()
    return roots(VALUES, *arguments)


def test_a_small_job_compiles_nothing_and_no_option_traces_anew(made, adults, monkeypatch):
    monkeypatch.setenv("JAXMORT_COMPILE", "auto")
    fit = jm.fit("poisson-lee-carter", adults.select(sex="male"))
    fit.forecast(2020, paths=10).measures()
    fit.forecast(2020, refits=3, paths=2).measures()
    before = dict(made)
    fit.forecast(2100, paths=301, seed=4, level=0.95).measures()
    fit.forecast(2040, refits=37, paths=9).measures()
    assert made == before
    jm.fit("poisson-lee-carter", adults.select(ages=(41, 87))).forecast(2030).measures()
    assert made["compiled"] == 0


def test_large_or_repeated_work_is_compiled(made, monkeypatch):
    monkeypatch.setenv("JAXMORT_COMPILE", "auto")
    values = np.ones(300)
    calls = next(count for count in range(1, 10_000) if roots(values) and made["compiled"])
    assert calls > 20
    # Once to interpret and once to compile, since no trace is kept in between.
    assert made == {"traced": 2, "compiled": 1}
    Engine(threads=2).map(lambda _: roots(values, 3), range(2 * calls))
    assert made == {"traced": 3, "compiled": 2}


@pytest.mark.parametrize("route", ["never", "always"])
def test_a_stored_program_is_used_unless_a_bit_has_flipped(made, tmp_path, monkeypatch, route):
    monkeypatch.setenv("JAXMORT_COMPILE", route)
    assert in_a_new_process() == in_a_new_process() == pytest.approx(75)
    assert made["traced"] == 1
    (path,) = (tmp_path / "store").iterdir()
    for tries, share in enumerate([0, 0.3, 0.6, 1], 2):
        content = bytearray(path.read_bytes())
        content[int(share * (len(content) - 1))] ^= 4
        path.write_bytes(content)
        assert in_a_new_process() == pytest.approx(75)
        assert made["traced"] == tries
    assert in_a_new_process(4) == pytest.approx((VALUES**2).sum())
    (other,) = set(path.parent.iterdir()) - {path}
    other.replace(path)
    assert in_a_new_process() == pytest.approx(75)


def test_other_flags_or_source_do_not_share_programs(made, monkeypatch):
    in_a_new_process()
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    in_a_new_process()
    monkeypatch.setattr(identity, "IMPORTED_AT", 0)
    in_a_new_process()
    assert made["traced"] == 3


def test_a_folder_or_file_that_others_can_write_is_not_read(made, tmp_path):
    in_a_new_process()
    next((tmp_path / "store").iterdir()).chmod(0o666)
    in_a_new_process()
    (tmp_path / "store").chmod(0o777)
    with pytest.warns(jm.JaxmortWarning, match="Other users can write"):
        in_a_new_process()
    assert made["traced"] == 3


@pytest.mark.parametrize(
    ("call", "code"), [("tempfile.mkstemp", errno.EROFS), ("pathlib.Path.replace", errno.ENOSPC)]
)
def test_a_read_only_or_full_store_costs_only_time(made, tmp_path, monkeypatch, call, code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(call, fail)
    assert in_a_new_process() == pytest.approx(75)
    assert list((tmp_path / "store").iterdir()) == []


def test_the_limit_drops_the_least_recently_used(made, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMORT_CACHE_LIMIT", "0.001")
    store = Store.open()
    for age, letter in enumerate("abc"):
        store.write(letter * 64, bytes(300))
        os.utime(store.folder / f"{letter * 64}.program", (age, age))
    assert store.read("a" * 64) == bytes(300)
    store.write("d" * 64, bytes(300))
    assert sorted(path.name[0] for path in store.folder.iterdir()) == ["a", "c", "d"]


def test_a_users_law_is_never_stored(made, tmp_path, adults):
    def fitted(scale):
        law = jm.law(lambda x, a: a * jnp.exp(x / scale), {"a": 1e-5}, positive=["a"], name="mine")
        return jm.fit(law, adults.select(years=2000)).summary()["deviance"]

    assert not np.allclose(fitted(10), fitted(11))
    assert list(tmp_path.glob("store/*")) == []


def test_a_users_loop_is_not_unrolled(made, adults):
    traced = []

    def older(_, hazard):
        traced.append(hazard)
        return hazard * 1.001

    def hazard(x, a):
        return jax.lax.fori_loop(0, 1000, older, a * jnp.exp(x / 10))

    jm.fit(jm.law(hazard, {"a": 1e-5}, positive=["a"], name="mine"), adults.select(years=2000))
    assert 0 < len(traced) < 1000


def test_a_stored_programs_loop_is_not_unrolled(made):
    traced = []

    def add(total, value):
        traced.append(value)
        return total + value, None

    def total(values):
        return jax.lax.scan(add, 0.0, values)[0]

    program = programs.Program(total, [jax.ShapeDtypeStruct((50,), float)], "a" * 64, False)
    assert program([VALUES]) == pytest.approx(75)
    assert len(traced) < len(VALUES)


@compiled
def same(value):
    return value


def test_a_result_that_is_a_module_survives_a_new_process(made):
    surface = jm.Surface.of([[1]], [[2]], [50], [2000])
    for _ in range(2):
        forget_programs()
        assert same(surface).ages == surface.ages


def test_what_numpy_cannot_run_is_compiled(made):
    assert compiled(lambda x: jax.scipy.special.i0(x))(np.zeros(())) == pytest.approx(1)
    assert made["compiled"] == 1


def bessel(x):
    return jax.scipy.special.i0e(x)


def printing(x):
    jax.debug.print("{}", x)
    return x


def logged_by(function, caplog):
    """Call a new program twice, as a new process would, and return what jaxmort logs."""
    caplog.clear()
    program = programs.Program(function, [jax.ShapeDtypeStruct((), float)], "a" * 64, False)
    with caplog.at_level(logging.INFO, "jaxmort"):
        assert program([np.zeros(())]) == program([np.zeros(())]) == function(0.0)
    return [each.getMessage() for each in caplog.records if each.name.startswith("jaxmort.")]


@pytest.mark.parametrize(
    ("function", "cause"), [(bessel, "bessel_i0e"), (printing, "side effects")]
)
def test_a_fall_back_to_xla_is_logged_once_in_each_process(made, caplog, function, cause):
    for _ in ("new", "stored"):
        (message,) = logged_by(function, caplog)
        assert f"Compiling {function.__name__} with XLA" in message
        assert cause in message


def test_an_error_in_the_translation_is_logged(made, caplog, monkeypatch):
    monkeypatch.setattr(programs, "translate", lambda _: 1 / 0)
    (message,) = logged_by(jnp.cos, caplog)
    assert "ZeroDivisionError" in message


def test_an_interpreted_program_logs_nothing(made, caplog):
    assert logged_by(jnp.cos, caplog) == []


def test_a_terminal_is_told_of_compiling(made, monkeypatch, capsys):
    monkeypatch.setenv("JAXMORT_COMPILE", "always")
    monkeypatch.setattr(progress, "_NOTICEABLE_SECONDS", 0)
    roots(VALUES)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    roots(VALUES, 3)
    assert "compiling" in capsys.readouterr().err


def test_float64_switched_off_is_an_error(adults):
    with jax.enable_x64(False), pytest.raises(jm.JaxmortError, match="float64"):
        jm.fit("gompertz", adults)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["never", "always"])
def test_processes_that_fill_the_store_at_once_and_one_that_reads_it(made, monkeypatch, route):
    monkeypatch.setenv("JAXMORT_COMPILE", route)
    script = "import jaxmort as jm; print(jm.fit('lee-carter', jm.sample()).summary()['bic'].sum())"
    command = [sys.executable, "-c", script]
    both = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    printed = [each.communicate()[0] for each in both] + [subprocess.check_output(command)]
    expected = jm.fit("lee-carter", jm.sample()).summary()["bic"].sum()
    assert [float(each) for each in printed] == [expected] * 3
    assert made["traced"] == 0


def test_files_that_a_script_leaves_open_are_still_written(tmp_path):
    """Python flushes them only if its collector meets their layers in the right order."""
    script = """
import jaxmort
def opened(name):
    file = open(name, "w")
    file.write("kept")
    return file
before = opened("before")
jaxmort.fit
after = opened("after")
jaxmort.backtest
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert [(tmp_path / name).read_text() for name in ("before", "after")] == ["kept", "kept"]


BATCHES_IN_THREADS = """
import numpy as np
from jaxmort.engine.engine import Engine
from tests.engine.test_programs import many_roots
sums = Engine(threads=16).map(lambda _: float(many_roots(np.full((64, 100), 2.0))), range(200))
print(*set(sums))
"""


@compiled
def many_roots(values):
    return jax.vmap(roots.__wrapped__)(values).sum()


@pytest.mark.slow
def test_batches_of_matrices_in_many_threads_do_not_block_each_other(made, monkeypatch):
    monkeypatch.setenv("JAXMORT_COMPILE", "always")
    for _ in ("compiled", "stored"):
        command = [sys.executable, "-c", BATCHES_IN_THREADS]
        assert float(subprocess.check_output(command, timeout=120)) == 64 * 100 * 2
