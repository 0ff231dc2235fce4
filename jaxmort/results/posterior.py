"""Posterior intervals for the models that have a density."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
import pandas as pd

from jaxmort import limits
from jaxmort.core.parameters import Parameters
from jaxmort.data.series import require_counts
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import take
from jaxmort.errors import JaxmortError, extra, listing, require_choice, require_count, warn
from jaxmort.forecasting.paths import PosteriorDraws
from jaxmort.inference.bands import band, require_level
from jaxmort.inference.bootstrap import Resampling
from jaxmort.inference.dispersion import warn_of_overdispersion
from jaxmort.inference.draws import Draws
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.posterior import CHAINS, METHODS, Sampler
from jaxmort.inference.view import View
from jaxmort.numerics.status import Status, status_words, usable
from jaxmort.report.export import to_xarray
from jaxmort.results.decomposition import Change
from jaxmort.results.fit_tables import FitTables
from jaxmort.results.forecast import Forecast, Request, forecast_of
from jaxmort.results.forecastable import Forecastable
from jaxmort.results.intervals import Intervals
from jaxmort.results.tables import band_columns


class _Kept(NamedTuple):
    kept: Draws
    sampler: Sampler
    seed: int

    def draws(self, engine: Engine) -> Draws:
        return self.kept


class Posterior(Intervals[Any], Forecastable[Forecast[Any]]):
    """The posterior's medians, with `lower` and `upper`. It has a bootstrap's tables."""

    _kind: ClassVar[str] = "posterior"

    def __repr__(self) -> str:
        return f"Posterior({self.fit!r}; {self._draws(0).count} draws)"

    def status(self) -> pd.DataFrame:
        """Say how the sampling went, for each series, and for each year of a per-year model.

        Returns:
            `status`, `method`, `n_draws`, `n_failed`, and for NUTS the worst `r_hat` and
            `effective_draws`, and the `divergences`. Chains with an R-hat above 1.05, under 100
            effective draws or any divergence are `weak`.

        Examples:
            >>> table = law.posterior(100).status()
        """
        return self._notes_by_solve()

    def to_arviz(self) -> Any:
        """Return the parameters' draws, for ArviZ's plots and diagnostics.

        Returns:
            ArviZ's container, with a `posterior` group by chain, draw, population and sex.

        Examples:
            >>> draws = law.posterior(100).to_arviz()
        """
        arviz, table = extra("arviz", "bayes"), self.draws("parameters")
        chains = CHAINS if self._summaries[0].notes["method"] == "nuts" else 1
        drawn = to_xarray(table).coarsen(draw=self._draws(0).count // chains)
        dataset = drawn.construct(draw=("chain", "step")).drop_vars("draw").rename(step="draw")
        dataset = dataset.assign_coords(
            {name: range(dataset.sizes[name]) for name in ("chain", "draw")}
        )
        dataset = dataset.transpose("chain", "draw", ...)
        if int(arviz.__version__.split(".")[0]) < 1:
            return arviz.InferenceData(posterior=dataset)
        return extra("xarray", "xarray").DataTree.from_dict({"posterior": dataset})

    def _effects(self, index: int, change: Change) -> dict[str, np.ndarray]:
        observed = partial(self._observed_changes, index, change)
        return band_columns(band(self._split([self._draws(index)], change, observed), self.level))

    def _forecast(self, request: Request) -> Forecast[Any]:
        """Forecast with each draw in the place of a refit, and their median in that of the fit."""
        options, available = request.options, self._summaries[0].draw_count
        if options.refits > available:
            warn(f"refits={options.refits} is more than the posterior's {available} draws.")
        count = min(options.refits or available, available)

        def without_shocks(calm: FittedModel) -> tuple[FittedModel, list[Parameters]]:
            kept = cast(_Kept, self._sources[0].simulation)
            fit = type(self.fit)(calm.model, calm.data, calm.estimates, calm._engine)
            fit = replace(fit, _unselected=calm._unselected)
            again = posterior_of(fit, kept.sampler, self.level, kept.seed, calm._engine)
            return again._central_fit(), again._evenly_spaced(count)

        sampling = PosteriorDraws(self._evenly_spaced(count), without_shocks)
        request = request._replace(options=replace(options, refits=count))
        return forecast_of(self._central_fit(), request, sampling)

    def _central_fit(self) -> Any:
        """Return the fit with the posterior's medians as its estimates."""
        bands = self._bands("rates", View(self.fit.model))
        estimates = tuple(
            estimate._replace(
                parameters={
                    name: np.median(value, axis=-1)
                    for name, value in self._draws(index).parameters.items()
                },
                log_rates=np.log(bands[index].centre),
            )
            for index, estimate in enumerate(self.fit.estimates)
        )
        return replace(self.fit, estimates=estimates, _engine=self._engine)

    def _evenly_spaced(self, count: int) -> list[Parameters]:
        step = self._summaries[0].draw_count // count
        return [
            take(dict(self._draws(index).parameters), slice(0, step * count, step))
            for index in range(len(self._summaries))
        ]


def posterior_of(
    fit: FitTables, sampler: Sampler, level: float, seed: int, engine: Engine
) -> Posterior:
    require_choice("method", sampler.method, METHODS)
    require_count("draws", sampler.count, 2, limits.DRAWS)
    require_level(level)
    fit._require_room_for(sampler.count, "draws")
    require_count("seed", seed, 0)
    require_counts(fit.data.series, "A posterior")
    if fit.model.contract.density is None:
        raise JaxmortError(
            f"{fit.model.name} has no posterior; use its bootstrap. The Poisson laws, the "
            "P-splines, topals, brass, poisson-lee-carter and the cohort models have one."
        )
    if sampler.method == "nuts":
        extra("blackjax", "bayes")
        sampler = replace(sampler, count=2 * CHAINS * max(-(-sampler.count // (2 * CHAINS)), 4))
    results = engine.map(partial(sampler.sample, seed, engine), list(fit._pairs()), "Sampling")
    status = np.concatenate([np.ravel(each.status) for each in results])
    if not usable(status).any():
        raise JaxmortError(
            f"The posterior of {fit.model.name} is improper, or has no mode to be found: the data "
            "do not bound every parameter. Give bounds, fix some, or use a simpler model."
        )
    if troubled := Counter(status_words(status[status != Status.CONVERGED]).tolist()):
        counts = listing(f"{count} {word}" for word, count in troubled.items())
        warn(f"Of {status.size} posteriors of {fit.model.name}: {counts}. See the status table.")
    warn_of_overdispersion(fit, "its posterior")
    kept, commons = (
        [],
        Resampling(sampler.count, "poisson", seed).commons(fit, fit.data.series, alone=True),
    )
    for series, found in zip(fit.data.series, results, strict=True):
        notes = {
            "status": status_words(found.status),
            "method": sampler.method,
            "n_draws": sampler.count,
        }
        notes["n_failed"] = sampler.count * ~usable(found.status)
        notes |= {
            name: getattr(found, name) for name in ("r_hat", "effective_draws", "divergences")
        }
        # A standard's own sampling error comes from its bootstrap.
        shared = commons[series.name].shared_with(series, refitted=True) if commons else {}
        kept.append(
            _Kept(Draws(series, series.years, found.parameters | shared, notes), sampler, seed)
        )
    return Posterior._run(fit, level, kept, View(fit.model), engine)
