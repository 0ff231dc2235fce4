"""Models by name."""

import dataclasses
import inspect
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax

from jaxmort.core.model import Model
from jaxmort.documentation import documented
from jaxmort.errors import JaxmortError, require_choice
from jaxmort.models.catalogue import SINGLE_MODELS, model_class
from jaxmort.models.overdispersed import LIKELIHOODS, Overdispersed

_MODELS = SINGLE_MODELS | {
    "ensemble": "ensemble.ensemble.Ensemble",
    "topals": "relational.topals.TOPALS",
    "brass": "relational.brass.Brass",
    "li-lee": "coherent.li_lee.LiLee",
    "product-ratio": "coherent.product_ratio.ProductRatio",
    "coherent-stad": "coherent.coherent_stad.CoherentSTAD",
}


def model_names() -> list[str]:
    """List the names that `model` and `fit` accept.

    Returns:
        A list of names.

    Examples:
        >>> names = jm.model_names()
    """
    return list(_MODELS)


def option_names(name: str) -> list[str]:
    return [field.name for field in dataclasses.fields(model_class(name, _MODELS)) if field.init]


def description(name: str) -> str:
    """Return the first paragraph of a model's docstring, on one line."""
    return " ".join((inspect.getdoc(model_class(name, _MODELS)) or "").split("\n\n")[0].split())


@documented
def model(name: str, **options: Any) -> Model:
    """Build the model of that name, with any options changed from their defaults.

    Args:
        name: One of `model_names()`.
        options: The model's own, which `jaxmort models` lists, and
            `likelihood="negative-binomial"`.

    Returns:
        A `Model`.

    Examples:
        >>> model = jm.model("m7", link="logit")
    """
    likelihood = options.pop("likelihood", "poisson")
    require_choice("likelihood", likelihood, LIKELIHOODS)
    if likelihood != "poisson":
        return Overdispersed(model(name, **options))
    for option in options:
        require_choice(f"option of {name}:", option, option_names(name))
    try:
        return model_class(name, _MODELS)(**options)
    except JaxmortError:
        raise
    except (TypeError, ValueError) as error:
        raise JaxmortError(f"{name} cannot take the options {options}: {error}.") from None


def as_model(given: Model | str) -> Model:
    if not isinstance(given, Model | str):
        raise JaxmortError(f"Expected a model or its name, not {type(given).__name__}.")
    return model(given) if isinstance(given, str) else given


def options_of(given: Model) -> dict[str, Any] | None:
    """Return the options from which `model` rebuilds it, or None if it is the user's own."""
    if isinstance(given, Overdispersed):
        inner = options_of(given.poisson)
        return inner if inner is None else inner | {"likelihood": "negative-binomial"}
    if given.name not in _MODELS or type(given) is not model_class(given.name, _MODELS):
        return None
    options = {name: getattr(given, name) for name in option_names(given.name)}
    return jax.tree.map(
        lambda value: value.tolist() if hasattr(value, "tolist") else value, options
    )


Models = Sequence[Model | str] | Mapping[str, Model | str]


def is_collection(given: Model | str | Models) -> bool:
    return isinstance(given, Sequence | Mapping) and not isinstance(given, str)


def named_models(given: Model | str | Models) -> dict[str, Model]:
    if isinstance(given, Mapping):
        named = {str(name): as_model(model) for name, model in given.items()}
    else:
        models = [as_model(model) for model in (given if is_collection(given) else [given])]  # type: ignore[union-attr, arg-type]
        named = {model.name: model for model in models}
        if len(named) < len(models):
            raise JaxmortError("Two models have the same name. Pass a dict to name them yourself.")
    if not named:
        raise JaxmortError("Give at least one model.")
    return named


def guide() -> dict[str, dict[str, dict[str, str]]]:
    """Load each model's `paper`, its `doi` and a `caution`, by purpose and by name."""
    return tomllib.loads(Path(__file__).with_name("guide.toml").read_text("utf-8"))
