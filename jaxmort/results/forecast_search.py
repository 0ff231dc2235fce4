"""The search for the assumptions under which a forecast meets its targets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.parameters import Parameters
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError
from jaxmort.forecasting.assumptions import Assumptions
from jaxmort.forecasting.paths import Paths
from jaxmort.forecasting.planning import involved
from jaxmort.inference.batch import estimate_all
from jaxmort.inference.calibration import MET, TARGET_WEIGHT
from jaxmort.numerics.arrays import array_module, is_traced
from jaxmort.numerics.status import Status
from jaxmort.results.forecast import Forecast
from jaxmort.results.targets import Target

# As a share of the squared misses.
_LEAST_GAIN = 1e-3


class FutureCandidate(NamedTuple):
    """What a loss sees of one series' forecast. The log rates are (age, year, path)."""

    log_rates: Array
    parameters: Parameters
    ages: np.ndarray
    years: np.ndarray
    population: str
    sex: str


class Found(NamedTuple):
    point: np.ndarray
    status: Status
    # The loss at the start and after each step that lowered it, and how many forecasts that took.
    losses: list[float]
    evaluations: int


@dataclass(frozen=True)
class Search:
    """Some series of a forecast, whose assumptions are found together. Their noise stays fixed."""

    forecast: Forecast[Any]
    paths: dict[int, Paths]
    assumptions: Assumptions
    targets: list[Target]
    loss: Callable[[FutureCandidate], Array] | None

    def run(self, max_steps: int, tolerance: float) -> Found:
        """Meet targets by Gauss-Newton steps of the least length, and a loss by L-BFGS-B."""
        # SciPy's optimisers take long to import, and few jobs need them.
        from scipy import optimize

        bounds, losses = self.assumptions.bounds, []
        start, search = np.zeros(bounds.shape[1]), self._prepared()

        def misses(point: np.ndarray) -> np.ndarray:
            values = search._misses(search._trial(point))
            losses.append(float(TARGET_WEIGHT * values @ values))
            return values

        def total(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = jax.value_and_grad(search._total)(jnp.asarray(point))
            losses.append(float(value))
            return losses[-1], np.asarray(gradient)

        if self.loss is not None:
            if not all(np.isfinite(each).all() for each in total(start)):
                return self._ended(start, Status.NOT_FINITE, losses)
            options = {"maxiter": max_steps, "gtol": tolerance, "ftol": tolerance**2}
            found = optimize.minimize(total, start, jac=True, bounds=bounds.T, options=options)
            status = (Status.CONVERGED, Status.MAX_STEPS, Status.STALLED)[found.status]
        else:
            if not np.isfinite(first := misses(start)).all():
                return self._ended(start, Status.NOT_FINITE, losses)
            if (np.abs(first) < MET).all():
                return self._ended(start, Status.CONVERGED, losses)
            found = optimize.least_squares(
                misses,
                start,
                search._slopes,
                bounds,
                "dogbox",
                ftol=1e-4,
                xtol=1e-5,
                gtol=tolerance / 100,
                max_nfev=max_steps + 1,
            )
            status = Status.CONVERGED if found.success else Status.MAX_STEPS
            # Assumptions that bring the targets no nearer to speak of are left as they were.
            if min(losses) > (1 - _LEAST_GAIN) * losses[0]:
                return self._ended(start, status, losses[:1])._replace(evaluations=len(losses))
        is_bounded = np.isclose(found.x, bounds, rtol=0, atol=1e-9).any()
        return self._ended(found.x, max(status, Status(int(is_bounded))), losses)

    def at(self, point: Any, engine: Engine) -> tuple[Any, dict[int, Paths]]:
        """Return the fit and the paths under the assumptions at a point."""
        fit, paths = self.forecast.fit, self.paths
        if self.assumptions.has_options:
            model, first = self.assumptions.model_at(point), next(iter(paths.values()))
            whole = involved(fit, first.view)
            estimates = estimate_all(model, whole.data.series, engine)
            fit = type(fit)(model, whole.data, estimates, engine)._only(fit.data.series)
            view = replace(first.view, model=model)
            paths = dict(enumerate(Paths.of(fit, first.plan.to, first.plan.options, view)))
        moved = partial(self.assumptions.adjustment_at, point)
        return fit, {
            index: replace(each, adjustment=moved(index, self.paths[index].adjustment))
            for index, each in paths.items()
        }

    def _prepared(self) -> "Search":
        if self.assumptions.has_options:
            return self
        engine = self.forecast._engine.local
        return replace(
            self, paths={at: each.with_refits_kept(engine) for at, each in self.paths.items()}
        )

    @staticmethod
    def _ended(point: np.ndarray, status: Status, losses: list[float]) -> Found:
        lowest = np.fmin.accumulate(losses)
        return Found(
            point, status, lowest[np.append(True, np.diff(lowest) < 0)].tolist(), len(losses)
        )

    def _trial(self, point: Any) -> Forecast[Any]:
        """Return the forecast with the draws at a point, and with none of its summaries redone."""
        forecast = self.forecast
        engine = replace(forecast._engine.local, progress=False, is_traced=is_traced(point))
        fit, paths = self.at(point, engine)
        summaries = list(forecast._summaries)
        for index, each in paths.items():
            draws = each.simulate(engine)[0]
            summaries[index] = summaries[index]._replace(years=draws.years, draws=draws)
        view = replace(forecast._view, model=fit.model)
        # Cohorts can take past rates from the fit, for which a traced one cannot serve.
        fit = forecast.fit if engine.is_traced else fit
        return replace(forecast, fit=fit, _view=view, _engine=engine, _summaries=summaries)

    def _misses(self, trial: Forecast[Any]) -> Any:
        values = [target.reached_by(trial) / target.value - 1 for target in self.targets]
        return array_module(*values).stack(values) if values else np.zeros(0)

    def _slopes(self, point: np.ndarray) -> np.ndarray:
        jacobian = jax.jacfwd if len(point) <= len(self.targets) else jax.jacrev
        slopes = np.asarray(jacobian(lambda at: self._misses(self._trial(at)))(jnp.asarray(point)))
        if not np.isfinite(slopes).all():
            raise JaxmortError(
                f"The targets of {self._name} have no finite gradient, as when some paths fail. "
                "See the forecast's status."
            )
        return slopes

    def _total(self, point: Array) -> Array:
        trial = self._trial(point)
        total = TARGET_WEIGHT * jnp.square(self._misses(trial)).sum()
        for index in self.paths:
            assert self.loss is not None
            draws, view = trial._draws(index), trial._view
            shown = {
                name: draws.parameters[name]
                for name in view.model.contract.parameters.shown
                if name in draws.parameters
            }
            series, log_rates = draws.series, jnp.log(draws.rates(view, trial._engine))
            labels = view.ages(series.ages).starts, draws.years, series.population, series.sex
            if jnp.shape(value := self.loss(FutureCandidate(log_rates, shown, *labels))):
                raise JaxmortError(f"A loss returns one number, not the shape {value.shape}.")
            total += value
        return total

    @property
    def _name(self) -> str:
        return next(iter(self.paths.values())).plan.series.name
