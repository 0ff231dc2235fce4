"""Calibrating a forecast by gradients, against differential evolution."""

import pandas as pd
from scipy import optimize

import jaxmort as jm
from benchmarks.common import always_compiled, clocked, seconds, timed, times

FIRST_AGES = {"poisson-lee-carter": 0, "stad": 30, "m7": 55}
CLOSE_ENOUGH = 1e-3


def row(name):
    data = jm.sample().select(sex="female", ages=(FIRST_AGES[name], 98))
    forecast = jm.fit(name, data).forecast(to=2050)
    own = forecast.measures().query("measure == 'life_expectancy' and year == 2040")
    target = own["value"].item() + 1
    wanted = {"life_expectancy": {2040: target}}
    ours = timed(lambda: jm.calibrate(forecast, "drift", targets=wanted), repeats=3)
    status, ((search, _),) = ours.result.status().iloc[0], ours.result._searches

    def miss(point):
        return target * abs(search._misses(search._trial(point)).item())

    def evolve():
        return optimize.differential_evolution(
            miss,
            search.assumptions.bounds.T,
            seed=0,
            polish=False,
            tol=0,
            maxiter=60,
            callback=lambda intermediate_result: intermediate_result.fun < CLOSE_ENOUGH,
        )

    with always_compiled():
        theirs, found = clocked(evolve)
    return {
        "model": f"`{name}`",
        "free numbers": len(found.x),
        "forecasts": status["evaluations"],
        "first call": seconds(ours.first),
        "warm": seconds(ours.warm),
        "miss": f"{abs(ours.result.targets()['value'].item() - target):.0e}",
        "peer's forecasts": f"{found.nfev:,}",
        "peer": seconds(theirs),
        "peer's miss": f"{found.fun:.0e}",
        "ratio, first": times(theirs / ours.first),
        "ratio, warm": times(theirs / ours.warm),
    }


def tables():
    yield "speed-calibration", pd.DataFrame(map(row, FIRST_AGES))
