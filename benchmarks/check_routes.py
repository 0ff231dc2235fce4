"""Whether a result depends on its route or on its company."""

import os
import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD
from jaxmort.engine.compiling import forget_programs
from jaxmort.models.laws.law import Law
from jaxmort.models.laws.whole_life import WholeLife

# These get a row each. The HMD's period files are no data for `c-stad`.
SHOWN = (
    "min-gev",
    "rogers-planck",
    "poisson-lee-carter",
    "stad",
    "sse",
    "3c-stad",
    "3c-slc",
    "ensemble",
)
OTHERS = [name for name in jm.model_names() if name not in (*SHOWN, "c-stad")]
ADULT = dict.fromkeys(["stad", "coherent-stad"], 30) | dict.fromkeys(["cbd", "m6", "m7", "m8"], 55)


def first_age(model):
    is_adult_law = isinstance(model, Law) and not isinstance(model, WholeLife)
    return ADULT.get(model.name, 30 * is_adult_law)


def results(model, data, route, published):
    """The fitted rates, and then a forecast for each value of `published`."""
    with mock.patch.dict(os.environ, JAXMORT_COMPILE=route):
        fit = jm.fit(model, data)
        futures = [fit.forecast(2050, paths=100, published=choice) for choice in published]
        return [fit.rates()["rate"].to_numpy()] + [
            future.rates()[["rate", "lower", "upper"]].to_numpy() for future in futures
        ]


def gap(ours, others):
    ours = ours[: len(others)]
    np.testing.assert_array_equal(np.isnan(ours), np.isnan(others))
    return np.nanmax(np.abs(ours / others - 1))


def gaps(name, whole):
    model = jm.model(name)
    contract, data = model.contract, whole.select(ages=(first_age(model), 100))
    # The smallest population comes first, and is the one that also runs alone.
    data = replace(data, series=tuple(sorted(data.series, key=lambda s: s.population != "ISL")))
    published = [False, True] if name in SHOWN else [False]
    compiled, interpreted = (
        results(model, data, route, published) for route in ("always", "never")
    )
    labels = ("fitted rates", "forecast rates and bounds", "as published")
    found = dict(zip(labels, map(gap, compiled, interpreted), strict=False))
    if not (contract.joint or name == "ensemble"):
        alone = results(model, replace(data, series=data.series[:1]), "auto", [False])
        found["alone, against in the batch"] = gap(compiled[1], alone[1])
    forget_programs()
    print(name, found, file=sys.stderr)
    return found


def tables():
    whole = jm.read(HMD).select(years=(1980, 2014))
    rows = {f"`{name}`": gaps(name, whole) for name in SHOWN}
    others = pd.DataFrame([gaps(name, whole) for name in OTHERS])
    rows[f"the worst of {len(OTHERS)} others"] = others.max().to_dict()
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(rows)[list(rows["`sse`"])]
    yield "check-routes", table.map("{:.0e}".format, "ignore").reset_index(names="model")
