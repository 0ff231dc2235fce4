import os
from pathlib import Path

import jax
import pandas as pd
import pytest
from hypothesis import settings

import jaxmort as jm

SHARED = Path(os.environ.get("JAXMORT_SHARED", Path(__file__).parents[2] / "shared"))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests share compiled programs with each other, but leave the user's cache alone."""
    folder = os.environ.setdefault(
        "JAX_COMPILATION_CACHE_DIR", str(tmp_path_factory.mktemp("compiled"))
    )
    jax.config.update("jax_compilation_cache_dir", folder)


@pytest.fixture(scope="module", autouse=True)
def bounded_memory():
    yield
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
