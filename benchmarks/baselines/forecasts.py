"""Quantiles of a Lee-Carter forecast's life expectancy in plain NumPy."""

import numpy as np


def expectancy_quantiles(alpha, beta, kappa, steps, paths, seed):
    """By a random walk with an uncertain drift. Those who die live half the year."""
    generator, changes = np.random.default_rng(seed), np.diff(kappa)
    spread = changes.std(ddof=1)
    drifts = generator.normal(changes.mean(), spread / np.sqrt(changes.size), paths)
    future = kappa[-1] + generator.normal(drifts, spread, (steps, paths)).cumsum(axis=0)
    expectancy = np.empty((steps, paths))
    # A year at a time stays in the cache, and is faster than one large array.
    for step, index in enumerate(future):
        rates = np.exp(alpha[:, None] + beta[:, None] * index)
        alive = np.cumprod(np.maximum((2 - rates[:-1]) / (2 + rates[:-1]), 0), axis=0)
        expectancy[step] = 0.5 + alive[:-1].sum(axis=0) + alive[-1] * (0.5 + 1 / rates[-1])
    return np.quantile(expectancy, [0.5, 0.1, 0.9], axis=1)
