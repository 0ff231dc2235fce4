"""One self-contained HTML page about any results. `page.html` lays it out."""

import base64
import io
from collections.abc import Mapping, Sequence
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup

from jaxmort.models.registry import options_of
from jaxmort.report import style
from jaxmort.report.folder import new_file
from jaxmort.report.plots import draw, has_plain_parameters, kinds_of
from jaxmort.report.subject import Shown, Subject, kind_of
from jaxmort.version import __version__

# With more series than this, a result gets its fan chart alone.
_FEW_SERIES, _POPULATIONS_A_FIGURE, _YEARS_SHOWN = 6, 25, 5
# The fan chart leads the section, and the others would only lengthen the page.
_LEFT_OUT = ("measures", "survival", "trends", "warp")

_WITHHELD = "forecasts withheld as implausible, for which fewer years or the ensemble may do"


class _Section(NamedTuple):
    heading: str
    caption: str
    answer: pd.DataFrame
    troubles: dict[str, pd.DataFrame]
    images: list[dict[str, str]]
    summary: pd.DataFrame | None = None
    facts: str = ""
    details: Sequence[dict[str, str]] = ()
    sensitivity: pd.DataFrame | None = None


def write_page(
    results: list[Shown],
    path: str | PathLike[str],
    settings: Mapping[str, Any],
    credit: str,
    overwrite: bool,
) -> None:
    """Write a section for each result, with the forecasts first."""
    results = sorted(results, key=lambda result: kind_of(result) != "forecast")
    credits = (each.data.credit for each in results if isinstance(each, Subject))
    credit = credit or "; ".join(dict.fromkeys(filter(None, credits)))
    versions = {"jaxmort": __version__} | {
        name: metadata.version(name) for name in ("jax", "numpy", "pandas")
    }
    about = {
        "Data": credit or "The source is not stated.",
        "Versions": _joined(versions),
        "Settings": _joined(settings),
    }
    templates = jinja2.Environment(
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    templates.filters["as_html"] = _as_html
    template = templates.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    with new_file(Path(path), overwrite) as scratch:
        page = template.render(sections=list(map(_section, results)), about=about)
        scratch.write_text(page.lstrip(), encoding="utf-8")


def _joined(values: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        return " ".join(map(str, value)) if isinstance(value, list) else str(value)

    return "; ".join(
        f"{name}: {shown(value)}"
        for name, value in values.items()
        if value is not None and value is not False and value not in ((), {})
    )


def _as_html(table: pd.DataFrame) -> Markup:
    cells = table.astype(object).where(table.notna(), "")
    cells = cells.map(lambda cell: f"{cell:.6g}" if isinstance(cell, float) else cell)
    return Markup(
        cells.rename(columns=lambda name: str(name).replace("_", " ")).to_html(
            index=False, border=0
        )
    )


def _image(result: Any, kind: str, **options: Any) -> dict[str, str]:
    figure = draw(result, kind, **options)
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=90)
    return {"alt": figure.get_suptitle(), "png": base64.b64encode(buffer.getvalue()).decode()}


def _section(result: Any) -> _Section:
    if isinstance(result, Subject):
        return _model_section(result)
    if kind_of(result) == "backtest":
        caption, skipped = (
            "Errors and coverage over all series and origins.",
            {"skipped cases": result.tables.skipped()},
        )
        return _Section(
            "Back-test",
            caption,
            result.tables.scores(pooled=True),
            skipped,
            [_image(result, "scores")],
        )
    if kind_of(result) == "data":
        return _Section(
            "Data",
            repr(result),
            result.describe(),
            {},
            [_image(result, "lexis")] * (len(result) <= _FEW_SERIES),
        )
    if kind_of(result) == "excess":
        is_few = len(result.groupby(["population", "sex"])) <= _FEW_SERIES
        images = [_image(result, "excess")] if is_few else []
        return _Section("Excess deaths", "Observed less expected deaths.", result, {}, images)
    few = len(result.groupby(["population", "sex"])) <= _FEW_SERIES or kind_of(result) != "by_age"
    return _Section(
        "Decomposition",
        "What each part adds to the difference.",
        result,
        {},
        [_image(result, "decomposition")] if few else [],
    )


def _model_section(result: Subject) -> _Section:
    fit, kind, troubles = result if result.kind == "fit" else result.fit(), result.kind, {}
    if kind == "forecast":
        troubles["findings of the checks"] = result.tables.checks()
    status, summary = fit.tables.status(), fit.tables.summary()
    troubles["fits that failed, are weak or lie on a boundary"] = status[
        status["status"] != "converged"
    ]
    if kind != "fit":
        failed = result.tables.status().query("n_failed > 0")
        words = failed.reindex(columns=["status"])["status"]
        for is_withheld, rows in failed.groupby(words == "implausible"):
            troubles[_WITHHELD if is_withheld else "results with failed draws"] = rows
    fitted = summary.query("n_failed < n_fits")["population"].unique().tolist()
    groups = [
        fitted[at : at + _POPULATIONS_A_FIGURE]
        for at in range(0, len(fitted), _POPULATIONS_A_FIGURE)
    ]
    details = [
        _image(each, name, population=fitted)
        for each in dict.fromkeys([result, fit])
        for name in (kinds_of(each) if fitted and len(fit.data) <= _FEW_SERIES else ())
        if name not in _LEFT_OUT
        and (each is result or name not in kinds_of(result))
        and (name != "parameters" or has_plain_parameters(fit))
    ]
    answer, caption = _expectancies(result)
    options = {
        name: "given as data" if isinstance(value, dict) else value
        for name, value in (options_of(fit.model) or {}).items()
        if name != "standard"
    }
    return _Section(
        f"{kind.capitalize()} of {fit.model.name}",
        caption,
        answer,
        troubles,
        [_image(result, "measures", population=group) for group in groups],
        summary,
        f"{fit.data!r}. {_joined(options)}",
        details,
        _changes(result.sensitivity()),
    )


def _changes(sensitivity: pd.DataFrame | None) -> pd.DataFrame | None:
    """Lay out a sensitivity with a row for each series, and a column for each choice."""
    if sensitivity is None or sensitivity["value"].isna().all():
        return None
    keys, is_own = (
        list(sensitivity.columns.drop(["varied", "measure", "value", "change"])),
        sensitivity["varied"] == "nothing",
    )
    cells = (
        sensitivity["change"]
        .map("{:+.1f}".format)
        .mask(is_own, sensitivity["value"].map("{:.1f}".format))
    )
    rows = sensitivity.assign(cell=cells.mask(cells.str.endswith("nan")))
    wide = rows.pivot(index=keys, columns="varied", values="cell")[rows["varied"].unique()]
    return wide.rename(columns={"nothing": "as forecast"}).rename_axis(columns=None).reset_index()


def _expectancies(result: Subject) -> tuple[pd.DataFrame, str]:
    """Lay out life expectancy with a row for each series and a few years, and a caption."""
    rows = result.tables.measures().query("measure == 'life_expectancy'")
    counts = rows[time := "year" if "year" in rows else "cohort"].value_counts().sort_index()
    # Years that few series have would be nearly empty columns.
    years = counts.index[counts > counts.max() / 2].to_numpy()
    rounded = years[years % 10 == 0]
    shown = {years[0], years[-1], *rounded[:: -(-len(rounded) // _YEARS_SHOWN) or 1]}
    rows = rows[rows[time].isin(shown)]
    cells = rows["value"].map("{:.1f}".format)
    caption = style.measure_axis("life_expectancy", rows["age"].iloc[0])
    if "lower" in rows:
        cells += rows["lower"].map(" ({:.1f}".format) + rows["upper"].map(" to {:.1f})".format)
        caption += f", with {result.level:.0%} intervals"
    wide = rows.assign(cell=cells.where(rows["value"].notna())).pivot(
        index=["population", "sex"], columns=time, values="cell"
    )
    return wide.rename_axis(columns=None).reset_index(), f"{caption}."
