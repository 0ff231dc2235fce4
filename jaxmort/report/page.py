"""One self-contained HTML page about any results."""

import base64
import io
from collections.abc import Iterator, Mapping
from html import escape
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any, cast

import pandas as pd

from jaxmort.models.registry import options_of
from jaxmort.report.folder import new_file
from jaxmort.report.plots import kinds_of, plot
from jaxmort.report.results import MODEL_KINDS, ModelResult, kind_of
from jaxmort.version import __version__

# With more populations than this, each gets its two main plots and starts folded.
_FEW_POPULATIONS = 4
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 66rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #bbb; margin-top: 2rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .15rem .7rem; text-align: right; border-bottom: 1px solid #e2e2e2 }
.facts th, .facts td { text-align: left }
thead th { position: sticky; top: 0; background: #f2f2f2 }
.scroll { max-height: 22rem; overflow: auto; margin: .6rem 0 }
.failed { border-left: 4px solid #b34700; padding-left: .7rem; font-weight: 600 }
summary { cursor: pointer; padding: .2rem 0 }
img { max-width: 100%; display: block; margin: .6rem 0 }
@media print { .scroll { max-height: none } }
"""


def write_report(
    results: Any,
    path: str | PathLike[str],
    *,
    settings: Mapping[str, Any] | None = None,
    credit: str = "",
    overwrite: bool = False,
) -> None:
    """A page on a result or a list of them: fits, bootstraps, forecasts, back-tests and tables
    of decompositions. It loads nothing from elsewhere, and runs no script."""
    results = list(results.values()) if isinstance(results, Mapping) else results
    results = results if isinstance(results, list | tuple) else [results]
    fits = [result._fit for result in results if kind_of(result) in MODEL_KINDS]
    credit = credit or "; ".join(dict.fromkeys(fit.data.credit for fit in fits if fit.data.credit))
    versions = {"jaxmort": __version__} | {
        name: metadata.version(name) for name in ("jax", "numpy", "pandas")
    }
    with new_file(Path(path), overwrite) as scratch:
        parts = [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src '
            "data:; style-src 'unsafe-inline'\">",
            f"<title>jaxmort report</title><style>{_STYLE}</style></head><body><h1>Mortality "
            f"report</h1>",
            _facts(
                {
                    "data": credit or "the source is not stated",
                    "versions": _joined(versions),
                    "settings": _joined(settings or {}),
                }
            ),
            *(part for result in results for part in _section(result)),
            "</body></html>",
        ]
        scratch.write_text("\n".join(parts), encoding="utf-8")


def _joined(values: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        return " ".join(map(str, value)) if isinstance(value, list) else str(value)

    return "; ".join(
        f"{name}: {shown(value)}"
        for name, value in values.items()
        if value is not None and value is not False and value not in ((), {})
    )


def _facts(values: Mapping[str, str]) -> str:
    rows = "".join(
        f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>"
        for name, text in values.items()
        if text
    )
    return f'<table class="facts">{rows}</table>'


def _table(table: pd.DataFrame) -> str:
    cells = (
        table.astype(object)
        .where(table.notna(), "")
        .map(lambda cell: f"{cell:.6g}" if isinstance(cell, float) else cell)
    )
    return f'<div class="scroll">{cells.to_html(index=False, border=0)}</div>'


def _troubles(table: pd.DataFrame, what: str) -> str:
    if table.empty:
        return f"<p>No {what}.</p>"
    return f'<p class="failed">{len(table)} {what}:</p>{_table(table)}'


def _image(result: Any, kind: str, **selection: Any) -> str:
    plot(result, kind, **selection).savefig(buffer := io.BytesIO(), format="png", dpi=90)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{kind}" src="data:image/png;base64,{encoded}">'


def _section(result: Any) -> Iterator[str]:
    if kind_of(result) == "backtest":
        yield "<h2>Back-test</h2>" + _troubles(result.skipped(), "skipped cases")
        yield _table(result.scores(pooled=True)) + _image(result, "scores")
    elif kind_of(result) == "decomposition":
        yield "<h2>Decomposition</h2>" + _table(result) + _image(result, "decomposition")
    else:
        yield from _model_section(result)


def _model_section(result: ModelResult) -> Iterator[str]:
    fit, kind = result._fit, result._kind
    status, summary = fit.status(), fit.summary()
    yield f"<h2>{escape(fit.model.name)}: {kind}</h2>"
    if kind == "forecast":
        yield _troubles(cast(Any, result).checks(), "signs of an implausible forecast")
    yield _facts({"series": repr(fit.data), "options": _joined(options_of(fit.model) or {})})
    yield _troubles(
        status[status["status"] != "converged"], "fits that failed, are weak or lie on a boundary"
    )
    if kind != "fit":
        draws = result.status()
        yield _troubles(draws[draws["n_failed"] > 0], f"{kind}s with failed draws")
    yield _table(summary)
    few = len(fit.data.populations) <= _FEW_POPULATIONS
    for population, rows in summary.groupby("population", sort=False):
        failed = rows["n_failed"].sum()
        note = f" ({failed} failed)" if failed else ""
        yield f"<details{' open' * few}><summary>{escape(str(population))}{note}</summary>"
        if failed < rows["n_fits"].sum():
            for name in kinds_of(result) if few else ("measures", "rates"):
                yield _image(result, name, population=population)
        yield "</details>"
