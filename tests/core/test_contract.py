import ast
import inspect
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest

import jaxmort as jm
from jaxmort import functions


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
    expected = fit.forecast(2015, published=True).rates()["rate"]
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
    } - set(functions.__all__)  # Those are results that users pass around, and no models.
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
    # Each model has options of its own. The others pass theirs on to calls that name them.
    by_model = {"rates", "measures", "life_table", "decompose", "excess"}
    assert open_ended == {"model", "draws", "backtest_score", *by_model}


def test_no_two_classes_share_a_name():
    names = [
        node.name
        for path in Path(jm.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    ]
    assert {name for name in names if names.count(name) > 1} == set()
