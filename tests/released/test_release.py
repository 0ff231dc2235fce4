"""What each release offered and wrote must keep working. Each has a folder, named by its commit.

`surface.txt` lists its public names, arguments and flags, and `columns.json` its tables' columns.
`fits/` has a saved fit of each of its models, to the sample or to simulated cohorts.
`forecasts.json` has numbers from its seeded forecast of each fit, eight years on. For 4d7cce6 they
are one parameter with its interval, and the summed widths of all the parameters' intervals. For
later releases, see `outputs.py`.
"""

import json
from functools import partial
from pathlib import Path

import equinox as eqx
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import functions
from tests.released import outputs, surface

HERE = Path(__file__).parent
FIRST = "4d7cce6"
RELEASES = (FIRST, "00015b4")
QUICK = {FIRST: ("min-gev", "coda", "stad"), "00015b4": ("apc", "selected-from-joint")}


def recorded(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


def saved(release, name):
    return jm.load(HERE / release / "fits" / f"{name}.jaxmort")


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_argument_and_flag_remains(release):
    released = (HERE / release / "surface.txt").read_text().splitlines()
    assert sorted(set(released) - set(surface.lines())) == []
    models = {line[6:] for line in released if line[:6] == "model " and "(" not in line}
    assert models <= set(recorded(release, "forecasts"))


def test_tables_keep_their_columns():
    """New columns may follow the released ones."""
    current = outputs.columns(partial(saved, RELEASES[-1]))
    for release in RELEASES:
        for table, columns in recorded(release, "columns").items():
            expected = columns.split()
            assert current[table].split()[: len(expected)] == expected, (release, table)


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(release, name, marks=() if name in QUICK[release] else pytest.mark.slow)
        for release in RELEASES
        for name in recorded(release, "forecasts")
    ],
)
def test_a_saved_fit_opens_whole_and_forecasts_the_same(release, name, tmp_path):
    fit = saved(release, name)
    for estimate, series in zip(fit.estimates, fit.data.series, strict=True):
        rebuilt = eqx.filter_jit(functions.log_rates)(fit.model, estimate.parameters, series.ages)
        np.testing.assert_allclose(rebuilt, estimate.log_rates, atol=1e-9)
    fit.save(tmp_path / "again")
    again = jm.load(tmp_path / "again")
    np.testing.assert_equal(again.estimates, fit.estimates)
    pd.testing.assert_frame_equal(again.data.to_frame(), fit.data.to_frame())
    check = check_published_forecast if release == FIRST else check_default_forecast
    check(again, recorded(release, "forecasts")[name])


def check_default_forecast(fit, expected):
    found = outputs.forecast_numbers(fit)
    assert found.keys() == expected.keys()
    for series, numbers in expected.items():
        # Rounding alone moves the later coefficients of `sse` by about 1e-7.
        assert found[series] == {
            name: pytest.approx(values, rel=1e-6) for name, values in numbers.items()
        }


def check_published_forecast(fit, numbers):
    """The first release's defaults are now `time_series="published"`."""
    parameter, *expected = numbers
    to = int(fit.data.series[0].years[-1]) + outputs.HORIZON
    if fit.model.name == "ensemble":  # Its forecast is a new one; docs/upgrading.md says so.
        expectancy = fit.forecast(to).parameters().query("parameter == @parameter")
        assert expected[1] < expectancy["value"].iloc[-1] < expected[2]
        return
    table = fit.forecast(to, paths=20, seed=1, time_series="published").parameters()
    last = table[table["parameter"] == parameter].iloc[-1]
    assert last[outputs.BOUNDS].tolist() == pytest.approx(expected[:3], rel=1e-8)
    assert (table["upper"] - table["lower"]).sum() == pytest.approx(expected[3], rel=1e-6)
