"""Bootstrap refits of one series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from jaxtyping import Array

from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.data.series import Series, require_counts
from jaxmort.engine.chunks import concatenated, map_chunks, take
from jaxmort.engine.engine import Engine
from jaxmort.errors import require_choice, require_count
from jaxmort.inference.batch import compiled_for_solver, refit
from jaxmort.inference.draws import Draws
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.groups import Common, on_calendar, stacked_cells
from jaxmort.inference.seeds import generator
from jaxmort.numerics.status import usable

_SURFACE_BLOCK = 32


@dataclass(frozen=True)
class Resampling:
    replicates: int
    method: str
    seed: int

    def __post_init__(self) -> None:
        require_count("seed", self.seed, 0)
        require_choice("bootstrap method", self.method, ("poisson", "residual"))

    def commons(
        self, fit: FittedModel, wanted: Sequence[Series], alone: bool = False
    ) -> dict[str, Common]:
        """Those of a joint model, refitted to the pooled replicates of each group.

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

        def block(index: int) -> Parameters:
            total = 0
            for position, (series, estimate) in enumerate(members):
                drawn = self._block(common.model, series, estimate, engine, index)
                # A series whose own fit failed keeps its observed deaths.
                drawn = np.where(np.isnan(drawn), series.deaths[..., None], drawn)
                wide = on_calendar(np.moveaxis(drawn, -1, 0), series.years, calendar, np.nan)
                total += pooling.part(wide, *cells[:, position])
            deaths = np.moveaxis(pooling.deaths(total, *cells), 0, -1)
            return refit(
                common.joint.common, common.series, common.estimate.parameters, deaths, engine
            )[0]

        blocks = range(-(-self.replicates // _SURFACE_BLOCK))
        return common._replace(refits=concatenated(engine.map(block, blocks)))

    def refits(
        self,
        model: Model,
        series: Series,
        estimate: Estimate,
        engine: Engine,
        common: Common | None,
    ) -> tuple[Parameters, np.ndarray]:
        """Parameters and status of every replicate, along a last axis."""
        require_counts([series], "Resampling")
        shared = common.shared_with(series, refitted=True) if common else {}
        blocks = range(-(-self.replicates // _block_size(model, series)))
        # One or two blocks would leave cores idle; as a single task, their refits are shared out.
        tasks: list[Sequence[int]] = [blocks] if len(blocks) <= 2 else [[each] for each in blocks]
        start = _centre_of_refits(model, series, estimate, engine)
        task = partial(self._refit_blocks, model, series, estimate, start, shared, engine)
        return concatenated(engine.map(task, tasks, f"Refitting {series.name}"))

    def deaths(
        self,
        model: Model,
        series: Series,
        estimate: Estimate,
        blocks: Sequence[int],
        engine: Engine,
    ) -> np.ndarray:
        """The (age, year, replicate) deaths of some blocks of replicates."""
        return concatenated(
            engine.map(partial(self._block, model, series, estimate, engine), blocks)
        )

    def _refit_blocks(
        self,
        model: Model,
        series: Series,
        estimate: Estimate,
        start: Parameters,
        shared: Parameters,
        engine: Engine,
        blocks: Sequence[int],
    ) -> tuple[Parameters, np.ndarray]:
        deaths = self.deaths(model, series, estimate, blocks, engine)
        own = take(shared, slice(blocks[0] * _block_size(model, series), None))
        return refit(model, series, start, deaths, engine, own)

    def _block(
        self, model: Model, series: Series, estimate: Estimate, engine: Engine, index: int
    ) -> np.ndarray:
        contract, size = model.contract, _block_size(model, series)
        likelihood, random = contract.likelihood, generator(self.seed, series, self.method, index)
        cells = np.stack([series.deaths, series.exposures, np.exp(estimate.log_rates)])
        unknown = np.isnan(cells.sum(axis=0))
        cells = np.where(series.observed & ~unknown, cells, 0)
        if self.method == "poisson":
            deaths = likelihood.given(estimate.parameters).draw(random, *cells, size)  # type: ignore[call-arg]
        else:
            pool = likelihood.residuals(series, estimate.log_rates)
            residuals = _resampled(random, pool, size, contract.estimator.per_year)
            deaths = map_chunks(
                partial(_deaths_with_residual, model),
                residuals.ravel(),
                *(each.repeat(size) for each in cells),
                engine=engine,
                size=1 << 15,
            )
            deaths = deaths.reshape(residuals.shape).copy()
        deaths = deaths[..., : self.replicates - index * size]
        deaths[unknown] = np.nan
        return deaths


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
        notes = {"n_fits": plan.replicates, "n_failed": (~usable(status)).sum(axis=-1)}
        return Draws(series, series.years, parameters, notes)


def _centre_of_refits(
    model: Model, series: Series, estimate: Estimate, engine: Engine
) -> Parameters:
    if not model.contract.estimator.refits_shrink:
        return estimate.parameters
    expected = model.contract.likelihood.expected(series, estimate.log_rates)
    fitted = np.where(np.isnan(series.deaths), np.nan, expected)
    centre, status = take(refit(model, series, estimate.parameters, fitted[..., None], engine), 0)
    return centre if usable(status).all() else estimate.parameters


@compiled_for_solver
def _deaths_with_residual(model: Model, *cells: Array) -> Array:
    return model.contract.likelihood.deaths_with_residual(*cells)


def _block_size(model: Model, series: Series) -> int:
    """Random numbers come in blocks whose size the user cannot change, nor therefore the draws."""
    alone = model.contract.estimator.per_year and not model.contract.joint
    return max(32, 1024 // len(series.years)) if alone else _SURFACE_BLOCK


def _resampled(
    random: np.random.Generator, residuals: np.ndarray, size: int, by_year: bool
) -> np.ndarray:
    """Draw with replacement from the whole surface, or, for a per-year model, within each year."""
    pools = residuals if by_year else residuals.reshape(-1, 1)
    counts = np.maximum((~np.isnan(pools)).sum(axis=0), 1)[:, None]
    picks = (random.random((*pools.shape, size)) * counts).astype(int)
    drawn = np.sort(pools, axis=0)[picks, np.arange(pools.shape[1])[:, None]]
    return np.nan_to_num(drawn).reshape(*residuals.shape, size)
