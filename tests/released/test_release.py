"""The programs of the release's manual keep working, and every release's saved fits open whole.

Each release has a folder, named by its commit. `fits/` has a saved fit of each of its models, to
the sample or to simulated cohorts, and `forecasts.json` numbers from its seeded forecast of each,
eight years on. For 4d7cce6 they are one parameter with its interval, and the summed widths of all
the parameters' intervals. For later releases, see `outputs.py`.

The latest release also has the `programs/` of its manual, the `names.json` that the manual shows,
and its tables' `columns.json`.
"""

import json
import shlex
import sys
from functools import partial
from pathlib import Path

import equinox as eqx
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import functions
from jaxmort.cli.main import main
from tests.helpers import exhaustive
from tests.released import outputs
from tests.test_docs import blocks

HERE = Path(__file__).parent
FIRST, LATEST = "4d7cce6", "74a4e87"
QUICK = {
    FIRST: ("min-gev", "coda", "stad"),
    "00015b4": ("apc", "selected-from-joint"),
    LATEST: ("ensemble-of-both-sexes", "poisson-lee-carter"),
}
# The releases forecast these by their papers' processes, which now need `published=True`.
PAPERS_BY_DEFAULT = (
    *("apc", "apci", "cbd", "m6", "m7", "m8", "plat", "renshaw-haberman"),
    *("hyndman-ullah", "lee-miller"),
)
ARGUMENTS = {
    "example-delay.py": "data/hmd",
    "example-tune_smoothing.py": "data/hmd",
    "example-location_scale_bias.py": "data/papers/SWE.csv",
}
PROGRAMS = {path.stem: path.read_text() for path in sorted(HERE.glob(f"{LATEST}/programs/*"))}


def recorded(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


def saved(release, name):
    return jm.load(HERE / release / "fits" / f"{name}.jaxmort")


def test_the_names_that_the_manual_showed_remain():
    current = outputs.public_names()
    for kind, names in recorded(LATEST, "names").items():
        assert set(names) <= set(current[kind]), kind


def test_tables_keep_their_columns():
    """New columns may follow the released ones."""
    current = outputs.columns(partial(saved, LATEST))
    for table, columns in recorded(LATEST, "columns").items():
        assert current[table].split()[: len(columns.split())] == columns.split(), table


def is_in_todays_manual(name):
    """Other tests run those programs."""
    folder, _, page = name.rpartition(".")[0].partition("-")
    paths = {"example": "examples/{}.py", "docs": "docs/{}.md", "analyses": "docs/analyses/{}.md"}
    path = HERE.parents[1] / paths.get(folder, "README.md").format(page)
    if not path.is_file():
        return False
    text = path.read_text()
    return PROGRAMS[name] in (text, "\n".join(blocks(text, "python")), "".join(blocks(text, "sh")))


@pytest.mark.parametrize(
    "name",
    [
        exhaustive(name)
        if is_in_todays_manual(name)
        else pytest.param(name, marks=pytest.mark.slow)
        for name in PROGRAMS
    ],
)
def test_a_program_of_the_manual_still_runs(name, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = ARGUMENTS.get(name)
    monkeypatch.setattr(sys, "argv", [name, str(shared / given)] if given else [name])
    if name.endswith(".py"):
        exec(PROGRAMS[name], variables := {"__name__": "__main__"})
        assert variables["jm"] is jm
        return
    jm.sample().to_frame().to_csv("data.csv", index=False)
    for line in PROGRAMS[name].splitlines():
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line)[1:])
        assert stop.value.code == 0, line


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(release, name, marks=() if name in QUICK[release] else pytest.mark.slow)
        for release in QUICK
        for name in recorded(release, "forecasts")
    ],
)
def test_a_saved_fit_opens_whole_and_forecasts(release, name, tmp_path):
    fit = saved(release, name)
    for estimate, series in zip(fit.estimates, fit.data.series, strict=True):
        rebuilt = eqx.filter_jit(functions.log_rates)(fit.model, estimate.parameters, series.ages)
        np.testing.assert_allclose(rebuilt, estimate.log_rates, atol=1e-9)
    fit.save(tmp_path / "again")
    again = jm.load(tmp_path / "again")
    np.testing.assert_equal(again.estimates, fit.estimates)
    pd.testing.assert_frame_equal(again.data.to_frame(), fit.data.to_frame())
    check_forecast(again, release, recorded(release, "forecasts")[name])


def test_an_ensemble_that_learnt_from_its_peers_takes_the_default_reference():
    with pytest.warns(jm.JaxmortWarning, match="now forecasts from the default reference"):
        assert saved("00015b4", "ensemble").model.reference == "world"


def check_forecast(fit, release, expected):
    """`published=True` has a release's seeded numbers, wherever that was the release's forecast.

    Series that move together have other draws, so one's median need only lie in the other's band.
    """
    contract = fit.model.contract
    has_own_draws = not contract.joint and fit.model.name != "ensemble"
    if release == FIRST:
        parameter, *numbers = expected
        to = int(fit.data.series[0].years[-1]) + outputs.HORIZON
        table = fit.forecast(to, paths=20, seed=1, published=True).parameters()
        last = table[table["parameter"] == parameter].iloc[-1]
        if not has_own_draws:
            assert numbers[1] < last["value"] < numbers[2]
            return
        assert last[outputs.BOUNDS].tolist() == pytest.approx(numbers[:3], rel=1e-8)
        assert (table["upper"] - table["lower"]).sum() == pytest.approx(numbers[3], rel=1e-6)
        return
    if fit.model.name == "rogers-planck":
        # The release's life expectancy fell from 72 to 57 in eight years.
        assert fit.forecast(2020, paths=20).status()["status"].tolist() == ["implausible"]
        return
    is_papers = fit.model.name in PAPERS_BY_DEFAULT or not contract.published_forecaster
    found = outputs.forecast_numbers(fit, published=is_papers)
    assert found.keys() == expected.keys()
    for series, numbers in expected.items():
        if has_own_draws and is_papers:
            assert found[series] == {
                name: pytest.approx(values, rel=1e-6) for name, values in numbers.items()
            }
        else:
            ours, theirs = found[series]["life expectancy"], numbers["life expectancy"]
            assert ours[1] < theirs[0] < ours[2] or theirs[1] < ours[0] < theirs[2]
