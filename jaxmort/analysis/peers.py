"""What the series of a fit share with each other in a forecast."""

from functools import partial

import numpy as np

from jaxmort.analysis.batch import padded_length, with_years
from jaxmort.analysis.fit import Fit
from jaxmort.analysis.paths import Paths
from jaxmort.engine.chunks import padded, to_host
from jaxmort.models.interface import Parameters
from jaxmort.models.projection import Sharing


def peer_parameters(fit: Fit, plan: Paths) -> dict[str, Parameters]:
    """Peers have the same sex, ages and time step. Only the years that the plan uses count."""
    model, groups, found = fit.model, {}, {}  # type: ignore[var-annotated]
    if not isinstance(model, Sharing):
        return {}
    for series, estimate in fit._pairs():
        groups.setdefault((series.sex, series.ages, series.step), []).append((series, estimate))
    for members in groups.values():
        calendar = np.unique(np.concatenate([series.years for series, _ in members]))

        def laid_out(
            values: np.ndarray, years: np.ndarray, calendar: np.ndarray = calendar
        ) -> np.ndarray:
            wide = np.zeros((*values.shape[:-1], len(calendar)), values.dtype)
            wide[..., np.searchsorted(calendar, years)] = values
            return wide

        used = np.stack([laid_out(plan.used_years(*pair), pair[0].years) for pair in members])
        if used.any(axis=1).sum() < 2:
            continue
        parameters = [
            with_years(model, estimate.parameters, partial(laid_out, years=series.years))
            for series, estimate in members
        ]
        yearly, others = to_host(model.peers(parameters, used))
        for series, _ in members:
            columns = np.searchsorted(calendar, series.years)
            length = padded_length(len(series.years))
            found[series.name] = others | {
                name: padded(value[columns], length) for name, value in yearly.items()
            }
    return found
