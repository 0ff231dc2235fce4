"""NumPy versions of the composite link model and of TOPALS, one schedule at a time."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import minimize_scalar


def composite_link(deaths, holding, exposures):
    """Rizzi, Gampe and Eilers (2015), with 59 B-splines and the smoothing searched by BIC."""
    ages = np.arange(holding.shape[1])
    basis = BSpline.design_matrix(ages, np.arange(-3, 60) * (ages[-1] + 1) / 56, 3).toarray()
    rough, weights = np.diff(np.eye(basis.shape[1]), 2, axis=0), holding * exposures
    penalty = rough.T @ rough

    def fitted(log_smoothing):
        point = np.linalg.lstsq(basis, holding.T @ np.log((deaths + 0.5) / weights.sum(1)))[0]
        for _ in range(100):
            rates = np.exp(basis @ point)
            means, slopes = weights @ rates, weights * rates @ basis
            information = slopes.T / means @ slopes
            matrix = information + 10**log_smoothing * penalty
            step = np.linalg.solve(
                matrix, slopes.T @ (deaths / means - 1) - 10**log_smoothing * penalty @ point
            )
            point = point + step
            if np.abs(step).max() < 1e-3:
                break
        deviance = 2 * (deaths * np.log(np.maximum(deaths, 1e-9) / means) - deaths + means).sum()
        return deviance + np.log(len(deaths)) * np.trace(
            np.linalg.solve(matrix, information)
        ), rates

    return fitted(
        minimize_scalar(lambda at: fitted(at)[0], bounds=(-0.5, 2.5), options={"xatol": 0.01}).x
    )[1]


def topals(deaths, exposures, standard, basis, penalty):
    point = np.zeros(basis.shape[1])
    for _ in range(50):
        means = exposures * np.exp(standard + basis @ point)
        step = np.linalg.solve(
            basis.T * means @ basis + penalty, basis.T @ (deaths - means) - penalty @ point
        )
        point += step
        if np.abs(step).max() < 1e-6:
            break
    return point
