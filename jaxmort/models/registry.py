"""Models by name."""

import dataclasses
import importlib
import inspect
from typing import Any

from jaxmort.errors import JaxmortError, require_choice
from jaxmort.models.interface import Model

# Imported on demand, so that a run pays only for the families it uses.
_MODELS = {
    "gompertz": "laws.location_scale.Gompertz",
    "gamma-gompertz": "laws.shaped.GammaGompertz",
    "kannisto": "laws.location_scale.Kannisto",
    "logistic": "laws.location_scale.Logistic",
    "normal": "laws.location_scale.Normal",
    "smallest-extreme-value": "laws.location_scale.SmallestExtremeValue",
    "largest-extreme-value": "laws.location_scale.LargestExtremeValue",
    "weibull": "laws.location_scale.Weibull",
    "log-logistic": "laws.location_scale.LogLogistic",
    "log-normal": "laws.location_scale.LogNormal",
    "min-gev": "laws.shaped.MinGEV",
    "max-gev": "laws.shaped.MaxGEV",
    "makeham": "laws.makeham.Makeham",
    "gamma-gompertz-makeham": "laws.makeham.GammaGompertzMakeham",
    "siler": "laws.whole_life.Siler",
    "thiele": "laws.whole_life.Thiele",
    "heligman-pollard": "laws.whole_life.HeligmanPollard",
    "kostaki": "laws.whole_life.Kostaki",
    "nidi": "delay.nidi.NIDI",
    "code": "delay.code.CoDe",
    "code-2.1": "delay.code21.CoDe21",
    "p-spline": "smoothing.p_spline.PSpline",
    "p-spline-2d": "smoothing.p_spline_2d.PSpline2D",
    "lee-carter": "lee_carter.classic.LeeCarter",
    "lee-miller": "lee_carter.classic.LeeMiller",
    "booth-maindonald-smith": "lee_carter.classic.BoothMaindonaldSmith",
    "poisson-lee-carter": "lee_carter.poisson.PoissonLeeCarter",
    "smooth-lee-carter": "lee_carter.smooth.SmoothLeeCarter",
    "hyndman-ullah": "lee_carter.hyndman_ullah.HyndmanUllah",
    "coda": "lee_carter.coda.CoDa",
    "stad": "stad.period.STAD",
    "c-stad": "stad.cohort.CSTAD",
    "sse": "smoothing.sse.SSE",
    "3c-stad": "stad.three_component.ThreeComponentSTAD",
    "3c-slc": "lee_carter.three_component.ThreeComponentLeeCarter",
    "ensemble": "ensemble.ensemble.Ensemble",
}


def model_names() -> list[str]:
    """The names that `model` and `fit` accept."""
    return list(_MODELS)


def model_class(name: str) -> type[Model]:
    require_choice("model", name, _MODELS)
    module, _, attribute = _MODELS[name].rpartition(".")
    return getattr(importlib.import_module(f"jaxmort.models.{module}"), attribute)


def option_names(name: str) -> list[str]:
    return [field.name for field in dataclasses.fields(model_class(name)) if field.init]


def description(name: str) -> str:
    return " ".join((inspect.getdoc(model_class(name)) or "").split("\n\n")[0].split())


def model(name: str, **options: Any) -> Model:
    """The model of that name, with options changed from their defaults."""
    for option in options:
        require_choice(f"option of {name}:", option, option_names(name))
    try:
        return model_class(name)(**options)
    except JaxmortError:
        raise
    except (TypeError, ValueError) as error:
        raise JaxmortError(f"{name} cannot take the options {options}: {error}.") from None


def as_model(given: Model | str) -> Model:
    if not isinstance(given, Model | str):
        raise JaxmortError(f"Expected a model or its name, not {type(given).__name__}.")
    return model(given) if isinstance(given, str) else given
