"""Back-tests: forecast from past origins, and score against what happened."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from jaxmort import limits
from jaxmort.core.model import Model
from jaxmort.core.options import as_names
from jaxmort.data.mortality_data import MortalityData, require_data
from jaxmort.data.series import require_counts
from jaxmort.data.tables import html_summary, tidy
from jaxmort.engine.engine import Engine
from jaxmort.errors import (
    JaxmortError,
    keywords_checked,
    listed_years,
    listing,
    require_choice,
    require_count,
    warn,
)
from jaxmort.evaluation.scoring import mean_scores
from jaxmort.evaluation.trial import Trial
from jaxmort.forecasting.idle import has_both_sexes, warn_of_idle_options
from jaxmort.forecasting.options import PathOptions, TimeSeries
from jaxmort.inference.bands import require_level
from jaxmort.inference.view import View
from jaxmort.models.registry import Models, named_models
from jaxmort.results.plotted import Plotted
from jaxmort.results.tables import check_readings

# The other measures are scored too, and shown on request.
_USUAL_MEASURES = ("life_expectancy", "gini", "log_rate", "sex_gap")
Measures = str | Iterable[str] | None


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Plotted):
    """Forecasts from past origins, beside what happened."""

    _kind: ClassVar[str] = "backtest"
    _sums: pd.DataFrame
    _forecasts: pd.DataFrame
    _skipped: pd.DataFrame

    def __repr__(self) -> str:
        cases = len(self._sums[["population", "sex", "origin"]].drop_duplicates())
        models = listing(self._sums["model"].unique())
        return f"Backtest({models}; {cases} cases; {len(self._skipped)} skipped)"

    @property
    def levels(self) -> list[float]:
        return self._sums["level"].unique().tolist()

    @keywords_checked
    def scores(
        self,
        *,
        by_horizon: bool = False,
        pooled: bool = False,
        level: float | None = None,
        measures: Measures = None,
    ) -> pd.DataFrame:
        """Score the errors of the median, and the quality of the intervals.

        `mape` is in per cent, `dss` is the Dawid-Sebastiani score, `bias` is the mean of
        forecast less observed, and `crps` is the continuous ranked probability score. Log rates are
        scored where there were deaths.

        Args:
            by_horizon: Keep the years ahead apart.
            pooled: Average over the series and origins that every model forecast.
            level: Which of the back-test's levels. By default, the first.
            measures: Such as `["modal_age", "e_dagger"]`. By default, life expectancy, Gini and
                whichever of `log_rate` and `sex_gap` there are.

        Returns:
            `model, origin, measure, n, mae, rmse, mape, coverage, dss, interval_score, bias,
            crps`.

        Examples:
            >>> table = backtest.scores(pooled=True)
        """
        sums, case = self._at(self._sums, level, measures), ["population", "sex", "origin"]
        if pooled:
            models = sums.groupby(case)["model"].transform("nunique")
            sums = sums[models == sums["model"].nunique()]
        keys = ["model"] if pooled else ["population", "sex", "model", "origin"]
        return mean_scores(sums, [*keys, "measure", *["horizon"] * by_horizon])

    @keywords_checked
    def forecasts(self, *, level: float | None = None, measures: Measures = None) -> pd.DataFrame:
        """List the forecast measures beside the observed values.

        Args:
            level: Which of the back-test's levels. By default, the first.
            measures: Such as `["modal_age", "e_dagger"]`. By default, life expectancy, Gini and
                whichever of `log_rate` and `sex_gap` there are.

        Returns:
            `model, origin, year, measure, value, lower, upper, observed`.

        Examples:
            >>> table = backtest.forecasts()
        """
        return self._at(self._forecasts, level, measures)

    def skipped(self) -> pd.DataFrame:
        """List the cases that have no scores, each with its reason.

        Returns:
            `model, origin, reason`.

        Examples:
            >>> table = backtest.skipped()
        """
        return self._skipped.copy()

    def _repr_html_(self) -> str:
        return html_summary(self, self.scores(pooled=True))

    def _at(self, table: pd.DataFrame, level: float | None, measures: Measures) -> pd.DataFrame:
        level, names = level or self.levels[0], as_names(measures)
        require_choice("level", str(level), map(str, self.levels))
        for name in names:
            require_choice("measure", name, table["measure"].unique())
        kept = (table["level"] == level) & table["measure"].isin(names or _USUAL_MEASURES)
        return table[kept].drop(columns="level").reset_index(drop=True)


@keywords_checked
def backtest(
    models: Model | str | Models,
    data: MortalityData,
    *,
    origins: int | Iterable[int],
    horizon: int,
    window: int | None = None,
    level: float | Sequence[float] = 0.8,
    poisson_noise: bool | None = None,
    published: bool = False,
    paths: int | None = None,
    refits: int = 0,
    seed: int = 0,
    method: str | None = None,
    jump_off: str | None = None,
    jump_off_year: int | None = None,
    exclude_years: Iterable[int] = (),
    shock_years: Iterable[int] | str | None = None,
    fade: float = 0.5,
    time_series: TimeSeries = None,
    innovations: str = "normal",
    parameter_uncertainty: bool = True,
    fixed: Mapping[str, Any] | None = None,
    correlate_sexes: bool | None = None,
    long_term_rate: Any = None,
    convergence: Any = None,
    sex_gap: bool = False,
    age: float | None = None,
    open_age: int | None = None,
    infant_rule: str = "andreev-kingkade",
    threads: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
    device: Any = None,
    client: Any = None,
) -> Backtest:
    """Forecast from past origins, and score against what happened.

    With cohort data an origin is still a calendar year, and the cohorts scored are the `horizon`
    that were next to die out. A period model sees the same cells by year, and is read along its
    diagonals.

    Args:
        models: A model or its name, or a list or dict of them.
        origins: The last years to fit.
        horizon: Years to forecast, as far as the data go.
        window: Years to fit. By default, those that a forecast from the origin rests on.
        level: The share that an interval covers, or several.
        poisson_noise: Let each path draw its deaths, so that intervals are for observed rates. That
            is the default. Rates without counts get the chance that their own past shows.
        method: The resampling of refits: `"poisson"` or `"residual"`. The default is the model's.
        sex_gap: Also score female less male life expectancy, under the sex `total`.
        open_age: Score the ages from here on as one group, though they are fitted singly.

    Returns:
        A `Backtest`.

    Examples:
        >>> result = jm.backtest("lee-miller", data, origins=2002, horizon=10, paths=50)
    """
    options = PathOptions(
        published=published,
        paths=paths,
        refits=refits,
        seed=seed,
        method=method,
        jump_off=jump_off,
        jump_off_year=jump_off_year,
        exclude_years=exclude_years,
        shock_years=shock_years,
        fade=fade,
        time_series=time_series,
        innovations=innovations,
        parameter_uncertainty=parameter_uncertainty,
        fixed=fixed,
        correlate_sexes=correlate_sexes,
        long_term_rate=long_term_rate,
        convergence=convergence,
    )
    design = Design(
        origins, horizon, window, level, poisson_noise, sex_gap, open_age, age, infant_rule
    )
    engine = Engine(
        threads=threads, chunk_size=chunk_size, progress=progress, device=device, client=client
    )
    return backtest_models(named_models(models), data, design, options, engine)


class Design(NamedTuple):
    """What a back-test fits and scores. See `backtest` for the meaning of each."""

    origins: Any
    horizon: int
    window: int | None
    level: Any
    poisson_noise: bool | None
    sex_gap: bool
    open_age: int | None
    age: float | None = None
    infant_rule: str = "andreev-kingkade"


def backtest_models(
    named: Mapping[str, Model],
    data: MortalityData,
    design: Design,
    options: PathOptions,
    engine: Engine,
) -> Backtest:
    require_data(data)
    origins, levels = design.origins, np.atleast_1d(design.level).tolist()
    # A pair of origins is two of them, and not a range.
    origins = list(origins) if isinstance(origins, tuple) else origins
    years = list(dict.fromkeys(listed_years("origins", origins)))
    require_count("horizon", design.horizon, 1, limits.STEPS)
    require_count("window", 1 if design.window is None else design.window, 1, limits.YEAR)
    if not years or not levels:
        raise JaxmortError("A back-test needs at least one origin and one level.")
    if design.sex_gap and not has_both_sexes(data.series):
        warn("sex_gap has no effect, since no population has both sexes.")
    require_counts(data.series * bool(design.poisson_noise), "poisson_noise")
    for each in levels:
        require_level(each)
    sums, forecasts, skipped = [], [], []
    for name, model in named.items():
        view = View(model, design.age, infant_rule=design.infant_rule)
        check_readings(view.reading(series.ages) for series in data.series)
        warn_of_idle_options(model, data.series, options)
        for origin in years:
            labels = {"model": name, "origin": origin}
            trial = Trial(
                view,
                origin,
                design.horizon,
                design.window,
                levels,
                design.poisson_noise,
                options,
                engine,
                design.open_age,
                design.sex_gap,
            )
            results, gaps = trial.run(data)
            skipped += [
                {"population": series.population, "sex": series.sex, **labels, "reason": result}
                for series, result in zip(data.series, results, strict=True)
                if isinstance(result, str)
            ]
            for scored, forecast in (
                each for each in [*results, *gaps] if not isinstance(each, str)
            ):
                sums.append((scored[0], {**labels, **scored[1]}))
                forecasts.append((forecast[0], {**labels, **forecast[1]}))
    if not sums:
        reasons = listing(dict.fromkeys(row["reason"] for row in skipped), 3)
        raise JaxmortError(f"Nothing could be back-tested at the origins {years}: {reasons}.")
    if skipped:
        warn(f"{len(skipped)} cases of the back-test were skipped. See its skipped table.")
    columns = ["population", "sex", "model", "origin", "reason"]
    return Backtest(tidy(sums), tidy(forecasts), pd.DataFrame(skipped, columns=columns))
