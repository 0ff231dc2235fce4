"""A forecast's random numbers: a series' own, or those that it shares with its group."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmort.core.forecaster import NoiseShape
from jaxmort.core.requirements import group_name
from jaxmort.data.series import Series
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.seeds import generator
from jaxmort.timeseries.joint import Noise


class Company(NamedTuple):
    """Series that move together. They draw from one stream, which follows one calendar."""

    stream: Series
    # The first year of their data, and the first and the last of their origins.
    first: int
    earliest_origin: int
    latest_origin: int

    @classmethod
    def of(cls, plans: Sequence[Plan], across: str) -> "Company":
        series, origins = plans[0].series, [int(plan.series.years[plan.origin]) for plan in plans]
        population, sex = group_name(series, across)
        first = min(int(plan.series.years[0]) for plan in plans)
        return cls(
            replace(series, population=population, sex=sex), first, min(origins), max(origins)
        )


def noise_for(
    plan: Plan, shape: NoiseShape, refits: int, company: Company | None, state: Any
) -> Noise:
    """(..., refit, path) deviates in mirrored pairs, which steady the median.

    Drawn step by step, so that a longer horizon leaves the earlier years as they were.
    """
    options, steps, series = plan.options, len(plan.simulated), plan.series

    def normal(stream: Series, purpose: str, *size: int) -> np.ndarray:
        pairs = -(-options.paths_a_refit // 2)
        return generator(options.seed, stream, purpose).standard_normal((*size, refits, pairs))

    shocks = normal(series, "shocks", steps, shape.shocks)
    coefficients = normal(series, "coefficients", shape.coefficients)
    if company is not None:
        origin, stream = int(series.years[plan.origin]), company.stream
        skipped = (origin - company.earliest_origin) // series.step
        if (loadings := plan.forecaster.loadings(state)) is None:
            shocks = normal(stream, "shocks", skipped + steps, shape.shocks)[skipped:]
            coefficients = normal(stream, "coefficients", shape.coefficients)
        else:
            # A future year is a random mixture of the past years, the same for the whole company.
            count = (company.latest_origin - company.first) // series.step + 1
            mixtures = normal(stream, "mixtures", 1 + skipped + steps, count)
            known = mixtures[:, : (origin - company.first) // series.step + 1]
            _mix(shocks, loadings[0], known[1 + skipped :])
            _mix(coefficients[None], loadings[1], known[:1])
            if loadings[2] is not None:
                # So is a future cohort of the past cohorts. Those alive already come first.
                alive = shape.coefficients - shape.uncertain
                by_cohort = np.concatenate([coefficients[-alive:, None], shocks[:, -1:]])
                cohorts = normal(stream, "cohorts", skipped + alive + steps, alive + count)
                _mix(by_cohort, loadings[2], cohorts[skipped:, : alive + known.shape[1]])
                coefficients[-alive:], shocks[:, -1] = np.split(by_cohort[:, 0], [alive])
            if plan.forecaster.resample:
                # The first shock picks the year whose residuals are redrawn, the same for all.
                shocks[:, 0] = normal(stream, "years", skipped + steps)[skipped:]
    coefficients[: shape.uncertain] *= bool(options.parameter_uncertainty)
    both = (np.concatenate([half, -half], axis=-1) for half in (shocks, coefficients))
    return Noise(*(each[..., : options.paths_a_refit] for each in both))


def _mix(own: np.ndarray, loadings: np.ndarray, mixtures: np.ndarray) -> None:
    """Replace, in place, as much of each column as the loadings account for."""
    count, columns = min(len(loadings), mixtures.shape[1]), own[:, : loadings.shape[1]]
    columns *= ~np.asarray(loadings.any(axis=0))[:, None, None]
    columns += np.moveaxis(np.tensordot(loadings[-count:], mixtures[:, -count:], (0, 1)), 0, 1)
