"""Calibrating a forecast by gradients, against differential evolution."""

import pandas as pd
from scipy import optimize

import jaxmort as jm
from benchmarks.common import always_compiled, clocked, race, timed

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
    missed = abs(ours.result.targets()["value"].item() - target)
    accuracy = (
        f"{status['evaluations']} forecasts miss by {missed:.0e}; "
        f"the peer's {found.nfev:,} by {found.fun:.0e}"
    )
    return race(f"`{name}`", ours, "differential evolution", theirs, accuracy)


def tables():
    yield "speed-calibration", pd.DataFrame(map(row, ["poisson-lee-carter", "m7"]))
