"""What the plots and the page are given. They read tables, and know no class of results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.data.mortality_data import MortalityData


@dataclass(frozen=True, eq=False)
class Subject:
    """One model's fit, bootstrap, posterior or forecast, as its `kind` says."""

    kind: str
    # The result itself, of which only the public tables are used.
    tables: Any
    model: Model
    data: MortalityData
    estimates: Sequence[Estimate]
    # The share that its intervals cover, or None for a fit.
    level: float | None
    # Each of these returns a subject: the fit alone, some of the series, or other intervals.
    fit: Callable[[], "Subject"]
    select: Callable[..., "Subject"]
    at_level: Callable[[float], "Subject"]
    # These return the data's own tables, from an age on.
    observed_life_table: Callable[[float], pd.DataFrame]
    observed_measures: Callable[[float], pd.DataFrame]
    # For a forecast, this returns the sensitivity that the page shows, if there is one.
    sensitivity: Callable[[], pd.DataFrame | None]


@dataclass(frozen=True, eq=False)
class Scores:
    """A back-test, of which only the public tables are used."""

    tables: Any


# One model's result, or those of several by name.
Modelled: TypeAlias = Subject | Mapping[str, Subject]
Shown: TypeAlias = Modelled | Scores | MortalityData | pd.DataFrame


def kind_of(shown: Shown) -> str:
    """Return a subject's kind, `models`, `backtest`, `data`, or the kind of a table."""
    if isinstance(shown, pd.DataFrame):
        return (
            "excess" if "p_score" in shown else "decomposition" if "effect" in shown else "by_age"
        )
    if isinstance(shown, Subject):
        return shown.kind
    return (
        "backtest"
        if isinstance(shown, Scores)
        else "models"
        if isinstance(shown, Mapping)
        else "data"
    )


def members(shown: Modelled) -> Mapping[str, Subject]:
    """Return the result of each model by name, whether there is one or several."""
    return {shown.model.name: shown} if isinstance(shown, Subject) else shown


def first_of(shown: Modelled) -> Subject:
    """Return the first model's result. Any others are of the same kind and of the same data."""
    return next(iter(members(shown).values()))
