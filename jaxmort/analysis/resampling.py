"""Bootstrap refits of one series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxmort.analysis import sampling
from jaxmort.analysis.batch import refit
from jaxmort.analysis.draws import Draws
from jaxmort.data.series import Series
from jaxmort.engine.chunks import concatenated, map_chunks
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import require_choice, require_count
from jaxmort.models.interface import Estimate, Model, Parameters
from jaxmort.numerics.poisson import deaths_with_residual
from jaxmort.numerics.status import usable


@compiled
def _deaths_with_residual(residuals: Any, expected: Any) -> Any:
    return deaths_with_residual(residuals, expected)


@dataclass(frozen=True)
class Resampling:
    replicates: int
    method: str
    seed: int

    def __post_init__(self) -> None:
        require_count("seed", self.seed, 0)
        require_choice("bootstrap method", self.method, ("poisson", "residual"))

    def draws(self, model: Model, series: Series, found: Estimate, engine: Engine) -> Draws:
        parameters, status = self.refits(model, series, found, engine)
        notes = {"n_fits": self.replicates, "n_failed": (~usable(status)).sum(axis=-1)}
        return Draws(series, series.years, parameters, notes)

    def refits(
        self, model: Model, series: Series, found: Estimate, engine: Engine
    ) -> tuple[Parameters, np.ndarray]:
        """Parameters and status of every replicate, along a last axis."""
        blocks = range(-(-self.replicates // _block_size(model, series)))
        # One or two blocks would leave cores idle; as a single task, their refits are shared out.
        tasks: list[Sequence[int]] = [blocks] if len(blocks) <= 2 else [[each] for each in blocks]
        task = partial(self._refit_blocks, model, series, found, engine)
        return concatenated(engine.map(task, tasks, f"Refitting {series.name}"))

    def deaths(
        self, model: Model, series: Series, found: Estimate, blocks: Sequence[int], engine: Engine
    ) -> np.ndarray:
        """The (age, year, replicate) deaths of some blocks of replicates."""
        return concatenated(engine.map(partial(self._block, model, series, found, engine), blocks))

    def _refit_blocks(
        self, model: Model, series: Series, found: Estimate, engine: Engine, blocks: Sequence[int]
    ) -> tuple[Parameters, np.ndarray]:
        deaths = self.deaths(model, series, found, blocks, engine)
        return refit(model, series, found.parameters, deaths, engine)

    def _block(
        self, model: Model, series: Series, found: Estimate, engine: Engine, index: int
    ) -> np.ndarray:
        size = _block_size(model, series)
        random = sampling.generator(self.seed, series, self.method, index)
        expected = np.exp(found.log_rates) * series.exposures
        used = series.observed & ~np.isnan(expected)
        means = np.where(used, expected, 0)
        if self.method == "poisson":
            deaths = sampling.poisson(random, means, size)
        else:
            residuals = _resampled(
                random, deviance_residuals(series, expected), size, model.per_year
            )
            deaths = map_chunks(
                _deaths_with_residual,
                residuals.ravel(),
                means.repeat(size),
                engine=engine,
                size=1 << 15,
            )
            deaths = deaths.reshape(residuals.shape).copy()
        deaths = deaths[..., : self.replicates - index * size]
        deaths[np.isnan(series.deaths + expected)] = np.nan
        return deaths


def _block_size(model: Model, series: Series) -> int:
    """Random numbers come in blocks whose size the user cannot change, nor therefore the draws."""
    return max(32, 1024 // len(series.years)) if model.per_year else 32


def _resampled(
    random: np.random.Generator, residuals: np.ndarray, size: int, by_year: bool
) -> np.ndarray:
    """Draw with replacement from the whole surface, or, for a per-year model, within each year."""
    pools = residuals if by_year else residuals.reshape(-1, 1)
    counts = np.maximum((~np.isnan(pools)).sum(axis=0), 1)[:, None]
    picks = (random.random((*pools.shape, size)) * counts).astype(int)
    drawn = np.sort(pools, axis=0)[picks, np.arange(pools.shape[1])[:, None]]
    return np.nan_to_num(drawn).reshape(*residuals.shape, size)


def deviance_residuals(series: Series, expected: np.ndarray) -> np.ndarray:
    deaths = np.where(series.observed, series.deaths, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = np.where(deaths == 0, 0, deaths * np.log(deaths / expected))
    return np.sign(deaths - expected) * np.sqrt(np.maximum(2 * (gain - deaths + expected), 0))
