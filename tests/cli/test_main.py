import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.engine.compiling import forget_programs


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


def test_cache_shows_and_clears_only_its_own_files(run, monkeypatch):
    monkeypatch.setenv("JAXMORT_CACHE", "store")
    forget_programs()
    assert run("lifetable dk.csv").status == 0
    Path("store/notes.program").write_text("mine")
    assert run("cache").out.startswith("3 programs, 0.")
    assert run("cache --clear").out.startswith("0 programs")
    assert [path.name for path in Path("store").iterdir()] == ["notes.program"]
    monkeypatch.setenv("JAXMORT_CACHE", "off")
    assert "off" in run("cache").out


def test_a_name_that_the_terminal_cannot_show(run, denmark):
    denmark.to_frame().assign(population="Łódź").to_csv("pl.csv", index=False)
    command = [sys.executable, "-m", "jaxmort", "inspect", "pl.csv"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "\\u0141ód" in printed.decode("cp1252")


@pytest.mark.parametrize(
    ("command", "table"),
    [("forecast --to 2015", "measures"), ("backtest --origins 2010 --horizon 2", "scores")],
)
def test_the_ensemble_is_the_default_model(run, command, table):
    assert run(f"{command} dk.csv --sex male --ages 60-98 --paths 10 --out o").status == 0
    assert set(pd.read_csv(f"o/{table}.csv")["model"]) == {"ensemble"}


def test_the_published_forecast_has_a_flag(run, adults):
    run("forecast dk.csv --model gompertz --ages 30-98 --to 2030 --paths 10 --published --out o")
    wanted = jm.fit("gompertz", adults).forecast(2030, paths=10, published=True).measures()
    assert pd.read_csv("o/measures.csv")["upper"].tolist() == pytest.approx(
        wanted["upper"].tolist()
    )
