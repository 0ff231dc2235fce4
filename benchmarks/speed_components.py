"""SSE, 3C-STAD and 3C-sLC."""

import jax
import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.baselines import composite, stad
from benchmarks.common import HMD, clocked, facts, paper_data, process, race, seconds, timed
from jaxmort.analysis.batch import surface_of
from jaxmort.engine.compiling import compiled
from jaxmort.models.life_stages import rough_stages

ONE_SSE = """
import jaxmort as jm
from benchmarks.common import paper_data
jm.fit("sse", paper_data("CHE", sex="male"))
"""


def surface_of_own_years(series):
    return jm.Surface.of(series.deaths, series.exposures, series.ages, series.years)


def against(ours, theirs):
    return f"deviance {ours:,.0f} against {theirs:,.0f}"


def sse_rows():
    data = paper_data("CHE", sex="male")
    (series,), ours = data.series, timed(lambda: jm.fit("sse", data), repeats=3)
    starts = np.array(rough_stages(surface_of_own_years(series), [np.arange(1.0, 111)] * 3))
    time, theirs = clocked(lambda: composite.sse(series.deaths[1:], series.exposures[1:], starts))
    (found,) = ours.result.estimates
    yield race("`sse`, 111 x 67", ours, "NumPy", time, against(found.deviance.sum(), theirs))

    rates = np.asarray(ours.result.model.rates_up_to(found.parameters, series.ages, 120))
    model, surface = jm.model("3c-stad"), surface_of(series)
    padded = {
        name: np.pad(value, [(0, 0)] * (value.ndim - 1) + [(0, 9)], "edge")
        for name, value in found.parameters.items()
    }
    after = compiled(model.solve_after_sse)
    ours = timed(lambda: jax.block_until_ready(after(surface, padded)), repeats=9)
    fitted = model.log_rates(ours.result.parameters, series.ages)[:, :67]
    time, theirs = clocked(
        lambda: stad.three_component_stad(rates, series.deaths, series.exposures)
    )
    yield race(
        "`3c-stad` after the SSE",
        ours,
        "NumPy and SciPy",
        time,
        against(jm.functions.deviance(series.deaths, series.exposures, fitted), theirs),
    )


def lee_carter_rows(fit_timing):
    fit = fit_timing.result
    (series,), (found,), model = fit.data.series, fit.estimates, fit.model
    surface = surface_of_own_years(series)
    layers = model.layers(
        surface, np.array([found.parameters[f"smoothing_{term}"] for term in ("alpha", "beta")])
    )
    start = layers.standardised(model.rough(surface))
    goal = found.deviance.sum()
    time, (theirs, point) = clocked(
        lambda: composite.three_component_lee_carter(
            series.deaths, series.exposures, layers.layers, start, goal
        )
    )
    yield race("`3c-slc`, 101 x 57", fit_timing, "NumPy", time, against(goal, theirs))

    drawn = np.random.default_rng(0).poisson(np.exp(found.log_rates) * series.exposures)
    goal = (
        jm.fit(model, jm.from_arrays(drawn, series.exposures, range(101), series.years))
        .summary()["deviance"]
        .item()
    )
    refit = clocked(
        lambda: composite.three_component_lee_carter(
            drawn, series.exposures, layers.layers, point, goal
        )
    )[0]
    ours = timed(lambda: fit.forecast(2050, refits=50, paths=100).measures(), repeats=1)
    yield race(
        "`3c-slc`, 50 refits x 100 paths",
        ours,
        "NumPy, 50 warm refits only",
        50 * refit,
        "its refits stop 0.1% above our deviance",
    )


def tables():
    swiss = paper_data("CHE", sex="male", ages=(0, 100), years=(1960, 2016))
    fit = timed(lambda: jm.fit("3c-slc", swiss), repeats=3)
    yield "speed-components", pd.DataFrame([*sse_rows(), *lee_carter_rows(fit)])
    time, intervals = clocked(lambda: fit.result.bootstrap(1000))
    found = {
        "peak memory of a process that fits one `sse`": f"{process(['-c', ONE_SSE])[1]:.2f} GB",
        "1,000 refits of `3c-slc`, warm": f"{seconds(time)}; "
        f"{intervals.status()['n_failed'].item()} failed",
    }
    sweden = jm.read(HMD).select(population="SWE", sex="male")
    for name in ("sse", "3c-slc"):
        long, short = (
            timed(lambda n=name, d=data: jm.fit(n, d), repeats=1)
            for data in (sweden, sweden.select(years=(1995, 2021)))
        )
        steps = [each.result.status()["iterations"].item() for each in (long, short)]
        ratio = long.warm / short.warm
        found[f"`{name}`, Sweden's 271 years against 27"] = (
            f"{ratio:.1f} times as long; {ratio * steps[1] / steps[0]:.1f} times a step"
        )
    yield "speed-components-scale", facts(found)
