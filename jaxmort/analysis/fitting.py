"""`fit`: any models, any number of series, one call."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, overload

import numpy as np

from jaxmort.analysis.batch import estimate_all
from jaxmort.analysis.comparison import Comparison
from jaxmort.analysis.fit import Fit
from jaxmort.data.mortality_data import MortalityData, require_data
from jaxmort.data.series import require_regular
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, listing, warn
from jaxmort.models.interface import Model
from jaxmort.models.pure import require_years
from jaxmort.models.registry import as_model
from jaxmort.numerics.status import Status, status_words

Models = Sequence[Model | str] | Mapping[str, Model | str]


@overload
def fit(model: Model | str, data: MortalityData, **execution: Any) -> Fit: ...  # type: ignore[overload-overlap]
@overload
def fit(model: Models, data: MortalityData, **execution: Any) -> Comparison: ...
def fit(model: Model | str | Models, data: MortalityData, **execution: Any) -> Fit | Comparison:
    """Fit a model to every series; or a list or dict of models, to compare them.

    A fit that fails gets a status and a warning, and does not stop the others.
    `threads`, `chunk_size` and `progress` change how the work runs, never its result.
    """
    require_data(data)
    engine = Engine().with_options(execution)
    models = named_models(model)
    for each in models.values():
        check(each, data)
    fits = {}
    for name, each in models.items():
        fits[name] = Fit(each, data, tuple(estimate_all(each, data.series, engine)), engine)
        status = np.concatenate([np.ravel(found.status) for found in fits[name].estimates])
        for failure, advice in each.advice.items():
            if (status == failure).all():
                raise JaxmortError(advice)
        warn_of_failures(status, f"fits of {name}")
    return next(iter(fits.values())) if isinstance(model, Model | str) else Comparison(fits)


def named_models(given: Model | str | Models) -> dict[str, Model]:
    if isinstance(given, Mapping):
        named = {str(name): as_model(model) for name, model in given.items()}
    else:
        several = isinstance(given, Sequence) and not isinstance(given, str)
        models = [as_model(model) for model in (given if several else [given])]  # type: ignore[union-attr, arg-type]
        named = {model.name: model for model in models}
        if len(named) < len(models):
            raise JaxmortError("Two models have the same name. Pass a dict to name them yourself.")
    if not named:
        raise JaxmortError("Give at least one model.")
    return named


def check(model: Model, data: MortalityData) -> None:
    for series in data.series:
        model.check_time(series.cohort, series.step)
    for ages in dict.fromkeys(series.ages for series in data.series):
        model.check(ages)
    require_years(model, max(len(series.years) for series in data.series))
    for series in data.series:
        if model.needs_regular_years:
            require_regular(series, model.name)
        if series.cohort and not model.takes_open_cohorts and np.isnan(series.deaths).mean() > 0.02:
            raise JaxmortError(
                f"{model.name} needs complete cohorts, which those of {series.name} are not. "
                "Select the extinct ones, or use a Poisson model, which allows missing cells."
            )


def warn_of_failures(status: np.ndarray, what: str) -> None:
    troubled = status[status >= Status.WEAK.value]
    if troubled.size:
        counts = Counter(status_words(troubled).tolist())
        reasons = listing(f"{count} {word}" for word, count in counts.most_common())
        warn(f"Of {status.size} {what}: {reasons}. See the status table.")
