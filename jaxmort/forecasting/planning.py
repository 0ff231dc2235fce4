"""The plans of all the series that a forecast involves, and the fit without their shocks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxmort.data.mortality_data import MortalityData
from jaxmort.errors import JaxmortError, require_choice
from jaxmort.forecasting.options import PathOptions, chosen_forecaster
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.batch import estimate_all
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.groups import common_calendar, on_calendar
from jaxmort.inference.view import View
from jaxmort.numerics.status import usable


def checked_plans(fit: FittedModel, to: int, options: PathOptions) -> dict[str, Plan]:
    """Return plans by name: for the fit's series, and for any unselected ones that they need."""
    contract, forecaster = fit.model.contract, chosen_forecaster(fit.model, options)
    names, axes = (
        {name for trend in forecaster.trends for name in trend.names},
        contract.parameters.axes,
    )
    for name in options.fixed or ():
        single = [key for key in axes if axes[key] == ("year",) and key in names]
        require_choice("parameter to fix", name, single)
    whole = fit._with_company
    companies = forecaster.companies(whole.data.series)
    plans = {
        pair[0].name: Plan(
            forecaster, to, options, *pair, company=company, group=contract.requirements.across
        )
        for pair, company in zip(whole._pairs(), companies, strict=True)
    }
    plans = _with_shocks_of_groups(plans, fit) if contract.joint else _with_shocks_of_company(plans)
    own = [plans[series.name] for series in fit.data.series]
    for plan in own:
        plan.check()
    if not (contract.joint and names <= contract.joint.shared.keys()):
        _require_enough_years(own, forecaster.least_length)
    return plans


def involved(fit: FittedModel, view: View) -> FittedModel:
    """Return the fit, with the series that `select` left out if the forecast depends on them."""
    return fit._whole if view.extension == "coherent" else fit._with_company


def _require_enough_years(plans: list[Plan], least: int) -> None:
    """Raise an error if no series has enough years for its time-series model.

    A traced forecast, or one series among many, reports too few years by its status instead.
    """
    lengths = [
        plan.used.sum()
        for plan in plans
        if not plan.is_traced and usable(plan.estimate.status).any()
    ]
    if lengths and max(lengths) < least:
        raise JaxmortError(
            f"Too few years for the time-series model: it needs {least}, and there are "
            f"{max(lengths)}. Use more years, or a simpler time_series."
        )


def _with_shocks_of_groups(plans: dict[str, Plan], fit: FittedModel) -> dict[str, Plan]:
    """Let the members of a joint model's group share the shocks found in any.

    The pooled series counts as a member. An outside standard passes its shocks on, and takes none.
    """
    joint, commons = fit.model.contract.joint, fit._commons
    assert joint is not None
    groups: dict[Any, list[Plan]] = {}
    for name, plan in plans.items():
        groups.setdefault(id(commons[name]), []).append(plan)
    shared: dict[str, Plan] = {}
    for members in groups.values():
        common, watched = commons[members[0].series.name], [] if joint.source else list(members)
        watched.append(replace(members[0], series=common.series, estimate=common.estimate))
        calendar = common_calendar([plan.series for plan in (*members, *watched)])
        found = (
            sum(on_calendar(plan.suspected, plan.series.years, calendar, False) for plan in watched)
            > 0
        )
        for plan in members:
            shared[plan.series.name] = replace(plan, shocks_of_group=(calendar, found))
    return {name: shared[name] for name in plans}


def _with_shocks_of_company(plans: dict[str, Plan]) -> dict[str, Plan]:
    """Give each series its company's shocks alone. Among regions, some always seem to have one."""
    found: dict[str, Any] = {}

    def with_shocks(plan: Plan) -> Plan:
        for series in plan.company:
            if series.name not in found:
                found[series.name] = plans.get(series.name, replace(plan, series=series)).suspected
        years = plan.series.years
        shocks = sum(
            on_calendar(found[each.name], each.years, years, False) for each in plan.company
        )
        return replace(plan, shocks_of_group=(years, shocks > 0), finds_own_shocks=False)

    return {name: with_shocks(plan) if plan.company else plan for name, plan in plans.items()}


def without_shocks(fit: FittedModel, plans: Mapping[str, Plan]) -> FittedModel:
    """Fit again without the shock years, or an age pattern that all years share would keep them.

    A traced forecast cannot tell whether there are any, and so fits again if there may be.
    """
    model = fit.model
    shocked = [
        plan
        for plan in plans.values()
        if plan.shock_years and (plan.is_traced or plan.shocks.any())
    ]
    if not shocked or model.contract.estimator.per_year:
        return fit
    again = list(plans.values()) if model.contract.joint else shocked
    blanked = [plan.series.without_cells(plan.shocks) for plan in again]
    pairs = {name: (plan.series, plan.estimate) for name, plan in plans.items()}
    estimates = estimate_all(model, blanked, fit._engine)
    pairs |= {pair[0].name: pair for pair in zip(blanked, estimates, strict=True)}
    series, estimates = zip(*pairs.values(), strict=True)
    return FittedModel(model, MortalityData(series), estimates, fit._engine)._only(fit.data.series)
