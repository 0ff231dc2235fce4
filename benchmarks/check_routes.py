"""Whether a result depends on its route or on its company."""

import os
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD

MODELS = ("min-gev", "poisson-lee-carter", "m7", "stad", "sse", "3c-slc", "ensemble")
ROUTES = ("always", "never")
ADULT = {"min-gev": 30, "stad": 30, "m7": 55}


def fitted(name, data, route):
    with mock.patch.dict(os.environ, JAXMORT_COMPILE=route):
        return jm.fit(name, data).rates()["rate"].to_numpy()


def forecast(name, data, route):
    with mock.patch.dict(os.environ, JAXMORT_COMPILE=route):
        future = jm.fit(name, data).forecast(2050, paths=100)
        return future.rates()[["rate", "lower", "upper"]].to_numpy()


def gap(ours, others):
    ours = ours[: len(others)]
    np.testing.assert_array_equal(np.isnan(ours), np.isnan(others))
    return f"{np.nanmax(np.abs(ours / others - 1)):.0e}"


def row(name, whole):
    data = whole.select(ages=(ADULT.get(name, 0), 100))
    # The smallest population comes first, and is the one that also runs alone.
    data = replace(data, series=tuple(sorted(data.series, key=lambda s: s.population != "ISL")))
    compiled, interpreted = (forecast(name, data, route) for route in ROUTES)
    alone = forecast(name, replace(data, series=data.series[:1]), "auto")
    return {
        "model": f"`{name}`",
        "fitted rates": gap(*(fitted(name, data, route) for route in ROUTES)),
        "forecast rates and bounds": gap(compiled, interpreted),
        "alone, against in the batch": "has peers" if name == "ensemble" else gap(compiled, alone),
    }


def tables():
    whole = jm.read(HMD).select(years=(1980, 2014))
    yield "check-routes", pd.DataFrame([row(name, whole) for name in MODELS])
