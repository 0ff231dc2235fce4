import re
import runpy
import sys
from pathlib import Path

import pytest

import jaxmort as jm
from tests.helpers import exhaustive

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Run an example in a scratch folder and return its variables."""
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")

    return run


def test_location_scale_bias(example, shared):
    errors = example("location_scale_bias", shared / "data/papers/SWE.csv")["errors"]
    assert all(error["u"] < error["a"] for error in errors.values())
    printed = {"a": 3.048, "b": 0.327, "u": 0.037, "c": 0.326}
    assert errors["gompertz"] == pytest.approx(printed, rel=0.25)


def test_stad(example):
    effects = example("stad")["effects"].set_index("effect")["value"]
    assert effects["shift"].sum() > effects.sum() / 2


def test_c_stad(example):
    expectancy = example("c_stad")["expectancy"]
    assert expectancy["value"].between(13, 19).all()


def test_three_components(example):
    assert all(0.1 < years < 1.2 for years in example("three_components")["years_lost"].values())


def test_delay(example, shared):
    result = example("delay", shared / "data/hmd")
    assert len(result["effects"]) > 70
    assert 0.5 < result["share"] < 1


def test_stad_at_the_median(example):
    result = example("stad_at_the_median")
    assert (result["fitted"].status == jm.Status.CONVERGED).all()
    assert 0.7 < result["deviance"] / result["at_the_mode"] < 1.3


def test_price_of_risk(example):
    result = example("price_of_risk")
    prices = result["result"].targets()
    assert (prices["value"] / prices["target"]).between(0.995, 1.005).all()
    assert (prices["initial"] / prices["target"] < 0.99).all()


def test_value_at_risk(example):
    result = example("value_at_risk")
    assert result["values"].shape == (1000,)
    assert float(result["values"].mean()) == pytest.approx(float(result["today"]), rel=0.005)
    assert 0.01 < result["capital"] < 0.1


def test_numpyro_likelihood(example):
    result = example("numpyro_likelihood")
    assert result["draws"]["u"].mean() == pytest.approx(result["maximum"]["u"], abs=0.2)


def test_tune_smoothing(example, shared):
    scores = [score for score, _ in example("tune_smoothing", shared / "data/hmd")["history"]]
    assert min(scores) < scores[0] - 0.005


def test_annuity_sensitivity(example):
    result = example("annuity_sensitivity")
    scaled = result["annuity_value"](1.001 * result["series"].deaths)
    assert float(result["elasticity"].sum()) == pytest.approx(
        1000 * float(scaled / result["value"] - 1), rel=0.01
    )


def test_own_model(example):
    result = example("own_model")
    assert result["fit"].summary()["n_failed"].sum() == 0
    assert result["forecast"].status()["n_failed"].sum() == 0


PAPERS = sorted(path.stem for path in (EXAMPLES / "papers").glob("*.py"))


@pytest.mark.parametrize("name", [n if n == "stad" else exhaustive(n) for n in PAPERS])
def test_a_papers_script_draws_the_figures_of_the_manual(example, shared, tmp_path, name):
    example(f"papers/{name}", shared / "data/hmd")
    drawn = {path.name for path in tmp_path.glob("*.png")}
    section = (EXAMPLES.parent / "docs/papers.md").read_text().split(f"`{name}.py`")[1]
    shown = set(re.findall(r"figures/(.*?png)", section.split("\n## ")[0]))
    assert shown
    assert shown <= drawn
