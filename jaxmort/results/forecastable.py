"""`forecast`, as a method of fits, posteriors and comparisons."""

import abc
from collections.abc import Iterable, Mapping
from typing import Any, Generic, TypeVar

from jaxmort.arguments import SAME
from jaxmort.engine.engine import Engine
from jaxmort.errors import keywords_checked
from jaxmort.forecasting.options import PathOptions, TimeSeries
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.view import View
from jaxmort.results.forecast import Request

Result = TypeVar("Result")


class Forecastable(abc.ABC, Generic[Result]):
    _engine: Engine

    @property
    @abc.abstractmethod
    def _fit(self) -> FittedModel: ...

    @keywords_checked
    def forecast(
        self,
        to: int | None = None,
        *,
        level: float = 0.8,
        published: bool = False,
        paths: int | None = None,
        refits: int = 0,
        seed: int = 0,
        method: str | None = None,
        jump_off: str | None = None,
        jump_off_year: int | None = None,
        window: int | tuple[int | None, int | None] | None = None,
        exclude_years: Iterable[int] = (),
        shock_years: Iterable[int] | str | None = None,
        fade: float = 0.5,
        time_series: TimeSeries = None,
        innovations: str = "normal",
        parameter_uncertainty: bool = True,
        fixed: Mapping[str, Any] | None = None,
        correlate_sexes: bool | None = None,
        life_expectancy: Mapping[Any, Any] | None = None,
        rotate: bool = False,
        long_term_rate: Any = None,
        convergence: Any = None,
        past: str = "observed",
        age: float | None = None,
        extend_to: float | None = None,
        extension: str = "kannisto",
        infant_rule: str = "andreev-kingkade",
        without: str | Iterable[str] = (),
        threads: int | None = SAME,
        chunk_size: int | None = SAME,
        progress: bool | None = SAME,
        device: Any = SAME,
        client: Any = SAME,
    ) -> Result:
        """Simulate the future. A forecast that fails a hard check is `implausible`, and empty.

        The options of `measures` that are given here become the defaults of the forecast's tables.

        Args:
            to: The last year. For cohort data it defaults to the last cohort.
            method: The resampling of refits: `"poisson"` or `"residual"`. The default is the
                model's.
            window: The trend's years, as a count or `(first, last)`. By default, the last 50.
            life_expectancy: A path for the median to follow: `{year: value}`, joined by straight
                lines, or a dict of those by sex. It is the life expectancy at `age`, if given.
            rotate: Turn the decline from young to old ages as life expectancy rises (Li, Lee and
                Gerland 2013).
            past: The rates that cohort tables and values take for the years already lived: the
                `"observed"` or the `"fitted"` ones.

        Returns:
            A `Forecast`, or for a `Comparison` a `ResultsByModel`.

        Examples:
            >>> table = fit.forecast(to=2050, paths=100).measures(age=65)
        """
        options = PathOptions(
            published=published,
            paths=paths,
            refits=refits,
            seed=seed,
            method=method,
            jump_off=jump_off,
            jump_off_year=jump_off_year,
            window=window,
            exclude_years=exclude_years,
            shock_years=shock_years,
            fade=fade,
            time_series=time_series,
            innovations=innovations,
            parameter_uncertainty=parameter_uncertainty,
            fixed=fixed,
            correlate_sexes=correlate_sexes,
            life_expectancy=life_expectancy,
            rotate=rotate,
            long_term_rate=long_term_rate,
            convergence=convergence,
            past=past,
        )
        view = View(self._fit.model).changed(
            age=age,
            extend_to=extend_to,
            extension=extension,
            infant_rule=infant_rule,
            without=without,
        )
        engine = self._engine.changed(
            threads=threads, chunk_size=chunk_size, progress=progress, device=device, client=client
        )
        return self._forecast(Request(to, level, options, view, engine))

    @abc.abstractmethod
    def _forecast(self, request: Request) -> Result: ...
