"""What a solver finds, and the estimate that is made of it."""

from typing import NamedTuple

from jaxtyping import Array, Float

from jaxmort.core.parameters import Parameters


class Solved(NamedTuple):
    """What a model's solver finds. The rates and the deviance follow from the parameters."""

    parameters: Parameters
    status: Array
    iterations: Array
    ed: Array
    log_rate_errors: Array | None = None
    # A model that chooses its own period gives a mask of the years that it fitted.
    fitted_years: Array | None = None


class Estimate(NamedTuple):
    """A fitted model as arrays, with year as the last axis of whatever varies by year.

    `status` (see `Status`), `iterations` and the effective dimension `ed` are by year for a
    per-year model and scalars otherwise. Where a fit failed, the estimated values are NaN.
    """

    log_rates: Float[Array, "age year"]
    parameters: Parameters
    status: Array
    iterations: Array
    deviance: Float[Array, " year"]
    ed: Array
    log_rate_errors: Float[Array, "age year"] | None = None
