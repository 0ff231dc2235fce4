"""What every registered model promises, checked the same way for each."""

import re
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.engine.programs import Program
from jaxmort.numerics.solvers.implicit import values_only
from tests.helpers import SIBLINGS, exhaustive, first_age, simulated_cohorts

pytestmark = pytest.mark.slow


@pytest.fixture(
    scope="module",
    params=[exhaustive(name) if name in SIBLINGS else name for name in jm.model_names()],
)
def case(request, denmark):
    """A model with 14 years of data, of which one cell has no exposure."""
    name = request.param
    # These two have no regular maximum, and so no derivative, in the later Danish years.
    years = (1976, 1989) if name in ("heligman-pollard-4", "rogers-planck") else (1999, 2012)
    data = denmark.select(sex="male", years=years)
    standard = np.log(0.005) + np.arange(44) / 10
    model = jm.model(name, **{"standard": standard} if name in ("topals", "brass") else {})
    data = simulated_cohorts() if name == "c-stad" else data.select(ages=(first_age(name), 98))
    frame = data.to_frame()
    frame.loc[len(data.series[0].ages) * 3 - 1, ["deaths", "exposure"]] = 0
    data = jm.from_frame(frame)
    (series,), is_joint = data.series, bool(model.contract.joint)
    if is_joint:
        other = denmark.select(sex="female", years=(1999, 2012), ages=(series.ages.first, 98))
        data = jm.MortalityData((series, *other.series))

    def grouped(*cells):
        """With the other sex, for a joint model."""
        last = data.series[-1]
        pairs = zip(cells, (last.deaths, last.exposures), strict=True)
        return [jnp.stack(pair) for pair in pairs] if is_joint else cells

    weights = np.random.default_rng(0).normal(size=series.deaths.shape) + 1

    def summary(deaths, exposures):
        found = jm.estimate(
            model, *grouped(deaths, exposures), series.ages.starts, series.years, sex=series.sex
        )
        return (weights * (found.log_rates[0] if is_joint else found.log_rates))[:-8].sum()

    return SimpleNamespace(
        model=model, data=data, series=series, summary=summary, weights=weights, grouped=grouped
    )


def test_the_promises(case, tmp_path, monkeypatch):
    """One test, so that one worker compiles each model."""
    with monkeypatch.context() as patch:
        if not case.model.contract.estimator.sensitive_to_rounding:
            patch.setattr(Program, "_executable", lambda _: pytest.fail("It was not interpreted."))
        fit = jm.fit(case.model, case.data, chunk_size=16)
        check_that_a_saved_fit_gives_the_same_forecast(case, fit, tmp_path)
    check_gradients_batching_and_compilation(case, fit)
    check_that_the_kernel_lowers_for_cuda_without_callbacks(case)


def check_gradients_batching_and_compilation(case, fit):
    cells, traces = np.stack([case.series.deaths, case.series.exposures]), []

    @jax.jit
    def with_gradients(batch):
        traces.append(1)
        return jax.vmap(jax.value_and_grad(lambda own: case.summary(*own)))(batch)

    # For these, a wider step changes a discrete choice: the smoothing, a kink or a constraint.
    step = {"p-spline": 1e-6, "nidi": 1e-7, "3c-slc": 1e-5}.get(case.model.name, 1e-4)
    change = step * cells * np.random.default_rng(1).normal(size=cells.shape)
    (value, _), (gradient, _) = with_gradients(np.stack([cells, cells * [[[1.1]], [[1]]]]))
    (up, down), _ = with_gradients(np.stack([cells + change, cells - change]))
    assert len(traces) == 1
    assert np.isfinite(gradient).all()
    assert np.nansum(np.asarray(gradient) * change) == pytest.approx(float(up - down) / 2, rel=1e-4)
    # The engine fits the series alone and padded, without vmap, and with NumPy.
    alone = fit.estimates[0].log_rates
    assert float(value) == pytest.approx((case.weights * alone)[:-8].sum(), rel=1e-6)


def check_that_the_kernel_lowers_for_cuda_without_callbacks(case):
    cells = jax.ShapeDtypeStruct(case.series.deaths.shape, jnp.float64)
    with values_only():
        exported = jax.export.export(jax.jit(lambda *both: whole(case, *both)), platforms=["cuda"])(
            cells, cells
        )
    assert exported.platforms == ("cuda",)
    targets = re.findall(r"custom_call @(\w+)", exported.mlir_module())
    assert [name for name in targets if "callback" in name or "lapack" in name] == []


def whole(case, deaths, exposures):
    return jm.estimate(
        case.model, *case.grouped(deaths, exposures), case.series.ages, case.series.years
    )


def check_that_a_saved_fit_gives_the_same_forecast(case, fit, tmp_path):
    fit.save(tmp_path / "fit.jaxmort")
    loaded = jm.load(tmp_path / "fit.jaxmort")
    pd.testing.assert_frame_equal(loaded.status(), fit.status())
    options = {"to": int(case.series.years[-1]) + 3, "paths": 4, "chunk_size": 16}
    before, after = (each.forecast(**options).rates() for each in (fit, loaded))
    assert np.isfinite(before["rate"]).all()
    pd.testing.assert_frame_equal(before, after, check_exact=True)
