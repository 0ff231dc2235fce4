"""The data of the back-tests, and the halves into which their populations are split."""

import functools

import jaxmort as jm
from benchmarks.common import HMD, SHARED
from tools.reference import OVERLAPPING

LEAGUE = {"origins": [1989, 1999, 2009], "horizon": 20, "window": 30}
# Each origin has all the years before it, from 1950 on.
LONG = {"origins": range(1964, 2015, 5), "horizon": 40}
# The period 1995-99 is named by its first year.
WORLD = {"origins": [1995], "horizon": 20}
RECENT = {"origins": [2020, 2021, 2022], "horizon": 4}
# The first and the last age to which each model is fitted. The last is open, but for 89.
AGES = {
    **dict.fromkeys(["ensemble", "poisson-lee-carter", "lee-carter", "lee-miller"], (0, 90)),
    **dict.fromkeys(["booth-maindonald-smith", "smooth-lee-carter", "hyndman-ullah"], (0, 90)),
    **dict.fromkeys(["coda", "li-lee", "product-ratio", "p-spline", "p-spline-2d"], (0, 90)),
    **dict.fromkeys(["3c-slc", "3c-stad", "sse"], (0, 110)),
    **dict.fromkeys(["code", "code-2.1", "nidi", "heligman-pollard", "siler"], (0, 100)),
    **dict.fromkeys(["stad", "coherent-stad", "min-gev"], (30, 110)),
    "gompertz": (30, 90),
    **dict.fromkeys(["apc", "cbd", "m6", "m7", "m8", "plat", "renshaw-haberman", "apci"], (55, 89)),
}


@functools.cache
def league_data(open_age=90, first_age=0, first_year=1960):
    data = jm.read(HMD).select(open_age=open_age, years=(first_year, 2019), ages=(first_age, None))
    long_enough = {series.population for series in data.series if series.years[0] <= 1980}
    return data.select(population=sorted(long_enough - set(OVERLAPPING)))


def world_data():
    return jm.read(SHARED / "data/world/wpp2019_mx_5x5_estimates.csv.gz")


def recent_data():
    return jm.read(SHARED / "data/hmd-recent").select(years=(1970, None))


def halves(data):
    """Settings are chosen on every other population in alphabetical order, from the first."""
    names = sorted(data.populations)
    return {"tuning": names[::2], "held out": names[1::2]}


def on_its_ages(name, data):
    first, last = AGES[name]
    return (
        data.select(ages=(first, last))
        if last == 89
        else data.select(ages=(first, None), open_age=last)
    )


def data_for(name, half=None):
    """The league's data on the ages that suit a model."""
    data = on_its_ages(name, league_data(110))
    return data.select(population=halves(data)[half]) if half else data


def by_sex(model):
    """A joint model takes a population's two sexes as its group."""
    is_joint = isinstance(model, str) and jm.model(model).contract.joint
    return jm.model(model, across="sex") if is_joint else model


def backtested(model, data, design=LEAGUE, **options):
    """All models are scored on the same ages, up to 90+."""
    folding = {"open_age": 90} if data.series[0].ages.last > 90 else {}
    return jm.backtest(by_sex(model), data, **design, **folding, **{"paths": 100} | options)
