import json
import zipfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import functions

SAVED = sorted((Path(__file__).parent / "saved").glob("*.jaxmort"))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_files_of_every_format_version_still_mean_the_same(path):
    fit = jm.load(path)
    (found,), (series,) = fit.estimates, fit.data.series
    np.testing.assert_allclose(
        functions.log_rates(fit.model, found.parameters, series.ages), found.log_rates, atol=1e-9
    )
    assert functions.deviance(series.deaths, series.exposures, found.log_rates) == pytest.approx(
        fit.summary()["deviance"].item()
    )


@pytest.fixture
def saved(tmp_path, adults):
    model = jm.model("min-gev", bounds={"c": (5, None)}, fixed={"xi": 0.05})
    fit = jm.fit(model, adults.select(years=(2000, 2002)))
    fit.save(tmp_path / "fit")
    return fit, tmp_path / "fit"


def test_options_survive_and_a_bootstrap_continues(saved):
    fit, path = saved
    loaded = jm.load(path)
    assert (loaded.model, loaded.data.credit) == (fit.model, fit.data.credit)
    pd.testing.assert_frame_equal(loaded.bootstrap(10).parameters(), fit.bootstrap(10).parameters())
    with pytest.raises(jm.JaxmortError, match="overwrite=True"):
        fit.save(path)


def test_damaged_and_newer_files(saved):
    _, path = saved
    content = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read("manifest.json"))
    for damaged in (content[:-200], content[:900] + bytes(50) + content[950:], b"text"):
        path.write_bytes(damaged)
        with pytest.raises(jm.JaxmortError, match="damaged"):
            jm.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("manifest.json", json.dumps(manifest | {"version": 99}))
    with pytest.raises(jm.JaxmortError, match="newer jaxmort"):
        jm.load(path)


def test_a_users_own_model_must_be_supplied(tmp_path, adults):
    law = jm.law(lambda x, a: a * jnp.exp(x / 10), {"a": 1e-5}, positive=["a"], name="mine")
    fit = jm.fit(law, adults)
    fit.save(tmp_path / "fit")
    with pytest.raises(jm.JaxmortError, match="model="):
        jm.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        jm.load(tmp_path / "fit", model=law).parameters(), fit.parameters()
    )
