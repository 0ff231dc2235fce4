"""The data of the back-tests, and the halves into which their populations are split."""

import jaxmort as jm
from benchmarks.common import HMD, SHARED
from tools.reference import OVERLAPPING

LEAGUE = {"origins": [1989, 1999, 2009], "horizon": 20, "window": 30}
LONG = {"origins": [1974, 1979], "horizon": 40, "window": 20}
# The period 1995-99 is named by its first year.
WORLD = {"origins": [1995], "horizon": 20}
RECENT = {"origins": [2020, 2021, 2022], "horizon": 4}


def league_data(open_age=90, first_age=0, first_year=1960):
    data = jm.read(HMD).select(open_age=open_age, years=(first_year, 2019), ages=(first_age, None))
    long_enough = {series.population for series in data.series if series.years[0] <= 1980}
    return data.select(population=sorted(long_enough - set(OVERLAPPING)))


def world_data():
    return jm.read(SHARED / "data/world/wpp2019_mx_5x5_estimates.csv.gz")


def recent_data():
    return jm.read(SHARED / "data/hmd-recent").select(open_age=100, years=(1970, None))


def halves(data):
    """Settings are chosen on every other population in alphabetical order, from the first."""
    names = sorted(data.populations)
    return {"tuning": names[::2], "held out": names[1::2]}
