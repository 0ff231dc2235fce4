import os
import subprocess
import sys
from pathlib import Path

import jax
import pandas as pd
import pytest

import jaxmort as jm


def test_help_does_not_import_jax():
    script = (
        "import sys, atexit; from jaxmort.cli.main import main;"
        "atexit.register(lambda: print('jax' in sys.modules)); main(['fit', '--help'])"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "--bootstrap" in printed
    assert printed.split()[-1] == "False"


def test_fit_writes_the_tables_of_the_library(run, adults):
    done = run(
        "fit dk.csv --model gompertz --model min-gev --sex female --ages 30-98 --years 2000- "
        "--set gompertz:evaluate_at=mid --bootstrap 20 --seed 5 --table residuals --classic --out o"
    )
    assert done.status == 0
    assert "26 fits, 0 failed" in done.out.splitlines()[-1]
    assert set(pd.read_csv("o/summary.csv")["rank"]) == {1, 2}
    fit = jm.fit(
        jm.model("gompertz", evaluate_at="mid"), adults.select(sex="female", years=(2000, None))
    )
    written = pd.read_csv("o/measures.csv").query("model == 'gompertz'").drop(columns="model")
    pd.testing.assert_frame_equal(written, fit.bootstrap(20, seed=5).measures())
    assert {"status", "rates", "residuals", "classic_parameters"} < {
        p.stem for p in Path("o").iterdir()
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("dk.csv --model gomperz", "Did you mean 'gompertz'"),
        ("dk.csv --model gompertz --population DKN", "Did you mean 'DNK'"),
        ("dk.csv --model gompertz --years 1800-1850", "selection is empty"),
        ("dk.csv --model gompertz --ages adults", "--ages takes a range"),
        ("dk.csv --model gompertz --set steps=3", "max_steps"),
        ("dk.csv --model gompertz --bootstrap 10 --level 80", "between 0 and 1"),
        ("dk.csv dk.csv --model gompertz", "both hold"),
        ("nowhere.csv --model gompertz", "nowhere.csv does not exist"),
    ],
)
def test_bad_input_is_one_message_and_no_output(run, arguments, message):
    done = run(f"fit {arguments} --out o")
    assert done.status == 2
    assert message in done.err
    assert len(done.err.splitlines()) == 1
    assert [path.name for path in Path().iterdir()] == ["dk.csv"]


def test_models_inspect_and_lifetable(run):
    listed = run("models").out
    assert all(name in listed for name in jm.model_names())
    assert "0-99+" in run("inspect dk.csv").out
    assert "life_expectancy" in run("lifetable dk.csv --method hmd --out o").out
    assert len(pd.read_csv("o/life_table.csv")) == 7800


@pytest.mark.slow
def test_demo_twice_keeps_both_results(run):
    assert run("demo").status == run("demo").status == 0
    for folder in ("jaxmort-demo", "jaxmort-demo-2"):
        assert Path(folder, "forecast.png").read_bytes().startswith(b"\x89PNG")
        assert "lower" in pd.read_csv(f"{folder}/parameters.csv")


def test_forecast_and_backtest(run, denmark):
    done = run(
        "forecast dk.csv --model poisson-lee-carter --to 2080 --window 20 "
        "--life-table cohort --out f"
    )
    assert done.status == 0
    expected = jm.fit("poisson-lee-carter", denmark).forecast(2080, window=20).measures()
    pd.testing.assert_frame_equal(pd.read_csv("f/measures.csv").drop(columns="model"), expected)
    assert "cohort" in pd.read_csv("f/life_table.csv")
    done = run("backtest dk.csv --model poisson-lee-carter --origins 1975,2002 --horizon 5 --out b")
    assert "2 cases skipped" in done.out
    assert set(pd.read_csv("b/scores.csv")["measure"]) == {"life_expectancy", "gini", "log_rate"}
    assert run("forecast dk.csv --model gompertz --to 1990 --out g").status == 2


@pytest.mark.slow
def test_stored_programs_give_the_same_results_and_follow_the_options(run, adults):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(Path("cache").absolute())

    def deviances(adjust):
        command = (
            f"fit dk.csv --ages 30-98 --model lee-carter --set adjust={adjust} --out o --overwrite"
        )
        subprocess.run(
            [sys.executable, "-m", "jaxmort", *command.split()], env=environment, check=True
        )
        return pd.read_csv("o/summary.csv")["deviance"].tolist()

    first = deviances("none")
    assert list(Path("cache").glob("*/*.program")) or not jax.__version__.startswith("0.10.")
    assert deviances("none") == first
    assert deviances("total_deaths") == pytest.approx(
        jm.fit("lee-carter", adults).summary()["deviance"].tolist()
    )
