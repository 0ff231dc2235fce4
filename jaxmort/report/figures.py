"""Every plot of some results, as files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from jaxmort.report.plots import draw, has_plain_parameters, kinds_of, most_series
from jaxmort.report.subject import Shown, Subject, first_of


def write_figures(results: Sequence[Shown], folder: Path, format: str) -> None:
    """Write files such as `stad-forecast-measures.png`, numbered if the series need several."""
    for result in results:
        for kind in kinds_of(result):
            if (
                kind == "parameters"
                and isinstance(result, Subject)
                and not has_plain_parameters(result)
            ):
                continue
            pages = list(_pages(result, kind))
            for number, populations in enumerate(pages, 1):
                name = "-".join([*_prefix(result), kind, *[str(number)] * (len(pages) > 1)])
                figure = draw(result, kind, population=populations)
                figure.savefig(folder / f"{re.sub(r'[^A-Za-z0-9_.-]', '_', name)}.{format}")


def _prefix(result: Shown) -> list[str]:
    if isinstance(result, Mapping):
        return ["models", first_of(result).kind]
    if not isinstance(result, Subject):
        return []
    model = result.model
    return [model.name, result.kind, *["total"] * model.contract.parameters.is_total]


def _pages(result: Shown, kind: str) -> Iterator[list[str] | None]:
    """Yield the populations of each figure. One whose fits all failed has nothing to draw."""
    if not isinstance(result, Subject | Mapping):
        yield None
        return
    fitted = first_of(result).fit().tables.summary().query("n_failed < n_fits")["population"]
    populations = fitted.unique().tolist()
    size = most_series(result, kind) // fitted.value_counts().to_numpy().max(initial=1)
    for at in range(0, len(populations), size):
        yield populations[at : at + size]
