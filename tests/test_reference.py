"""Every public call explains its arguments and its result, with an example that runs."""

import doctest
import inspect
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from jaxmort.models.registry import guide
from tools.public import public_calls

CALLS = {name: call for name, call in public_calls() if inspect.isroutine(call)}


def undocumented(call):
    text = inspect.getdoc(call) or ""
    arguments = [name for name in inspect.signature(call).parameters if name != "self"]
    missing = [name for name in arguments if not re.search(rf"^    {name}: \S", text, re.MULTILINE)]
    return missing + [part for part in ("Returns:", "Examples:") if part not in text]


def test_every_argument_and_result_is_documented():
    assert {name: gaps for name, call in CALLS.items() if (gaps := undocumented(call))} == {}


def test_a_gap_is_noticed():
    def call(known, unknown):
        """Do it.

        Args:
            known: Something.
        """

    assert undocumented(call) == ["unknown", "Returns:", "Examples:"]


def test_every_model_has_a_purpose_and_a_caution():
    entries = [entry for group in guide().values() for entry in group.items()]
    assert sorted(name for name, _ in entries) == sorted(jm.model_names())
    assert all(entry["caution"].startswith("Do not") for _, entry in entries)


@pytest.fixture(scope="module")
def names():
    """What the examples take as given; docs/api.md lists the same."""
    data = jm.sample()
    adults = data.select(ages=(30, 98))
    series = adults.series[0]
    cells = series.deaths, series.exposures, np.arange(30, 99), series.years
    fit, law = jm.fit("poisson-lee-carter", data), jm.fit("gompertz", adults)
    forecast = fit.forecast(to=2070, paths=100)
    return {
        **{"jm": jm, "np": np, "jnp": jnp, "data": data, "fit": fit, "law": law},
        **dict(zip(["deaths", "exposures", "ages", "years"], cells, strict=True)),
        "forecast": forecast,
        "fits": (fits := jm.fit(["lee-carter", "poisson-lee-carter"], data)),
        "forecasts": fits.forecast(to=2020, paths=20),
        "staged": jm.fit("sse", data.select(sex="male", years=(2003, 2012))),
        "backtest": jm.backtest("poisson-lee-carter", data, origins=2002, horizon=10),
        "calibration": jm.calibrate(law, "u", targets={"life_expectancy": 58}),
        "calibrated": jm.calibrate(forecast, "drift", targets={"life_expectancy": {2040: 85}}),
        "found": jm.estimate("gompertz", *cells),
        "rates": series.deaths / series.exposures,
        "key": jax.random.key(0),
    }


@pytest.mark.slow
def test_examples_run(names, tmp_path, monkeypatch):
    runner, report = doctest.DocTestRunner(), []
    for text, name in {inspect.getdoc(call): name for name, call in public_calls()}.items():
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        example = doctest.DocTestParser().get_doctest(text or "", dict(names), name, None, 0)
        runner.run(example, out=report.append)
    assert runner.tries > 70
    assert not runner.failures, "".join(report)
