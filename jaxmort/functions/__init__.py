"""Pure functions for building one's own model or loss. All work under `jit`, `vmap` and `grad`.

Age is the first axis of every array, and `ages` must be concrete.
"""

from jaxmort.demography.conversions import (
    density_to_hazard,
    density_to_survival,
    hazard_to_density,
    hazard_to_survival,
    survival_to_density,
    survival_to_hazard,
)
from jaxmort.functions.forecasts import draw_noise, forecast_paths, log_rates
from jaxmort.functions.likelihoods import (
    binomial_log_likelihood,
    negative_binomial_log_likelihood,
    poisson_log_likelihood,
)
from jaxmort.functions.scores import backtest_score, crps, interval_score
from jaxmort.functions.splines import composite_link, difference_penalty, spline_basis
from jaxmort.functions.stad import (
    aligned_standard,
    density_mode,
    fit_warp,
    smooth_densities,
    warped_log_rates,
)
from jaxmort.functions.tables import annuity, life_expectancy, life_table, measure, present_value
from jaxmort.models.stad.steps import Densities, Standard
from jaxmort.models.stad.warping import warp
from jaxmort.numerics.poisson import deviance, log_likelihood
from jaxmort.timeseries.joint import Noise

__all__ = [
    "Densities",
    "Noise",
    "Standard",
    "aligned_standard",
    "annuity",
    "backtest_score",
    "binomial_log_likelihood",
    "composite_link",
    "crps",
    "density_mode",
    "density_to_hazard",
    "density_to_survival",
    "deviance",
    "difference_penalty",
    "draw_noise",
    "fit_warp",
    "forecast_paths",
    "hazard_to_density",
    "hazard_to_survival",
    "interval_score",
    "life_expectancy",
    "life_table",
    "log_likelihood",
    "log_rates",
    "measure",
    "negative_binomial_log_likelihood",
    "poisson_log_likelihood",
    "present_value",
    "smooth_densities",
    "spline_basis",
    "survival_to_density",
    "survival_to_hazard",
    "warp",
    "warped_log_rates",
]
