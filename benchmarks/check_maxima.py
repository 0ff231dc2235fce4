"""How often the default 3C-sLC fit is the best that a wider search finds."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.inference.padding import surface_of
from jaxmort.models.lee_carter.layers import Layers, point_of
from jaxmort.numerics.poisson import deviance
from jaxmort.numerics.solvers import iwls

MODEL = jm.model("3c-slc")
# The hump's kappa starts as that of a component, with either sign.
TRENDS = [(lender, sign) for sign in (1, -1) for lender in range(3)]


@compiled
def penalised_deviances(surface):
    """That of the default fit, then that from each of `TRENDS`."""
    fitted = MODEL.solve(surface, None).parameters
    smoothing = jnp.stack([fitted["smoothing_alpha"], fitted["smoothing_beta"]])
    layers = Layers.of(MODEL.layers(surface, smoothing), surface)
    rough = layers.standardised(point_of(MODEL.rough(surface)))

    def from_start(start):
        point = layers.standardised(iwls.iterate(layers.problem(15), start, 1e-6, 200).point)
        by_age = jnp.stack([point["alpha"], point["beta"]])
        misfit = deviance(surface.deaths, surface.exposures, jnp.log(layers.total_rates(point)))
        return (
            misfit
            + layers.penalty.roughness(by_age).sum()
            + layers.penalty.shortfall(by_age, by_age)
        )

    kappa = rough["kappa"]
    starts = [point_of(MODEL.by_stage(fitted, surface.ages))]
    starts += [rough | {"kappa": kappa.at[1].set(sign * kappa[lender])} for lender, sign in TRENDS]
    return jax.lax.map(from_start, jax.tree.map(lambda *each: jnp.stack(each), *starts))


def tables():
    data = jm.read(HMD).select(years=(1950, None))
    found = np.array(Engine().map(lambda each: penalised_deviances(surface_of(each)), data.series))
    excess = found / np.nanmin(found, axis=1, keepdims=True) - 1
    rows = [
        {
            "search": name,
            "series within 0.01% of the best": (own < 1e-4).sum(),
            "within 1%": (own < 1e-2).sum(),
            "worst": f"+{own.max():.1%}, {data.series[own.argmax()].name}",
        }
        for name, own in (("default", excess[:, 0]), ("the hump's own trend only", excess[:, 2]))
    ]
    yield "check-maxima", pd.DataFrame(rows)
