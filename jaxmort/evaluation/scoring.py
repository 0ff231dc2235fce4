"""Scores of simulated forecasts against what was observed (Gneiting and Raftery 2007)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.inference.bands import quantile
from jaxmort.numerics.arrays import array_module

TERMS = (
    "n",
    "absolute",
    "squared",
    "relative",
    "covered",
    "dss",
    "interval_score",
    "error",
    "crps",
)


def crps(ordered: Any, observed: Any) -> Any:
    """Return the continuous ranked probability score of sorted draws, of which NaN are ignored.

    It is `E|X - y| - E|X - X'| / 2`, and the second term is a weighted sum of the sorted draws.
    """
    xp = array_module(ordered, observed)
    valid = ~xp.isnan(ordered)
    count = xp.maximum(valid.sum(axis=-1, keepdims=True), 1)
    errors = xp.where(valid, ordered, 0) - observed[..., None]
    shares = (np.arange(ordered.shape[-1]) + 0.5) / count
    score = 2 * (valid * errors * ((errors > 0) - shares) / count).sum(axis=-1)
    return xp.where(2 * valid.sum(axis=-1) > ordered.shape[-1], score, np.nan)


def interval_score(lower: Any, upper: Any, observed: Any, level: Any) -> Any:
    """Return an interval's width, plus a penalty on the distance by which it misses."""
    xp = array_module(lower, upper, observed, level)
    outside = xp.maximum(lower - observed, 0) + xp.maximum(observed - upper, 0)
    return upper - lower + 2 / (1 - level) * outside


def score_terms(
    draws: np.ndarray, observed: np.ndarray, levels: Sequence[float], least_variance: Any = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `TERMS` as (term, level, ...), and the median and bounds as (3, level, ...).

    `draws` has one more axis than `observed`. A cell that lacks an
    observation or a forecast contributes zero to every term.
    """
    draws = np.sort(draws, axis=-1)
    centre, valid = quantile(draws, 0.5), ~np.isnan(draws)
    count = np.maximum(valid.sum(axis=-1), 2)
    mean = draws.sum(axis=-1, where=valid) / count
    variance = ((draws - mean[..., None]) ** 2).sum(axis=-1, where=valid) / (count - 1)
    variance = np.maximum(variance, least_variance)
    error = np.abs(centre - observed)
    with np.errstate(divide="ignore", invalid="ignore"):
        dss = (observed - mean) ** 2 / variance + np.log(variance)
        relative = np.where(observed == 0, 0, 100 * error / np.abs(observed))
    errors, ranked = [np.ones_like(error), error, error**2, relative], crps(draws, observed)
    terms, bands = [], []
    for level in levels:
        lower, upper = quantile(draws, (1 - level) / 2), quantile(draws, (1 + level) / 2)
        covered = (lower <= observed) & (observed <= upper)
        interval = interval_score(lower, upper, observed, level)
        terms.append([*errors, covered, dss, interval, centre - observed, ranked])
        bands.append([centre, lower, upper])
    return np.where(np.isnan(error), 0, np.swapaxes(terms, 0, 1)), np.swapaxes(bands, 0, 1)


def mean_scores(sums: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    totals = sums.groupby(keys, sort=False)[list(TERMS)].sum()
    means = totals.div(totals["n"], axis=0)
    scores = {
        "n": totals["n"].astype(int),
        "mae": means["absolute"],
        "rmse": np.sqrt(means["squared"]),
        "mape": means["relative"],
        "coverage": means["covered"],
        "dss": means["dss"],
        "interval_score": means["interval_score"],
        "bias": means["error"],
        "crps": means["crps"],
    }
    return pd.DataFrame(scores).query("n > 0").reset_index()
