"""Poisson P-splines by IWLS, with smoothing by BIC (Camarda 2012)."""

import numpy as np
from scipy import linalg, special
from scipy.interpolate import BSpline


def basis(points, first, last, segments):
    width = 1.02 * (last - first) / segments
    knots = first - 0.01 * (last - first) + width * np.arange(-3, segments + 4)
    return BSpline(knots, np.eye(segments + 3), 3)(np.clip(points, knots[3], knots[-4]))


def roughness(size, order=2):
    differences = np.diff(np.eye(size), order, axis=0)
    return differences.T @ differences


def deviance(deaths, expected):
    return 2 * special.kl_div(deaths, expected).sum()


def curve(design, deaths, exposures, logs, rising=False):
    """The coefficients and BIC of the best smoothing among half-decades."""
    size, fits = design.shape[1], []
    rough, rises, seen = roughness(size), np.diff(np.eye(size), axis=0), exposures > 0
    for smoothing in 10 ** np.arange(logs[0], logs[1] + 0.1, 0.5):
        log_rates, broken = np.log((deaths + 1) / (exposures + 2)), np.zeros(size - 1)
        for _ in range(50):
            expected = exposures * np.exp(log_rates)
            information = design.T * expected @ design
            system = information + smoothing * rough + rises.T * broken @ rises
            right = design.T @ (expected * log_rates + deaths - expected) + 0.1 * broken @ rises
            point = np.linalg.solve(system, right)
            change, log_rates = np.abs(design @ point - log_rates).max(), design @ point
            broken = 1e4 * (rises @ point < 0.1) * rising
            if change < 1e-6:
                break
        ed = np.trace(np.linalg.solve(system, information))
        fits.append(
            (deviance(deaths, exposures * np.exp(log_rates)) + np.log(seen.sum()) * ed, point)
        )
    return min(fits, key=lambda fit: fit[0])[::-1]


def surface(ages, years, deaths, exposures):
    """Array algebra, and a search of the grid along one direction at a time."""
    m, n = ages.shape[1], years.shape[1]
    pairs = [(each[:, :, None] * each[:, None]).reshape(len(each), -1) for each in (ages, years)]
    penalties = np.kron(roughness(m), np.eye(n)), np.kron(np.eye(m), roughness(n))
    fits, log_rates = {}, np.log((deaths + 1) / (exposures + 2))

    def bic(logs):
        nonlocal log_rates
        if logs not in fits:
            penalty = 10 ** logs[0] * penalties[0] + 10 ** logs[1] * penalties[1]
            for _ in range(50):
                expected = exposures * np.exp(log_rates)
                information = (pairs[0].T @ expected @ pairs[1]).reshape(m, m, n, n)
                information = information.transpose(0, 2, 1, 3).reshape(m * n, -1)
                factor = linalg.cho_factor(information + penalty)
                right = ages.T @ (expected * log_rates + deaths - expected) @ years
                point = linalg.cho_solve(factor, right.ravel()).reshape(m, n)
                change = np.abs(ages @ point @ years.T - log_rates).max()
                log_rates = ages @ point @ years.T
                if change < 1e-6:
                    break
            ed = np.trace(linalg.cho_solve(factor, information))
            fits[logs] = (
                deviance(deaths, exposures * np.exp(log_rates))
                + np.log((exposures > 0).sum()) * ed,
                point,
            )
        return fits[logs][0]

    best = (2.0, 2.0)
    for offsets in (np.arange(-2.0, 3), np.arange(-1, 1.1, 0.5)):
        best = min(((best[0] + step, best[1]) for step in offsets), key=bic)
        best = min(((best[0], best[1] + step) for step in offsets), key=bic)
    return fits[best][::-1]
