"""Whether a result depends on its route or on its company."""

import os
from unittest import mock

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD

MODELS = ("min-gev", "poisson-lee-carter", "m7", "stad", "sse", "3c-slc", "ensemble")
ADULT = {"min-gev": 30, "stad": 30, "m7": 55}


def rates(name, data, route):
    with mock.patch.dict(os.environ, JAXMORT_COMPILE=route):
        fit = jm.fit(name, data)
        future = fit.forecast(2050, paths=100).rates()[["rate", "lower", "upper"]]
        return fit.rates()["rate"].to_numpy(), future.to_numpy()


def gap(ours, others):
    return f"{np.abs(ours[: len(others)] / others - 1).max():.0e}"


def row(name, whole):
    data = whole.select(ages=(ADULT.get(name, 0), 100))
    compiled, interpreted = (rates(name, data, route) for route in ("always", "never"))
    alone = rates(name, data.select(population=data.populations[0], sex="female"), "auto")
    return {
        "model": f"`{name}`",
        "fitted rates": gap(compiled[0], interpreted[0]),
        "forecast rates and bounds": gap(compiled[1], interpreted[1]),
        "alone, against in the batch": "has peers"
        if name == "ensemble"
        else gap(compiled[1], alone[1]),
    }


def tables():
    whole = jm.read(HMD).select(population=["ISL", "JPN", "RUS"], years=(1980, 2014))
    yield "check-routes", pd.DataFrame([row(name, whole) for name in MODELS])
