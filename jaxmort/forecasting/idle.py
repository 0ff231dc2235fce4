"""Warnings about options of a forecast that are valid, but can have no effect in this call."""

from collections.abc import Iterator, Sequence

from jaxmort.core.forecaster import Forecaster
from jaxmort.core.model import Model
from jaxmort.data.series import Series
from jaxmort.errors import listing, warn
from jaxmort.forecasting.options import PathOptions
from jaxmort.forecasting.plan import Plan


def warn_of_idle_options(
    model: Model, data: Sequence[Series], options: PathOptions, of_posterior: bool = False
) -> None:
    for option, reason in (
        *_idle_for_model(model, options, of_posterior),
        *_idle_for_data(model, data, options),
    ):
        warn(f"{option} has no effect, since {reason}.")


def warn_of_idle_fade(plans: Sequence[Plan]) -> None:
    options = plans[0].options
    has_shock = any(plan.starts_from_shock or plan.is_threatened for plan in plans)
    if options.has_own_fade and plans[0].shock_years and not has_shock:
        warn("fade has no effect, since no series starts from a shock year.")


def has_both_sexes(data: Sequence[Series]) -> bool:
    women, men = (
        {each.population for each in data if each.sex == sex} for sex in ("female", "male")
    )
    return bool(women & men)


def _idle_for_model(
    model: Model, options: PathOptions, of_posterior: bool
) -> Iterator[tuple[str, str]]:
    contract = model.contract
    forecaster = contract.forecaster()
    if options.method is not None and (of_posterior or not options.refits):
        yield "method", "it is the resampling of bootstrap refits, and there are none"
    published = (contract.published_forecaster or contract.forecaster)()
    if options.time_series == "published" and _processes(published) == _processes(forecaster):
        yield "time_series='published'", f"{model.name} has no published process but its default"
    if options.innovations == "resampled" and not forecaster.trends:
        yield "innovations='resampled'", f"{model.name} has no time series with residuals"
    if options.correlate_sexes is False and contract.requirements.across in ("sex", "all"):
        yield "correlate_sexes=False", f"the sexes of {model.name} share their trend"
    handles_shocks = not options.published if options.shock_years is None else options.shock_years
    if options.has_own_fade and not handles_shocks:
        yield "fade", "no year is treated as a shock without shock_years="


def _processes(forecaster: Forecaster) -> str:
    return repr((type(forecaster), forecaster.trends))


def _idle_for_data(
    model: Model, data: Sequence[Series], options: PathOptions
) -> Iterator[tuple[str, str]]:
    if options.correlate_sexes and not has_both_sexes(data):
        yield "correlate_sexes", "no population in the fit has both sexes"
    companies = model.contract.forecaster().companies(data)
    if options.correlate_sexes is False and any(len(company) > 1 for company in companies):
        yield "correlate_sexes=False", f"the sexes of {model.name} share their course"
    is_region = any(
        company and company[0].name != each.name
        for each, company in zip(data, companies, strict=True)
    )
    if is_region and len({each.population for each in data}) < 2:
        yield "regions=True", "a lone population is its own nation"
    if options.shock_years == "auto" and data[0].cohort:
        yield "shock_years='auto'", "shocks are not looked for in cohort data"
    if options.past != PathOptions.past and data[0].cohort:
        yield "past", "the tables of cohort data have the model's rates at every age"
    if (joint := model.contract.joint) and joint.source:
        data = [*data, joint.source(data[0])]
    years, step = {int(year) for series in data for year in series.years}, data[0].step
    named = () if isinstance(options.shock_years, str | None) else options.shock_years
    for name, given in (("shock_years", named), ("exclude_years", options.exclude_years)):
        if absent := sorted(set(given) - years):
            lack = "the data lack it" if len(absent) == 1 else "the data lack them"
            reason = (
                lack if step == 1 else f"a period is named by its first year, as {max(years)} is"
            )
            yield f"{listing(absent, 4)} in {name}", reason
    longest = max(series.years[-1] + step - series.years[0] for series in data)
    if not isinstance(options.window, list | tuple | None) and options.window > longest:
        yield f"window={options.window}", f"the data cover only {longest} years"
