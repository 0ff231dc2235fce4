"""CoDe against differential evolution, and CoDe 2.1 against SciPy's least squares."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special

import jaxmort as jm
from benchmarks.common import HMD, clocked, race, timed

AGES = np.arange(101.0)[:, None]


def logistic(b, z, g):
    return b * np.exp(b * z) / (1 + b / g * np.exp(b * z))


def terms(q):
    return np.log(q), q * np.cumprod(np.vstack([np.ones(q.shape[1]), 1 - q[:-1]]), axis=0), q


def residuals(series, count):
    """A function from (age, year) probabilities to residuals whose squares add up to the loss."""
    rates = series.deaths / series.exposures
    observed = terms(rates / (1 + rates / 2))[:count]
    scales = [1 / np.sqrt(count * len(AGES) * each.var(axis=0, ddof=1)) for each in observed]

    def of(q):
        fitted = terms(np.clip(q, 1e-12, 0.999))
        return np.ravel(
            [(a - b) * scale for a, b, scale in zip(fitted, observed, scales, strict=False)]
        )

    return of


def code(point):
    level, offset, hump = np.exp(point[:3])
    z, (b1, b2, b3) = AGES - point[3], point[4:]
    first = logistic(b1, -30, 0.7) - logistic(b2, -30, 0.7)
    second = first + logistic(b2, 0, 0.7) - logistic(b3, 0, 0.7)
    adult = np.where(
        z <= -30,
        logistic(b1, z, 0.7),
        np.where(z <= 0, logistic(b2, z, 0.7) + first, logistic(b3, z, 0.7) + second),
    )
    return level / (AGES + offset) + hump * special.expit(AGES - 16) + adult


def code_21(point):
    level, hump, mode, beta3 = point[:-6].reshape(4, -1)
    beta1, beta2, offset, g, h2, z = point[-6:]
    b = beta1 + (beta3 - beta1) * special.expit(beta2 * (AGES - mode + h2))
    return (
        np.exp(level) / (1 + AGES / offset)
        + np.exp(hump) * special.expit(AGES - z)
        + logistic(b, AGES - mode, g)
    )


def tables():
    data = jm.read(HMD).select(ages=(0, 100), years=(1950, None))
    ours = timed(lambda: jm.fit("code", data), repeats=1)
    french = data.select(population="FRATNP", sex="female")
    losses = (
        ours.result.select(population="FRATNP", sex="female").losses().set_index("year")["loss"]
    )
    runs = []
    for year in (1950, 1970, 1990, 2010):
        misfit = residuals(french.select(years=year).series[0], 2)
        bounds = [(-12, -2), (-5, 1), (-12, -3), (60, 100), *[(0.03, 0.3)] * 3]
        time, best = clocked(
            lambda m=misfit, b=bounds: optimize.differential_evolution(
                lambda p: (m(code(p)) ** 2).sum(), b, seed=0, tol=1e-3, polish=False
            )
        )
        runs.append((time, losses[year] / best.fun))
    time, ratio = np.mean(runs, axis=0)
    rows = [
        race(
            "`code`, 6,110 years",
            ours,
            "SciPy's differential evolution",
            6110 * time,
            f"our loss {ratio:.4f} of theirs",
        )
    ]

    french = french.select(years=(1960, 2014))
    ours, misfit = timed(lambda: jm.fit("code-2.1", french)), residuals(french.series[0], 3)
    start = np.append(np.repeat([-5, -8, 87, 0.13], 55), [0.1, 0.1, 0.1, 0.7, 20, 16])
    lower, upper = (
        np.append(np.repeat(own, 55), shared)
        for own, shared in (
            ([-10, -12, 70, 0], [0, 0, 0, 0.4, 0, 12]),
            ([-3, -4, 100, 0.5], [0.5, 1, 5, 1, 100, 18]),
        )
    )
    # A year's residuals depend on its own four parameters and on the six shared ones.
    own = sparse.kron(np.ones((3 * len(AGES), 4)), sparse.eye(55))
    pattern = sparse.hstack([own, np.ones((own.shape[0], 6))])
    solve = partial(
        optimize.least_squares,
        lambda p: misfit(code_21(p)),
        start,
        bounds=(lower, upper),
        x_scale="jac",
    )
    for peer, options in (
        ("SciPy's least squares, dense", {}),
        ("the same, given the sparsity", {"jac_sparsity": pattern}),
    ):
        time, best = clocked(partial(solve, **options))
        ratio = ours.result.losses()["loss"].sum() / (2 * best.cost)
        rows.append(
            race(
                "`code-2.1`, 55 years jointly", ours, peer, time, f"our loss {ratio:.4f} of theirs"
            )
        )
    yield "speed-delay", pd.DataFrame(rows)
