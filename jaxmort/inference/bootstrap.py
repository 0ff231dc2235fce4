"""Bootstrap refits of one series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.data.series import Series, require_counts
from jaxmort.engine.batches import spans
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import concatenated, take, to_host
from jaxmort.errors import require_choice
from jaxmort.inference.batch import refit
from jaxmort.inference.draws import Draws
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.groups import Common, on_calendar, stacked_cells
from jaxmort.inference.resampled import block_size, resampled_deaths
from jaxmort.inference.seeds import Seed, require_seed
from jaxmort.numerics.arrays import array_module
from jaxmort.numerics.status import usable

# Arrays of the size of the resampled deaths that are held while they are drawn and laid out.
_COPIES_OF_DEATHS = 8


@dataclass(frozen=True)
class Resampling:
    """How many replicates of the deaths are drawn, by which method and from which seed."""

    replicates: int
    method: str
    seed: Seed

    def __post_init__(self) -> None:
        require_seed(self.seed)
        require_choice("bootstrap method", self.method, ("poisson", "residual"))

    def commons(
        self, fit: FittedModel, wanted: Sequence[Series], alone: bool = False
    ) -> dict[str, Common]:
        """Refit a joint model's common parts to the pooled replicates of each group.

        An outside standard, or any group if `alone`, has its own deaths resampled instead.
        """
        commons, done = fit._commons, {}
        for series in wanted if commons and self.replicates else ():
            if (common := commons[series.name]).series.name not in done:
                done[common.series.name] = self._refitted(
                    common, [] if alone else fit._group_of(series), fit._engine
                )
        return {name: done.get(common.series.name, common) for name, common in commons.items()}

    def _refitted(
        self, common: Common, members: list[tuple[Series, Estimate]], engine: Engine
    ) -> Common:
        if common.joint.source or not members:
            own = common.joint.common, common.series, common.estimate
            return common._replace(refits=self.refits(*own, engine, None)[0])
        pooling, calendar = common.joint.pooling, common.series.years
        cells = stacked_cells([series for series, _ in members], calendar)

        def refit_blocks(blocks: Sequence[int]) -> Parameters:
            total = 0
            for position, (series, estimate) in enumerate(members):
                drawn = self.deaths(common.model, series, estimate, blocks, engine)
                xp = array_module(drawn, series.deaths)
                # A series whose own fit failed keeps its observed deaths.
                drawn = xp.where(xp.isnan(drawn), series.deaths[..., None], drawn)
                wide = on_calendar(xp.moveaxis(drawn, -1, 0), series.years, calendar, np.nan)
                total += pooling.part(wide, *take(cells, position, axis=0))
            deaths = xp.moveaxis(pooling.deaths(total, *cells), 0, -1)
            start = common.estimate.parameters
            return refit(common.joint.common, common.series, start, deaths, engine)[0]

        tasks = self._tasks(common.model, common.series, engine)
        return common._replace(refits=concatenated(engine.map(refit_blocks, tasks)))

    def refits(
        self,
        model: Model,
        series: Series,
        estimate: Estimate,
        engine: Engine,
        common: Common | None,
    ) -> tuple[Parameters, Any]:
        """Return the parameters and the status of every replicate, along a last axis."""
        require_counts([series], "Resampling")
        shared = common.shared_with(series, refitted=True) if common else {}
        start = _centre_of_refits(model, series, estimate, engine)
        task = partial(self._refit_blocks, model, series, estimate, start, shared, engine)
        tasks = self._tasks(model, series, engine)
        return concatenated(engine.map(task, tasks, f"Refitting {series.name}"))

    def deaths(
        self,
        model: Model,
        series: Series,
        estimate: Estimate,
        blocks: Sequence[int],
        engine: Engine,
    ) -> Any:
        """Return the (age, year, replicate) deaths of some consecutive blocks of replicates."""
        deaths = resampled_deaths(model, series, estimate, self.method, self.seed, blocks, engine)
        return deaths[..., : self.replicates - blocks[0] * block_size(model, series)]

    def _tasks(self, model: Model, series: Series, engine: Engine) -> list[range]:
        """Group the blocks of replicates, whose deaths are drawn only when they are refitted."""
        size = block_size(model, series)
        blocks = range(-(-self.replicates // size))
        # One or two blocks would leave cores idle. As a single task, their refits are shared out.
        width = len(blocks) if len(blocks) <= 2 else 1
        footprint = _COPIES_OF_DEATHS * size * series.deaths.size
        return [blocks[span] for span in spans(len(blocks), engine, width, footprint)]

    def _refit_blocks(
        self,
        model: Model,
        series: Series,
        estimate: Estimate,
        start: Parameters,
        shared: Parameters,
        engine: Engine,
        blocks: Sequence[int],
    ) -> tuple[Parameters, Any]:
        deaths = self.deaths(model, series, estimate, blocks, engine)
        own = take(shared, slice(blocks[0] * block_size(model, series), None))
        return refit(model, series, start, deaths, engine, own)


@dataclass(frozen=True)
class Refits:
    """One series' bootstrap."""

    model: Model
    series: Series
    estimate: Estimate
    resampling: Resampling
    common: Common | None

    @classmethod
    def of(cls, fit: FittedModel, resampling: Resampling) -> list["Refits"]:
        commons = resampling.commons(fit, fit.data.series)
        return [
            cls(fit.model, *pair, resampling, commons.get(pair[0].name)) for pair in fit._pairs()
        ]

    def draws(self, engine: Engine) -> Draws:
        plan, series = self.resampling, self.series
        parameters, status = plan.refits(self.model, series, self.estimate, engine, self.common)
        parameters = centred(self.model, parameters, self.estimate)
        notes = {"n_fits": plan.replicates, "n_failed": to_host((~usable(status)).sum(axis=-1))}
        return Draws(series, series.years, parameters, notes)


