import ast
import inspect
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import functions
from tests.helpers import values


class CommonProfile(jm.Model):
    """The pooled rates of a panel, times a level for each series and year."""

    name: ClassVar[str] = "common-profile"

    @property
    def contract(self):
        usual = super().contract
        by_sex = replace(usual.requirements, panel_key=lambda series: series.sex)
        return replace(usual, requirements=by_sex).with_estimator(solve=self.solve_panel)

    def axes(self):
        return {"profile": ("age",), "level": ("year",)}

    def solve_panel(self, panel, start):
        cells = panel.stacked
        profile = cells.deaths.sum(axis=(0, 2)) / cells.exposures.sum(axis=(0, 2))
        return panel.map(lambda surface: self.solve(surface, {"profile": profile}))

    def solve(self, surface, start):
        level = surface.deaths.sum(axis=0) / (start["profile"] @ surface.exposures)
        return jm.Solved(start | {"level": level}, jnp.array(0), jnp.array(0), jnp.array(1.0))

    def log_rates(self, parameters, ages):
        return jnp.log(parameters["profile"][:, None] * parameters["level"])


def test_a_panel_of_series_with_unequal_years_is_fitted_together(adults):
    early = adults.select(years=(1974, 1999)).to_frame().assign(population="early")
    late = adults.select(years=(1990, 2012)).to_frame().assign(population="late")
    cells = pd.concat([early, late], ignore_index=True)
    fit = jm.fit(CommonProfile(), jm.from_frame(cells))
    totals = cells.groupby(["sex", "age"])[["deaths", "exposure"]].sum()
    pooled = (totals["deaths"] / totals["exposure"]).to_numpy()
    np.testing.assert_allclose(values(fit.parameters(), "profile"), np.tile(pooled, 2))
    by_year = fit.residuals().groupby(["population", "sex", "year"]).sum()
    np.testing.assert_allclose(by_year["expected"], by_year["deaths"])
    with pytest.raises(jm.JaxmortError, match="cannot be refitted alone"):
        fit.bootstrap(4)
    with pytest.raises(jm.JaxmortError, match="same ages"):
        jm.fit(CommonProfile(), jm.from_frame(pd.concat([early, late.query("age < 90")])))


def test_the_bic_counts_only_cells_with_weight(adults):
    cut, excluded = (
        jm.fit("poisson-lee-carter", adults.select(**choice)).summary()
        for choice in ({"years": (1974, 2011)}, {"exclude_years": [2012]})
    )
    np.testing.assert_allclose(cut["bic"], cut["deviance"] + np.log(69 * 38) * cut["ed"])
    np.testing.assert_allclose(excluded["bic"], cut["bic"])


def test_pure_paths_start_where_the_models_forecast_does(adults):
    fit = jm.fit("lee-miller", adults.select(sex="male"))
    (series,), parameters = fit.data.series, fit.estimates[0].parameters
    arguments = (
        fit.model,
        parameters,
        series.ages,
        functions.Noise(np.zeros((1, 3, 1)), np.zeros((1, 1))),
    )
    surface = jm.Surface.of(series.deaths, series.exposures, series.ages, series.years)
    paths = eqx.filter_jit(functions.forecast_paths)(*arguments, surface=surface)
    expected = fit.forecast(2015).rates()["rate"]
    np.testing.assert_allclose(np.exp(paths[..., 0]).ravel("F"), expected, rtol=1e-7)
    with pytest.warns(jm.JaxmortWarning, match="start from the fitted"):
        eqx.filter_eval_shape(functions.forecast_paths, *arguments)


def test_only_the_models_ask_what_kind_a_model_is():
    package, asked = Path(jm.__file__).parent, []
    kinds = {
        node.name
        for path in package.glob("models/**/*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ClassDef)
    }
    for path in set(package.rglob("*.py")) - {
        *package.glob("models/**/*.py"),
        package / "core/model.py",
    }:
        for node in ast.walk(ast.parse(path.read_text())):
            if getattr(getattr(node, "func", None), "id", "") in (
                "isinstance",
                "getattr",
                "hasattr",
            ):
                named = {getattr(each, "id", "") for each in ast.walk(node)}
                if named & kinds or ast.unparse(node.args[0]).split(".")[-1] == "model":
                    asked.append(f"{path.name}: {ast.unparse(node)}")
    assert asked == []


def test_public_calls_name_their_keywords():
    calls = [getattr(module, name) for module in (jm, functions) for name in module.__all__]
    calls += [
        getattr(each, name)
        for each in calls
        if inspect.isclass(each)
        for name in dir(each)
        if name[0] != "_"
    ]
    open_ended = {
        call.__name__
        for call in calls
        if inspect.isfunction(call)
        and any(
            each.kind == each.VAR_KEYWORD for each in inspect.signature(call).parameters.values()
        )
    }
    # Each model has options of its own.
    assert open_ended == {"model"}
