"""The three-component models on all 100 HMD series from 1950 on."""

from dataclasses import replace

import jaxmort as jm
from benchmarks.common import HMD, clocked, facts, seconds
from jaxmort.inference.padding import padded_length


def warm_seconds(name, data):
    one_of_each_shape = {padded_length(len(series.years)): series for series in data.series}
    jm.fit(name, replace(data, series=tuple(one_of_each_shape.values())))
    return seconds(clocked(lambda: jm.fit(name, data))[0])


def tables():
    data = jm.read(HMD).select(years=(1950, None))
    names = ("sse", "3c-stad", "3c-slc")
    yield "speed-whole-hmd", facts({f"`{name}`, warm": warm_seconds(name, data) for name in names})
