"""Penalised composite-link IWLS with explicit design matrices (Basellini 2020, eq. 6.13)."""

import numpy as np
from scipy import linalg

from benchmarks.baselines.splines import basis, deviance, roughness


def scoring_step(designs, rates, deaths, exposures, penalty, pull):
    """`rates` are the components' flattened rates, and `pull` is the penalty's gradient."""
    total = sum(rates)
    design = np.hstack(
        [
            each * (rate * np.sqrt(exposures / total))[:, None]
            for each, rate in zip(designs, rates, strict=True)
        ]
    )
    score = design.T @ (
        (deaths - exposures * total) / np.sqrt(np.maximum(exposures, 1e-300) * total)
    )
    # SciPy's solver has a BLAS of its own, whose threads would compete with NumPy's.
    return np.linalg.solve(design.T @ design + penalty, score - pull)


def sse(deaths, exposures, starts):
    """Ages 1-110, with Kronecker bases and the authors' half steps."""
    n, ages = deaths.shape[1], np.arange(1.0, 111)
    settings = [
        (50, 110, 16, 3, 2, 1e3, 1e2, 1),
        (80, 80, 26, 3, 3, 10**3.5, 10**2.5, 2),
        (110, 110, 36, 2, 2, 10**3.5, 1e-5, 1),
    ]
    designs, penalties, shapes, point = [], [], [], []
    for (last, end, segments, step, order, over_age, over_time, bend), start in zip(
        settings, starts, strict=True
    ):
        by_age, by_year = basis(ages, 1, end, segments), basis(np.arange(n), 0, n - 1, n // step)
        m, k = by_age.shape[1], by_year.shape[1]
        designs.append(np.kron(by_age * (ages <= last)[:, None], by_year))
        penalties.append(
            over_age * np.kron(roughness(m, order), np.eye(k))
            + over_time * np.kron(np.eye(m), roughness(k))
        )
        shapes.append(
            np.kron(np.diff(np.eye(m), bend, axis=0), np.eye(k)) * (1 if last == 110 else -1)
        )
        point.append(
            (np.linalg.pinv(by_age[:end]) @ start[:end] @ np.linalg.pinv(by_year).T).ravel()
        )
    ends = np.cumsum([len(each) for each in point])[:-1]
    point = np.concatenate(point)
    shape = linalg.block_diag(*shapes)
    smooth = linalg.block_diag(*penalties) + 1e-4 * np.eye(len(point))
    for _ in range(100):
        rates = [
            np.exp(each @ own) * each.any(axis=1)
            for each, own in zip(designs, np.split(point, ends), strict=True)
        ]
        broken = shape[shape @ point < 0]
        penalty = smooth + 1e6 * broken.T @ broken
        step = (
            scoring_step(
                designs, rates, deaths.ravel(), exposures.ravel(), penalty, penalty @ point
            )
            / 2
        )
        point += step
        if np.abs(step).max() < 1e-4 * np.abs(point).max():
            break
    return deviance(deaths.ravel(), exposures.ravel() * sum(rates))
