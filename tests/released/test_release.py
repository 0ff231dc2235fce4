"""The two promises, against what commit 4d7cce6 offered and wrote.

`fits/` has a saved fit of each of its models, to the sample or to simulated cohorts.
`forecasts.json` has its seeded forecast of one parameter from each, eight years on, and then the
summed widths of all its parameters' intervals.
"""

import json
from pathlib import Path

import equinox as eqx
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import functions
from tests.released import surface

HERE = Path(__file__).parent
FORECASTS = json.loads((HERE / "forecasts.json").read_text())
COLUMNS = {
    "summary": "model deviance ed bic n_fits n_failed n_flagged",
    "status": "year status iterations deviance",
    "parameters": "parameter year age value std_error",
    "correlations": "year parameter other correlation",
    "rates": "year age rate",
    "measures": "year measure value age",
    "life_table": "year age mx qx ax lx dx Lx Tx ex",
    "residuals": "year age residual deaths expected",
    "losses": "year loss",
}
INTERVAL_COLUMNS = {
    "parameters": "parameter year age value lower upper",
    "rates": "year age rate lower upper",
    "measures": "year measure value lower upper age",
    "draws": "year measure draw value",
}


def saved(name):
    return jm.load(HERE / "fits" / f"{name}.jaxmort")


def test_every_released_name_argument_and_flag_remains():
    released = (HERE / "surface.txt").read_text().splitlines()
    assert sorted(set(released) - set(surface.lines())) == []
    assert {line[6:] for line in released if line[:6] == "model " and "(" not in line} == {
        *FORECASTS
    }


def test_tables_keep_their_columns():
    fit = saved("gompertz")
    bootstrap, forecast = fit.bootstrap(4), fit.forecast(2015)
    for result, tables in (
        (fit, COLUMNS),
        (bootstrap, INTERVAL_COLUMNS | {"status": "year n_fits n_failed"}),
        (forecast, INTERVAL_COLUMNS | {"status": "status jump_off time_series n_paths n_failed"}),
    ):
        for table, columns in tables.items():
            expected = ["population", "sex", *columns.split()]
            assert list(getattr(result, table)().columns[: len(expected)]) == expected


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("min-gev", "coda", "stad") else pytest.param(name, marks=pytest.mark.slow)
        for name in FORECASTS
    ],
)
def test_a_saved_fit_opens_whole_and_forecasts_the_same(name, tmp_path):
    fit = saved(name)
    (estimate,), (series,) = fit.estimates, fit.data.series
    log_rates = eqx.filter_jit(functions.log_rates)(fit.model, estimate.parameters, series.ages)
    np.testing.assert_allclose(log_rates, estimate.log_rates, atol=1e-9)
    fit.save(tmp_path / "again")
    again = jm.load(tmp_path / "again")
    np.testing.assert_equal(again.estimates, fit.estimates)
    pd.testing.assert_frame_equal(again.data.to_frame(), fit.data.to_frame())
    parameter, *expected = FORECASTS[name]
    if name == "ensemble":  # Its forecast is a new one; docs/upgrading.md says so.
        expectancy = (
            again.forecast(int(series.years[-1]) + 8).parameters().query("parameter == @parameter")
        )
        assert expected[1] < expectancy["value"].iloc[-1] < expected[2]
        return
    table = again.forecast(
        int(series.years[-1]) + 8, paths=20, seed=1, time_series="published"
    ).parameters()
    last = table[table["parameter"] == parameter].iloc[-1]
    assert last[["value", "lower", "upper"]].tolist() == pytest.approx(expected[:3], rel=1e-8)
    # Rounding alone moves the later coefficients of `sse` by about 1e-7.
    assert (table["upper"] - table["lower"]).sum() == pytest.approx(expected[3], rel=1e-6)
