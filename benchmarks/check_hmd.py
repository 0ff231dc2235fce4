"""The models that have no check of their own, on all 100 HMD series from 1950 on."""

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.check_coherence import JOINT
from benchmarks.check_cohorts import NAMES
from benchmarks.check_further import FURTHER
from benchmarks.common import HMD

ADULT_ONLY = ("makeham", "gamma-gompertz-makeham", "stad")
# The early adult term of NIDI and CoDe levels off, so it has no peak to check.
WITH_A_HUMP = ("sse", "3c-stad", "3c-slc")
OWN_CHECK = ("c-stad", *NAMES, *JOINT, *FURTHER)


def keeps_roles(fit, series, found):
    """Childhood always leads at 0 and senescence from 60 on, and the hump peaks at 10-45."""
    rates = np.asarray(fit.model.component_rates(found.parameters, series.ages))
    leaders, peaks = rates.argmax(axis=0), rates[1].argmax(axis=0)
    return (
        (leaders[0] == 0).all()
        and (leaders[60:] == 2).all()
        and ((peaks >= 10) & (peaks <= 45)).all()
    )


def row(name, whole):
    data = whole.select(ages=(30, 110)) if name in ADULT_ONLY else whole
    fit = jm.fit(name, data)
    counts = fit.status()["status"].value_counts()
    gaps = (fit.measures()["value"] - jm.measures(data)["value"])[::6].abs()
    pairs = zip(data.series, fit.estimates, strict=True)
    return {
        "model": f"`{name}`",
        "status": ", ".join(f"{count:,} `{word}`" for word, count in counts.items()),
        "mean error in e": f"{gaps.mean():.2f}",
        "roles kept": sum(keeps_roles(fit, *pair) for pair in pairs)
        if fit.model.name in WITH_A_HUMP
        else "",
    }


def tables():
    whole = jm.read(HMD).select(years=(1950, None))
    names = [name for name in jm.model_names()[12:] if name not in OWN_CHECK]
    yield "check-hmd", pd.DataFrame([row(name, whole) for name in names])
