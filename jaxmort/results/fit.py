"""The result of fitting one model to any number of series."""

from os import PathLike
from typing import Any

import pandas as pd

from jaxmort.arguments import SAME
from jaxmort.core.model import Model
from jaxmort.documentation import documented
from jaxmort.errors import keywords_checked
from jaxmort.inference.bootstrap import Resampling
from jaxmort.inference.posterior import Sampler
from jaxmort.report.saved_fits import read_fit, save_fit
from jaxmort.results.bootstrap import Bootstrap, bootstrap_of
from jaxmort.results.decomposition import Decomposable
from jaxmort.results.delta import delta_table
from jaxmort.results.fit_tables import FitTables
from jaxmort.results.forecast import Forecast, Request, forecast_of
from jaxmort.results.forecastable import Forecastable
from jaxmort.results.posterior import Posterior, posterior_of


class Fit(FitTables, Decomposable, Forecastable["Forecast[Any]"]):
    """One model fitted to any number of series.

    Every table begins with `population, sex`. `estimates` holds the arrays of each series.
    """

    @keywords_checked
    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        level: float = 0.8,
        seed: int = 0,
        method: str | None = None,
        threads: int | None = SAME,
        chunk_size: int | None = SAME,
        progress: bool | None = SAME,
        device: Any = SAME,
        client: Any = SAME,
    ) -> "Bootstrap[Fit]":
        """Compute percentile intervals from refits to resampled deaths.

        Args:
            replicates: How many refits.
            method: `"poisson"` draws counts around the fitted deaths, from the model's likelihood.
                `"residual"` resamples deviance residuals, so it also reflects lack of fit.

        Returns:
            A `Bootstrap`.

        Examples:
            >>> table = fit.bootstrap(20).measures()
        """
        plan = Resampling(replicates, method or self.model.contract.estimator.resampling, seed)
        return bootstrap_of(
            self,
            plan,
            level,
            self._engine.changed(
                threads=threads,
                chunk_size=chunk_size,
                progress=progress,
                device=device,
                client=client,
            ),
        )

    def _forecast(self, request: Request) -> "Forecast[Fit]":
        return forecast_of(self, request)

    @keywords_checked
    def posterior(
        self,
        draws: int = 1000,
        *,
        method: str = "laplace",
        level: float = 0.8,
        seed: int = 0,
        threads: int | None = SAME,
        progress: bool | None = SAME,
        device: Any = SAME,
        client: Any = SAME,
    ) -> "Posterior":
        """Draw from the posterior, with the model's penalties as priors.

        Args:
            draws: How many. NUTS shares them among four chains, and rounds up to a multiple of 8.
            method: `"laplace"`, a normal at the mode; or `"nuts"`, which needs the extra `bayes`.

        Returns:
            A `Posterior`.

        Examples:
            >>> table = law.posterior(100).parameters()
        """
        return posterior_of(
            self,
            Sampler(self.model, method, draws),
            level,
            seed,
            self._engine.changed(threads=threads, progress=progress, device=device, client=client),
        )

    @documented
    def delta(self, function: Any = None, *, level: float = 0.8) -> pd.DataFrame:
        """Compute intervals by the delta method, from the variance of the deaths.

        Args:
            function: A function `(estimate, ages)` that returns an array or a dict of them; the
                name of a measure, by default `life_expectancy`; or `"parameters"`.

        Returns:
            `value, std_error, lower, upper`, after labels that depend on the function.

        Examples:
            >>> table = law.delta()
        """
        return delta_table(self, function or "life_expectancy", level)

    @keywords_checked
    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model, the data and the estimates to one file, for `jaxmort.load`.

        Returns:
            Nothing.

        Examples:
            >>> fit.save("fit.jaxmort", overwrite=True)
        """
        save_fit(self, path, overwrite)


@documented
def load(path: str | PathLike[str], model: Model | None = None) -> Fit:
    """Open a file written by `Fit.save`.

    Args:
        model: A model of your own, which is code and so is not in the file.

    Returns:
        The `Fit`.

    Examples:
        >>> fit.save("fit.jaxmort", overwrite=True)
        >>> same = jm.load("fit.jaxmort")
    """
    saved = read_fit(path, model)
    return Fit(saved.model, saved.data, saved.estimates, _unselected=saved._whole)
