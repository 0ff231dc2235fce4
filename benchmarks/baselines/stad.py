"""The STAD family as the thesis describes it: fine grids, and a general optimiser for each year."""

import numpy as np
from scipy import optimize

from benchmarks.baselines.splines import basis, curve, deviance, roughness, surface


def log_densities(log_hazard):
    return log_hazard - 0.1 * np.cumsum(np.exp(np.minimum(log_hazard, 3)), axis=0)


def continued(points, grid, values):
    """Interpolated, with straight tails."""
    slopes = (
        (values[1] - values[0]) / (grid[1] - grid[0]),
        (values[-1] - values[-2]) / (grid[1] - grid[0]),
    )
    beyond = (
        np.minimum(points - grid[0], 0) * slopes[0] + np.maximum(points - grid[-1], 0) * slopes[1]
    )
    return np.interp(points, grid, values) + beyond


def spline_of(grid, values, reach, step, smoothing):
    """A log density as a function of any ages, which builds its basis at each call."""
    span = (grid[0] - reach[0], grid[-1] + reach[1], int((np.ptp(grid) + sum(reach)) / step))
    design = basis(grid, *span)
    point = np.linalg.solve(
        design.T @ design + smoothing * roughness(design.shape[1]), design.T @ values
    )
    return lambda ages: np.maximum(basis(ages, *span) @ point, -300)


def rates_of(deaths, total=None):
    total = deaths if total is None else total
    return deaths / (np.cumsum(total[::-1])[::-1] - total / 2)


def best_warp(rates, deaths, exposures, start):
    def misfit(point):
        return deviance(deaths, exposures * rates(point)[: len(deaths)])

    return optimize.minimize(misfit, start, method="Nelder-Mead")


def smooth_log_densities(first, deaths, exposures, segments, logs):
    grid = np.arange(first, 120.01, 0.1)
    design = basis(first + np.arange(len(deaths)), first, 120, segments)
    points = [
        curve(design, *cells, logs, rising=True)[0]
        for cells in zip(deaths.T, exposures.T, strict=True)
    ]
    return grid, log_densities(basis(grid, first, 120, segments) @ np.transpose(points))


def aligned(grid, densities):
    modes = grid[densities.argmax(axis=0)]
    shifts = modes - modes[0]
    return modes, np.array(
        [continued(grid + s, grid, each) for s, each in zip(shifts, densities.T, strict=True)]
    )


def total_deviance(standard, ages, modes, origin, deaths, exposures, start):
    """Warps are b_upper, b_lower and then, if the start has them, the scaled c and d."""
    total = 0
    for mode, own, exposed in zip(modes, deaths.T, exposures.T, strict=False):

        def rates(point, y=ages - mode):
            lower = y * np.polyval(point[:0:-1], y / 40)
            return rates_of(np.exp(standard(origin + np.where(y <= 0, lower, point[0] * y))))

        total += best_warp(rates, own, exposed, start).fun
    return total


def stad(deaths, exposures):
    grid, densities = smooth_log_densities(30, deaths, exposures, 30, (-1, 6))
    modes, shifted = aligned(grid, densities)
    standard = spline_of(grid, np.log(np.exp(shifted).mean(axis=0)), (40, 30), 3, 1e-5)
    return total_deviance(standard, np.arange(30, 121), modes, modes[0], deaths, exposures, [1, 1])


def c_stad(deaths, exposures, settled):
    """The first `settled` cohorts: groups 1 and 2."""
    count, grid = deaths.shape[1], np.arange(40, 120.01, 0.1)
    cohorts = basis(np.arange(count), 0, count - 1, count // 5)
    point = surface(basis(40 + np.arange(len(deaths)), 40, 120, 16), cohorts, deaths, exposures)[0]
    guide, shifted = aligned(grid, log_densities(basis(grid, 40, 120, 16) @ point @ cohorts.T))
    seen = grid + (guide - guide[0])[:, None] <= 39 + (exposures > 0).sum(axis=0)[:, None]
    kept = seen.any(axis=0)
    standard = spline_of(
        grid[kept], (shifted * seen).sum(axis=0)[kept] / seen.sum(axis=0)[kept], (90, 80), 4, 1
    )
    own = smooth_log_densities(40, deaths[:, :settled], exposures[:, :settled], 16, (1, 4))[1]
    return total_deviance(
        standard,
        np.arange(40, 121),
        grid[own.argmax(axis=0)],
        guide[0],
        deaths,
        exposures,
        [1, 1, 0.1, 0.1],
    )


def three_component_stad(rates, deaths, exposures):
    """From the SSE's (component, age, year) rates at ages 0-120; one optimisation a component."""
    ages, total = np.arange(121.0), rates.sum(axis=0)
    dying = np.minimum(total / (1 + total / 2), 0.99)
    parts = (
        rates
        / total
        * dying
        * np.cumprod(np.vstack([np.ones(total.shape[1]), 1 - dying[:-1]]), axis=0)
    )
    logs = np.log(parts / parts.sum(axis=1, keepdims=True) + 1e-130)
    grid = np.arange(1, 120.01, 0.1)
    fine = np.transpose(
        [spline_of(ages[1:], each, (0, 0), 3, 1e-5)(grid) for each in logs[2, 1:].T]
    )
    modes, shifted = aligned(grid, fine)
    standards = [
        spline_of(ages[1:n], logs[k, 1:n].mean(axis=1), (20, 60), 3, 1e-5)
        for k, n in enumerate((51, 81))
    ]
    standards.append(spline_of(grid, shifted.mean(axis=0), (60, 40), 3, 1e-5))
    humps, usual, misfit = logs[1].argmax(axis=0), logs[1].mean(axis=1).argmax(), 0
    for year in range(total.shape[1]):
        y, own = ages - modes[year], parts[..., year].copy()
        warps = (
            lambda b: b[0] * ages,
            lambda b, peak=humps[year]: usual + b[0] * (ages - peak),
            lambda b, y=y: modes[0] + y * np.where(y <= 0, b[0], b[1]),
        )
        for k, warp in enumerate(warps):

            def warped(b, k=k, warp=warp, given=parts[k, :, year]):
                density = np.exp(standards[k](warp(b))) * (given > 0)
                density[0] = np.exp(logs[k, 0].mean()) * (k == 0)
                return density * given.sum() / density.sum()

            rest = own.sum(axis=0) - own[k]

            def hazard(b, warped=warped, rest=rest):
                density = warped(b)
                return rates_of(density, density + rest)

            expected = rates[k, : len(deaths), year] * exposures[:, year]
            own[k] = warped(
                best_warp(hazard, expected, exposures[:, year], np.ones(1 + (k == 2))).x
            )
        misfit += deviance(
            deaths[:, year], exposures[:, year] * rates_of(own.sum(axis=0))[: len(deaths)]
        )
    return misfit
