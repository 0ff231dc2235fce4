"""Cohort annuities for the whole HMD, as one process."""

from benchmarks.common import HMD, facts, process, seconds

PROGRAM = """
import sys, warnings, jaxmort as jm
warnings.simplefilter("ignore")
data = jm.read(sys.argv[1]).select(ages=(60, 99), years=(1980, 2019))
forecast = jm.fit("poisson-lee-carter", data).forecast(2079, paths=10_000)
values = forecast.annuity(range(60, 100), 0.02, cohort=True, year=2020, quantiles=0.995)
assert len(values) == 4000 and values["value"].between(1, 30).all()
"""


def tables():
    time, peak = process(["-c", PROGRAM, HMD])
    label = "cohort annuities at 40 ages, 100 series x 10,000 paths: time; peak memory"
    yield "speed-annuities", facts({label: f"{seconds(time)}; {peak:.2f} GB"})
