import gc
import os
from pathlib import Path

import jax
import pandas as pd
import pytest
from hypothesis import settings

import jaxmort as jm
from jaxmort.engine.compiling import forget_programs

SHARED = Path(os.environ.get("JAXMORT_SHARED", Path(__file__).parents[2] / "shared"))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


# Where the suite does not interpret, its time goes into tracing and compiling, not into running.
gc.set_threshold(200_000, 20, 20)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_include_full_tracebacks_in_locations", False)
if jax.__version_info__[:2] == (0, 10):
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    )


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Only tests marked `optimised` choose their route as a user's job does, and wait for
    optimised code: the large runs."""
    optimised = item.get_closest_marker("optimised") is not None
    os.environ["JAXMORT_COMPILE"] = "auto" if optimised else "never"
    if optimised == jax.config.values["jax_disable_most_optimizations"]:
        jax.clear_caches()
        forget_programs()
        jax.config.update("jax_disable_most_optimizations", not optimised)
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(not optimised)  # For child processes.


@pytest.fixture(scope="session", autouse=True)
def private_store(tmp_path_factory):
    """Tests share stored programs with each other, but leave the user's alone."""
    own = tmp_path_factory.getbasetemp()
    shared_by_workers = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    os.environ["XDG_CACHE_HOME"] = str(own / "cache")
    os.environ["JAXMORT_CACHE"] = str(shared_by_workers / "programs")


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
