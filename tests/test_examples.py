import runpy
import sys
from pathlib import Path

import pytest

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
