"""A model's options that are real numbers, and so can be moved by gradients."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax

from jaxmort.core.model import Model
from jaxmort.models.overdispersed import Overdispersed

# These fields hold data rather than settings.
_DATA = ("standard", "reference")


def _specification(model: Model) -> Model:
    """Return the model that holds the options, which a negative binomial one only wraps."""
    return model.poisson if isinstance(model, Overdispersed) else model


def _arrays(value: Any) -> list[Any]:
    return list(filter(eqx.is_inexact_array, jax.tree.leaves(value)))


def continuous_options(model: Model) -> dict[str, list[Any]]:
    """Return the arrays of each continuous option. An option without a value has none."""
    own = _specification(model)
    options = {
        field.name: getattr(own, field.name)
        for field in dataclasses.fields(own)
        if not field.metadata.get("static") and field.name not in _DATA
    }
    return {name: _arrays(value) for name, value in options.items()}


def is_share(model: Model, name: str) -> bool:
    return name in _specification(model).shares


def with_continuous_options(model: Model, names: Sequence[str], arrays: Sequence[Any]) -> Model:
    """Replace the arrays of these options, in order."""

    def options(model: Model) -> list[Any]:
        return [getattr(_specification(model), name) for name in names]

    new = iter(arrays)
    moved = jax.tree.map(
        lambda leaf: next(new) if eqx.is_inexact_array(leaf) else leaf, options(model)
    )
    return eqx.tree_at(options, model, moved)
