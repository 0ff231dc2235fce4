import runpy
import sys
from pathlib import Path

import pytest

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


def test_target_life_expectancy(example):
    assert example("target_life_expectancy")["reached"]["value"].tolist() == pytest.approx(
        [60, 60], abs=0.05
    )


def test_tune_smoothing(example):
    result = example("tune_smoothing")
    assert result["lowest"] < 0.9 * result["history"][0][0]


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
