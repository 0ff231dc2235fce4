"""The warning for intervals that take deaths to vary less than they do."""

import numpy as np

from jaxmort.core.estimates import Estimate
from jaxmort.core.likelihood import Likelihood
from jaxmort.data.series import Series
from jaxmort.errors import listing, warn
from jaxmort.inference.fitted import FittedModel

# A deviance this many times its degrees of freedom leaves intervals 1.5 times too narrow.
_NOTABLE = 2.25
# With fewer degrees of freedom than this, chance alone can give such a ratio.
_FEWEST_DEGREES = 20


def warn_of_overdispersion(fit: FittedModel, method: str) -> None:
    """Say how much too narrow the intervals of this `method` are, if the fit is far from Poisson.

    Their width is too small by the root of the dispersion (McCullagh and Nelder 1989).
    """
    likelihood = fit.model.contract.likelihood
    ratios = {series.name: _dispersion(likelihood, series, each) for series, each in fit._pairs()}
    notable = sorted(
        ((ratio, name) for name, ratio in ratios.items() if ratio > _NOTABLE), reverse=True
    )
    if notable:
        names = listing((f"{name} ({np.sqrt(ratio):.1f} times)" for ratio, name in notable), 4)
        warn(
            f"The deviance of {fit.model.name} is up to {notable[0][0]:.1f} times its degrees of "
            f"freedom, so the intervals of {method} are too narrow for {names}. "
            "bootstrap(method='residual'), or --bootstrap-method residual in jaxmort fit, "
            "includes the lack of fit."
        )


def _dispersion(likelihood: Likelihood, series: Series, estimate: Estimate) -> float:
    residuals = likelihood.given(estimate.parameters).residuals(series, estimate.log_rates)
    degrees = (~np.isnan(residuals)).sum() - np.nansum(estimate.ed)
    deviance = np.nansum(likelihood.cell_weights(series) * residuals**2)
    return float(deviance / degrees) if degrees >= _FEWEST_DEGREES else 1.0
