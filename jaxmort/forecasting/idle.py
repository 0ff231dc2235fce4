"""Warnings about options of a forecast that are valid, but can have no effect in this call."""

from collections.abc import Iterator, Sequence

from jaxmort.core.model import Model
from jaxmort.data.series import Series
from jaxmort.errors import listing, warn
from jaxmort.forecasting.options import PathOptions
from jaxmort.forecasting.plan import Plan
from jaxmort.models.ensemble.reference import is_world_shock


def warn_of_idle_options(
    model: Model, data: Sequence[Series], options: PathOptions, of_posterior: bool = False
) -> None:
    for option, reason in (
        *_idle_for_model(model, options, of_posterior),
        *_idle_for_data(model, data, options),
    ):
        warn(f"{option} has no effect, since {reason}.")


def warn_of_idle_fade(plans: Sequence[Plan]) -> None:
    options, ends_in_shock = plans[0].options, any(plan.starts_from_shock for plan in plans)
    # Paths that follow shocks carry on what is left of an earlier one, and fear the world's.
    follows = any(
        plan.forecaster.follows_shocks
        and (
            plan.shocks.any()
            or (plan.forecaster.heeds_world and is_world_shock(plan.series.years)[plan.jump_off])
        )
        for plan in plans
    )
    if options.has_own_fade and plans[0].shock_years and not (ends_in_shock or follows):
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
    if options.time_series == "published" and contract.published_forecaster is None:
        yield "time_series='published'", f"{model.name} has no published process but its default"
    if options.innovations == "resampled" and not forecaster.trends:
        yield "innovations='resampled'", f"{model.name} has no time series with residuals"
    together = {contract.requirements.across, forecaster.peers_across} & {"sex", "all"}
    if options.correlate_sexes and together:
        yield "correlate_sexes", f"the sexes of {model.name} move together already"
    handles_shocks = forecaster.finds_shocks if options.shock_years is None else options.shock_years
    if options.has_own_fade and not handles_shocks:
        yield "fade", "no year is treated as a shock without shock_years="


def _idle_for_data(
    model: Model, data: Sequence[Series], options: PathOptions
) -> Iterator[tuple[str, str]]:
    if options.correlate_sexes and not has_both_sexes(data):
        yield "correlate_sexes", "no population in the fit has both sexes"
    if model.contract.forecaster().follows_nation and len({each.population for each in data}) < 2:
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
