import gc
import os
from functools import partial, update_wrapper
from pathlib import Path

import jax
import pandas as pd
import pytest
from hypothesis import settings

import jaxmort as jm

SHARED = Path(os.environ.get("JAXMORT_SHARED", Path(__file__).parents[2] / "shared"))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


# The suite's time goes into tracing and compiling hundreds of programs, not into running them.
gc.set_threshold(200_000, 20, 20)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_include_full_tracebacks_in_locations", False)
if jax.__version_info__[:2] == (0, 10):
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    )


def compile_afresh(optimised):
    jax.clear_caches()
    jax.config.update("jax_disable_most_optimizations", not optimised)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(not optimised)  # For child processes.


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Only tests marked `optimised` wait for optimised code: the large runs."""
    optimised = item.get_closest_marker("optimised") is not None
    if optimised == jax.config.values["jax_disable_most_optimizations"]:
        compile_afresh(optimised)


def on_a_roomy_stack(test, /, **arguments):
    return test(**arguments)


# CPython maps and unmaps memory whenever calls cross the end of a 16 kB piece of its stack, as
# tracing does all the time. One huge frame makes the piece large.
on_a_roomy_stack.__code__ = on_a_roomy_stack.__code__.replace(co_stacksize=1 << 16)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    pyfuncitem.obj = update_wrapper(partial(on_a_roomy_stack, pyfuncitem.obj), pyfuncitem.obj)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests share compiled programs with each other, but leave the user's cache alone."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))
    shared_by_workers = (
        tmp_path_factory.getbasetemp().parent
        if "PYTEST_XDIST_WORKER" in os.environ
        else tmp_path_factory.getbasetemp()
    )
    folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(shared_by_workers / "compiled"))
    jax.config.update("jax_compilation_cache_dir", folder)


@pytest.fixture(scope="module", autouse=True)
def bounded_memory(request):
    """The models' own tests compile large programs that no other module needs."""
    yield
    if request.path.parent.name == "models":
        jax.clear_caches()


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"the reference data are not in {SHARED}; set JAXMORT_SHARED")
    return SHARED


@pytest.fixture(scope="session")
def hmd(shared):
    return jm.read(shared / "data/hmd")


@pytest.fixture(scope="session")
def reference(shared):
    return lambda name: pd.read_csv(shared / "reference" / f"{name}.csv")


@pytest.fixture(scope="session")
def paper_data(shared):
    return lambda name: jm.read(shared / "data/papers" / f"{name}.csv")


@pytest.fixture(scope="session")
def denmark():
    return jm.sample()


@pytest.fixture(scope="session")
def adults(denmark):
    return denmark.select(ages=(30, 98))
