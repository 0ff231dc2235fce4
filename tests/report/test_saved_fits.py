import io
import json
import zipfile
from pathlib import Path

import equinox as eqx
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
    log_rates = eqx.filter_jit(functions.log_rates)(fit.model, found.parameters, series.ages)
    np.testing.assert_allclose(log_rates, found.log_rates, atol=1e-9)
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


def array_file(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def huge_header():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return file.getvalue() + bytes(8)


@pytest.mark.parametrize(
    ("model", "member", "content", "message"),
    [
        ("min-gev", "status", array_file(np.full(14, 99)), "status code"),
        ("min-gev", "status", array_file(np.full(14, -1)), "status code"),
        ("min-gev", "status", array_file(np.array(0)), "status has the shape"),
        ("min-gev", "deviance", array_file(np.zeros(3)), "deviance has the shape"),
        ("min-gev", "parameters/u", array_file(np.zeros(13)), "u has the shape"),
        ("min-gev", "years", array_file(np.zeros(14, int)), "years are impossible"),
        ("min-gev", "deaths", huge_header(), "header"),
        ("min-gev", "ed", array_file(np.array(["text"] * 14)), "header"),
        ("p-spline-2d", "parameters/_tensor", array_file(np.zeros((2, 2))), "has the shape"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_impossible_arrays_are_refused_on_loading(tmp_path, model, member, content, message):
    whole = Path(__file__).parents[1] / f"released/4d7cce6/fits/{model}.jaxmort"
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(tmp_path / "fit", "w") as target:
        for name in source.namelist():
            target.writestr(name, content if name == f"0/{member}.npy" else source.read(name))
    with pytest.raises(jm.JaxmortError, match=f"damaged.*{message}"):
        jm.load(tmp_path / "fit")


def test_a_new_file_has_no_private_names(tmp_path):
    jm.load(Path(__file__).parents[1] / "released/4d7cce6/fits/p-spline-2d.jaxmort").save(
        tmp_path / "fit"
    )
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        assert "0/state/age_time_coefficients.npy" in archive.namelist()
        assert [name for name in archive.namelist() if "/_" in name] == []
