"""`fit`: any models, any number of series, one call."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, overload

import numpy as np

from jaxmort.core.contract import Estimator
from jaxmort.core.model import Model
from jaxmort.data.mortality_data import MortalityData, require_data
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, keywords_checked, listing, warn
from jaxmort.inference.batch import estimate_all
from jaxmort.models.registry import Models, is_collection, named_models
from jaxmort.numerics.status import Status, status_words, usable
from jaxmort.results.comparison import Comparison
from jaxmort.results.fit import Fit


@overload
def fit(  # type: ignore[overload-overlap]
    model: Model | str,
    data: MortalityData,
    *,
    threads: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
    device: Any = None,
    client: Any = None,
) -> Fit: ...
@overload
def fit(
    model: Models,
    data: MortalityData,
    *,
    threads: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
    device: Any = None,
    client: Any = None,
) -> Comparison: ...
@keywords_checked
def fit(
    model: Model | str | Models,
    data: MortalityData,
    *,
    threads: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
    device: Any = None,
    client: Any = None,
) -> Fit | Comparison:
    """Fit a model to every series, or several models to compare them.

    A fit that fails gets a status and a warning, and does not stop the others.

    Args:
        model: A model or its name, or a list or dict of them.

    Returns:
        A `Fit`, or for several models a `Comparison`.

    Examples:
        >>> table = jm.fit(["lee-carter", "poisson-lee-carter"], data).summary()
    """
    fits = fit_models(
        named_models(model),
        data,
        Engine(
            threads=threads, chunk_size=chunk_size, progress=progress, device=device, client=client
        ),
    )
    return fits if is_collection(model) else next(iter(fits.values()))


def fit_models(models: Mapping[str, Model], data: MortalityData, engine: Engine) -> Comparison:
    require_data(data)
    contracts = {name: model.contract for name, model in models.items()}
    for contract in contracts.values():
        contract.requirements.check_data(data.series)
    fits = {}
    for name, model in models.items():
        fits[name] = Fit(model, data, estimate_all(model, data.series, engine), engine)
        status = np.concatenate([np.ravel(each.status) for each in fits[name].estimates])
        _report_failures(status, name, contracts[name].estimator)
        _report_empty_years(fits[name], name)
        _report_completions(fits[name], name)
    return Comparison(fits)


def _report_completions(fit: Fit, name: str) -> None:
    if fit._completions and len(found := fit.checks()):
        rows = (f"{row.population} {row.sex} ({row.check})" for row in found.itertuples())
        is_withheld = any(each.is_withheld.any() for each in fit._completions.values())
        outcome = " Implausible ones are empty; forecast(published=True) shows them." * is_withheld
        warn(
            f"The cohorts that {name} has completed have findings for {listing(rows, 4)}. See its "
            f"checks.{outcome}"
        )


def _report_empty_years(fit: Fit, name: str) -> None:
    """Name the years without rates in a fit of a whole surface, whose one status cannot."""
    empty = [
        f"{series.name} {listing(series.years[holes], 3)}"
        for series, estimate in fit._pairs()
        if not estimate.status.ndim and usable(estimate.status)
        if (holes := np.isnan(estimate.deviance)).any()
    ]
    if empty:
        warn(f"{name} has no rates for the years that it gives no weight: {listing(empty, 4)}.")


def _report_failures(status: np.ndarray, name: str, estimator: Estimator) -> None:
    for failure, text in estimator.advice.items():
        if (status == failure).all():
            raise JaxmortError(text)
    troubled = status[status >= Status.WEAK.value]
    if troubled.size:
        counts = Counter(status_words(troubled).tolist())
        reasons = listing(f"{count} {word}" for word, count in counts.most_common())
        advice = {**estimator.advice, **estimator.hints}
        hints = dict.fromkeys(f" {text}" for failure, text in advice.items() if failure in troubled)
        warn(f"Of {status.size} fits of {name}: {reasons}. See the status table.{''.join(hints)}")
