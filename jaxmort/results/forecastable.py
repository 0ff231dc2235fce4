"""`forecast`, as a method of fits and of posteriors."""

import abc
from collections.abc import Iterable, Mapping
from typing import Any

from jaxmort.arguments import SAME
from jaxmort.errors import keywords_checked
from jaxmort.forecasting.options import TimeSeries
from jaxmort.results.forecast import Forecast


class Forecastable(abc.ABC):
    @keywords_checked
    def forecast(
        self,
        to: int | None = None,
        *,
        level: float = 0.8,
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
        correlate_sexes: bool = False,
        life_expectancy: Mapping[Any, Any] | None = None,
        rotate: bool = False,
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
    ) -> "Forecast[Any]":
        """Simulate the years up to `to`. For cohort data, `to` defaults to the last cohort.

        - `paths`, `refits`, `seed`: paths for each bootstrap refit (default: about 1,000 in all).
        - `jump_off`: `"fitted"` or `"observed"` rates; `jump_off_year`: not the last one.
        - `window`: the trend's years, as a count or `(first, last)`; `exclude_years`.
        - `shock_years`: years, or `"auto"`, to keep out of the trend. If the data end in one, its
          excess mortality is carried on, and the share `fade` of it remains after each year.
        - `time_series`: a `RandomWalk`, `ARIMA` or `VAR`, its name, or a dict by parameter; or
          `"published"`, for the processes of the model's paper.
        - `innovations`: `"normal"` or `"resampled"`; `parameter_uncertainty`: true by default.
        - `method`: the bootstrap's, for the refits.
        - `fixed`: a dict of future paths, each a number, a list or `{year: value}`.

        Options of `measures` given here become the defaults of the forecast's tables.
        """
        return self._forecast(locals())

    @abc.abstractmethod
    def _forecast(self, arguments: Mapping[str, Any]) -> "Forecast[Any]": ...
