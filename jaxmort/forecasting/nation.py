"""The nation whose regions are the populations of a fit."""

from collections.abc import Sequence

from jaxmort.core.forecaster import Forecaster
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.data.totals import summed
from jaxmort.engine.compiling import compiled
from jaxmort.engine.trees import to_host
from jaxmort.errors import JaxmortError
from jaxmort.forecasting.peers import Peers
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.padding import surface_of

_OTHER_SEX = {"female": "male", "male": "female"}


def nation_by_sex(regions: Sequence[Series]) -> dict[str, Series]:
    by_sex: dict[str, list[Series]] = {}
    for series in regions:
        by_sex.setdefault(series.sex, []).append(series)
    if len({len(parts) for parts in by_sex.values()}) > 1:
        raise JaxmortError("Regions must all have the same sexes. Select those.")
    return {sex: summed(parts, "the nation", sex) for sex, parts in by_sex.items()}


def nation_as_peers(plans: Sequence[Plan]) -> dict[str, Peers]:
    """Tell each region what its nation has lived through."""
    nations = nation_by_sex([plan.series for plan in plans])
    surfaces = {sex: surface_of(series) for sex, series in nations.items()}
    told = {
        sex: to_host(_of_nation(plans[0].forecaster, own, surfaces.get(_OTHER_SEX.get(sex, ""))))
        for sex, own in surfaces.items()
    }
    return {plan.series.name: Peers(told[plan.series.sex]) for plan in plans}


@compiled
def _of_nation(forecaster: Forecaster, own: Surface, other_sex: Surface | None) -> Parameters:
    return forecaster.of_nation(own, other_sex)
