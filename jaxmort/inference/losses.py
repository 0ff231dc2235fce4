"""The value of a loss at the fitted rates."""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.data.series import Series
from jaxmort.engine.batches import map_alike
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import require_choice
from jaxmort.models.laws.losses import LOSSES, loss_value
from jaxmort.numerics.poisson import weighted


def loss_values(
    loss: str, series: Sequence[Series], log_rates: Sequence[Array], engine: Engine
) -> list[np.ndarray]:
    require_choice("loss", loss, LOSSES)
    arguments = [
        (each.deaths, each.exposures, fitted)
        for each, fitted in zip(series, log_rates, strict=True)
    ]
    return map_alike(partial(_losses, loss), [each.ages for each in series], arguments, engine)


@compiled
def _losses(loss: str, ages: Ages, deaths: Array, exposures: Array, log_rates: Array) -> Array:
    return jax.vmap(partial(loss_value, loss), -1)(*weighted(deaths, exposures), log_rates)
