"""SSE, 3C-STAD and 3C-sLC."""

import time
from functools import partial

import jax
import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.baselines import composite, stad
from benchmarks.baselines.three_component_lee_carter import Problem
from benchmarks.common import (
    HMD,
    always_compiled,
    clocked,
    facts,
    in_turns,
    paper_data,
    process,
    race,
    seconds,
    timed,
)
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import take
from jaxmort.inference.batch import compiled_for_solver, refit
from jaxmort.inference.bootstrap import Resampling
from jaxmort.inference.padding import surface_of
from jaxmort.models.life_stages import rough_stages

AUTHORS_SECONDS_A_REFIT = 40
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
    spent, theirs = clocked(lambda: composite.sse(series.deaths[1:], series.exposures[1:], starts))
    (found,) = ours.result.estimates
    yield race("`sse`, 111 x 67", ours, "NumPy", spent, against(found.deviance.sum(), theirs))

    rates = np.asarray(ours.result.model.rates_up_to(found.parameters, series.ages, 120))
    model, surface = jm.model("3c-stad"), surface_of(series)
    padded = {
        name: np.pad(value, [(0, 0)] * (value.ndim - 1) + [(0, 9)], "edge")
        for name, value in found.parameters.items()
    }
    after = partial(compiled_for_solver(type(model).solve_after_sse), model)

    def peer():
        return stad.three_component_stad(rates, series.deaths, series.exposures)

    ours, turns = in_turns(
        lambda: jax.block_until_ready(after(surface, padded)),
        lambda _: (clocked(peer) for _ in range(9)),
        repeats=50,
    )
    fitted = model.log_rates(ours.result.parameters, series.ages)[:, :67]
    spent, theirs = np.mean(turns, axis=0)
    accuracy = against(jm.functions.deviance(series.deaths, series.exposures, fitted), theirs)
    yield race("`3c-stad` after the SSE", ours, "NumPy and SciPy", spent, accuracy)


def baseline_seconds(problem, start, ours):
    """The time to come within 0.1 of our penalised deviance, and that to come within 0.1%."""
    goal, begun, loose = problem.penalised_deviance(ours), time.perf_counter(), None
    for point in problem.sweeps(start):
        gap, spent = problem.penalised_deviance(point) - goal, time.perf_counter() - begun
        if loose is None and gap < 1e-3 * goal:
            loose = spent
        if gap < 0.1:
            return spent, loose
        if spent > AUTHORS_SECONDS_A_REFIT:
            # A baseline slower than the authors' code would flatter us.
            print(f"The baseline was stopped {gap:.2f} short.")
            return spent, loose or spent


def both_races(work, ours, peer, close, loose):
    yield race(work, ours, peer, close, "its penalised deviance within 0.1 of ours")
    yield race("the same, peer stopped early", ours, peer, loose, "within 0.1% (about 7)")


def seconds_to_match(fit, deaths, start, parameters):
    (series,), (found,), model = fit.data.series, fit.estimates, fit.model
    smoothing = np.array([found.parameters[f"smoothing_{term}"] for term in ("alpha", "beta")])
    layers = model.layers(surface_of_own_years(series), smoothing)
    problem = Problem(deaths, series.exposures, layers)
    return baseline_seconds(problem, start, model.by_stage(parameters, series.ages))


def baseline_fits(fit):
    (series,), (found,) = fit.data.series, fit.estimates
    start = fit.model.rough(surface_of_own_years(series))
    for _ in range(7):
        yield seconds_to_match(fit, series.deaths, start, found.parameters)


def baseline_refits(fit):
    """The forecast's own 50 samples, five a turn."""
    (series,), (found,), model = fit.data.series, fit.estimates, fit.model
    drawn = Resampling(50, model.resampling, 0).deaths(model, series, found, [0, 1], Engine())
    refits = refit(model, series, found.parameters, drawn, Engine())[0]
    start = model.by_stage(found.parameters, series.ages)
    for turn in np.arange(50).reshape(-1, 5):
        runs = [seconds_to_match(fit, drawn[..., i], start, take(refits, i)) for i in turn]
        yield np.sum(runs, axis=0)


def forecast_rows(fit):
    def work():
        forecast = fit.forecast(2050, published=True, refits=50, paths=100)
        return forecast.rates(), forecast.measures()

    ours, turns = in_turns(work, lambda _: baseline_refits(fit), repeats=2)
    return both_races(
        "`3c-slc`, 50 refits x 100 paths", ours, "NumPy, the refits only", *np.sum(turns, axis=0)
    )


def growth_with_years():
    sweden = jm.read(HMD).select(population="SWE", sex="male")
    parts = [sweden.select(years=(last - 26, last)) for last in range(1778, 2022, 27)]
    for name in ("sse", "3c-slc"):
        timings = [timed(partial(jm.fit, name, data), repeats=1) for data in (sweden, *parts)]
        long, *short = ((each.warm, each.result.status()["iterations"].item()) for each in timings)
        for label, other in (
            ("its last 27", short[-1]),
            ("the mean of its ten 27s", np.mean(short, axis=0)),
        ):
            time_ratio, step_ratio = np.divide(long, other)
            yield (
                f"`{name}`, Sweden's 271 years against {label}",
                f"{time_ratio:.1f} times as long; {time_ratio / step_ratio:.1f} times a step",
            )


def tables():
    swiss = paper_data("CHE", sex="male", ages=(0, 100), years=(1960, 2016))
    fit, turns = in_turns(lambda: jm.fit("3c-slc", swiss), baseline_fits, repeats=15)
    fit_rows = both_races("`3c-slc`, 101 x 57", fit, "NumPy", *np.mean(turns, axis=0))
    yield "speed-components", pd.DataFrame([*sse_rows(), *fit_rows, *forecast_rows(fit.result)])
    with always_compiled():
        spent, intervals = clocked(lambda: fit.result.bootstrap(1000))
    found = {
        "peak memory of a process that fits one `sse`": f"{process(['-c', ONE_SSE])[1]:.2f} GB",
        "1,000 refits of `3c-slc`, warm": f"{seconds(spent)}; "
        f"{intervals.status()['n_failed'].item()} failed",
    }
    yield "speed-components-scale", facts(found | dict(growth_with_years()))
