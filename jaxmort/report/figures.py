"""Every plot of some results, as files."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxmort.report.plots import has_plain_parameters, kinds_of, most_series, plot
from jaxmort.report.results import MODEL_KINDS, first_of, kind_of


def write_figures(results: Sequence[Any], folder: Path, format: str) -> None:
    """Write files such as `stad-forecast-measures.png`, numbered if the series need several."""
    for result in results:
        for kind in kinds_of(result):
            if kind == "parameters" and not has_plain_parameters(result._fit):
                continue
            pages = list(_pages(result, kind))
            for number, populations in enumerate(pages, 1):
                name = "-".join([*_prefix(result), kind, *[str(number)] * (len(pages) > 1)])
                figure = plot(result, kind, population=populations)
                figure.savefig(folder / f"{re.sub(r'[^A-Za-z0-9_.-]', '_', name)}.{format}")


def _prefix(result: Any) -> list[str]:
    if kind_of(result) == "models":
        return ["models", first_of(result)._kind]
    if kind_of(result) not in MODEL_KINDS:
        return []
    model = result._fit.model
    return [model.name, result._kind, *["total"] * model.contract.parameters.is_total]


def _pages(result: Any, kind: str) -> Iterator[list[str] | None]:
    """Yield the populations of each figure. One whose fits all failed has nothing to draw."""
    if kind_of(result) not in (*MODEL_KINDS, "models"):
        yield None
        return
    fitted = first_of(result)._fit.summary().query("n_failed < n_fits")["population"]
    populations = fitted.unique().tolist()
    size = most_series(result, kind) // fitted.value_counts().to_numpy().max(initial=1)
    for at in range(0, len(populations), size):
        yield populations[at : at + size]
