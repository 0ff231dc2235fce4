from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm


def test_excess(run):
    done = run(
        "excess dk.csv --model lee-miller --baseline 1990-2009 --paths 20 --over sex --out o"
    )
    assert done.status == 0
    data = jm.read("dk.csv")
    forecast = jm.fit("lee-miller", data.select(years=(1990, 2009))).forecast(2012, paths=20)
    np.testing.assert_allclose(
        pd.read_csv("o/excess.csv")["upper"], forecast.excess(data, over="sex")["upper"]
    )


@pytest.mark.slow
def test_totals_and_figures_of_several_models(run):
    models = "--model lee-miller --model gompertz --ages 50-90 --years 2000-"
    done = run(
        f"forecast dk.csv {models} --to 2015 --paths 10 --aggregate sex --figures svg --out o"
    )
    assert done.status == 0
    assert set(pd.read_csv("o/total_measures.csv")["sex"]) == {"total"}
    wanted = [
        "models-forecast-measures",
        "gompertz-forecast-survival",
        "gompertz-forecast-total-rates",
    ]
    assert all(Path(f"o/{name}.svg").stat().st_size > 1000 for name in wanted)
