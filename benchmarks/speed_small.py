"""Ungrouping, TOPALS and NUTS against NumPy and NumPyro, and a decomposition by gradients."""

from dataclasses import replace

import jax
import numpy as np
import numpyro
import pandas as pd

import jaxmort as jm
from benchmarks.baselines import small_areas
from benchmarks.check_small import GROUPS, in_groups
from benchmarks.common import HMD, clocked, in_turns, race, timed
from jaxmort.inference.posterior import LogPosterior


def ungrouping(hmd):
    truth = hmd.select(population=["SWE", "ITA", "USA", "JPN"], years=(1956, 2019))
    grouped, count = in_groups(truth), sum(len(series.years) for series in truth.series)
    ours = timed(lambda: jm.ungroup(grouped, exposures=truth))
    single, summed, holding = (
        truth.series[0],
        grouped.series[0],
        GROUPS.holding(truth.series[0].ages),
    )
    theirs, found = clocked(
        lambda: [
            small_areas.composite_link(summed.deaths[:, at], holding, single.exposures[:, at])
            for at in range(64)
        ]
    )
    own, true = (
        each.deaths[:100] / each.exposures[:100] for each in (ours.result.series[0], single)
    )
    errors = [
        np.abs(np.log(rates[true > 0] / true[true > 0])).mean()
        for rates in (own, np.transpose(found)[:100])
    ]
    return race(
        f"ungrouping {count} schedules",
        ours,
        "NumPy",
        theirs * count / 64,
        "log-rate error {:.3f} against {:.3f}".format(*errors),
    )


def areas(hmd):
    (series,) = hmd.select(population="SWE", sex="male", years=2015, ages=(0, 99)).series
    standard = np.log((series.deaths[:, 0] + 0.5) / series.exposures[:, 0])
    exposures = np.tile(series.exposures / 250, 10_000)
    deaths = 1.0 * np.random.default_rng(0).poisson(1.2 * np.exp(standard)[:, None] * exposures)
    model, ages = jm.model("topals", standard=standard), np.arange(100)
    # A per-year model takes any columns as its years.
    data = jm.MortalityData(
        (replace(series, years=np.arange(10_000), deaths=deaths, exposures=exposures),)
    )
    basis = np.array([np.interp(ages, (0, 1, 10, 20, 40, 70, 99), row) for row in np.eye(7)]).T
    penalty = model.precision()

    def loop():
        pairs = zip(deaths.T, exposures.T, strict=True)
        return np.array([small_areas.topals(*pair, standard, basis, penalty) for pair in pairs])

    ours, turns = in_turns(
        lambda: jm.fit(model, data), lambda _: (clocked(loop) for _ in range(7)), 5
    )
    gap = np.abs(turns[0][1][:, 4] - ours.result.estimates[0].parameters["offset_40"]).max()
    theirs = np.mean([each for each, _ in turns])
    return race(
        "TOPALS, 10,000 areas as columns", ours, "NumPy loop", theirs, f"offsets within {gap:.0e}"
    )


def sampling(hmd):
    """The same density for both, and the least effective size among the coordinates."""
    data = hmd.select(population="SWE", sex="male", years=(1990, 2019), ages=(50, 89))
    fit, (series,) = jm.fit("poisson-lee-carter", data), data.series
    ours = timed(lambda: fit.posterior(2000, method="nuts"), repeats=1)
    target = LogPosterior(
        fit.model,
        jm.Surface.of(series.deaths, series.exposures, series.ages, series.years),
        fit.estimates[0].parameters,
    )
    sampler = numpyro.infer.NUTS(potential_fn=target.loss)
    chain = numpyro.infer.MCMC(sampler, num_warmup=1000, num_samples=2000, progress_bar=False)
    theirs = [
        clocked(
            lambda: (
                chain.run(jax.random.key(0), init_params=target.start)
                or np.asarray(chain.get_samples())
            )
        )[0]
        for _ in range(2)
    ]
    sizes = (
        ours.result.status()["effective_draws"].item(),
        numpyro.diagnostics.effective_sample_size(np.asarray(chain.get_samples())[None]).min(),
    )
    work = f"NUTS, Poisson Lee-Carter, {sizes[0]:.0f} effective draws"
    return race(
        work,
        ours,
        "NumPyro's second run, scaled",
        theirs[1] * sizes[0] / sizes[1],
        f"NumPyro had {sizes[1]:.0f}",
    )


def decomposition(hmd):
    a, b = (
        hmd.select(population=name, sex="male", years=2019, open_age=100) for name in ("POL", "SWE")
    )
    first, second = (
        each.series[0].deaths[:, 0] / each.series[0].exposures[:, 0] for each in (a, b)
    )

    def expectancy(rates):
        lived = np.append(0.14929 - 1.99545 * rates[0], np.full(100, 0.5))
        alive = np.append(1, np.cumprod(1 - rates / (1 + (1 - lived) * rates))[:-1])
        return (alive[:-1] / (1 + (1 - lived) * rates)[:-1]).sum() + alive[-1] / rates[-1]

    def differences(steps=200):
        change = np.diag(second - first) / steps / 2
        middles = first + (np.arange(steps)[:, None] + 0.5) / steps * (second - first)
        return np.sum(
            [[expectancy(at + by) - expectancy(at - by) for by in change] for at in middles], axis=0
        )

    ours, (theirs, found) = (
        timed(lambda: jm.decompose(a, b, method="gradient")),
        clocked(differences),
    )
    return race(
        "a decomposition by gradients",
        ours,
        "central differences, 200 steps",
        theirs,
        f"within {np.abs(found - ours.result['value']).max():.0e}",
    )


def tables():
    hmd = jm.read(HMD)
    yield (
        "speed-small",
        pd.DataFrame([each(hmd) for each in (ungrouping, areas, sampling, decomposition)]),
    )