def centred(model: Model, refits: Parameters, estimate: Estimate) -> Parameters:
    """Centre the refits on the estimate, if they lean away from it."""
    if not model.contract.estimator.refits_lean:
        return refits
    return {name: _centred(each, estimate.parameters[name]) for name, each in refits.items()}


def _centred(refits: Any, estimate: Any) -> Any:
    """Move refits so that their mean is the estimate, but leave positive values positive.

    The fitted deaths are smooth already, so refits are smoothed twice. Their percentiles would
    double the estimate's bias, and can lie wholly to one side of it.
    """
    xp = array_module(refits, estimate)
    found = ~xp.isnan(refits)
    mean = xp.where(found, refits, 0).sum(axis=-1) / xp.maximum(found.sum(axis=-1), 1)
    moved = refits + (estimate - mean)[..., None]
    is_positive = (estimate > 0) & ~(refits <= 0).any(axis=-1)
    scaled = refits * (estimate / xp.where(is_positive & (mean > 0), mean, 1))[..., None]
    return xp.where((is_positive & (moved <= 0).any(axis=-1))[..., None], scaled, moved)


def _centre_of_refits(
    model: Model, series: Series, estimate: Estimate, engine: Engine
) -> Parameters:
    """Return where refits start: at the estimate, or at a refit of the fitted deaths."""
    if not model.contract.estimator.refits_shrink:
        return estimate.parameters
    expected = model.contract.likelihood.expected(series, estimate.log_rates)
    xp = array_module(series.deaths, expected)
    fitted = xp.where(xp.isnan(series.deaths), np.nan, expected)
    refits = refit(model, series, estimate.parameters, fitted[..., None], engine)
    centre, status = to_host(take(refits, 0))
    xp = array_module(status)
    return {
        name: xp.where(usable(status).all(), value, estimate.parameters[name])
        for name, value in centre.items()
    }
