"""One model at one origin of a back-test."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.model import Model
from jaxmort.data.life_table_columns import nominal_exposures
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.series import Series, require_regular
from jaxmort.data.tables import Block
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError
from jaxmort.evaluation.scoring import TERMS, score_terms
from jaxmort.forecasting.cohorts import cohort_schedule, joined
from jaxmort.forecasting.options import PathOptions
from jaxmort.forecasting.paths import Paths
from jaxmort.forecasting.window import recent_parts
from jaxmort.inference.bands import median
from jaxmort.inference.batch import estimate_all
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.observed import measures_as_observed, observed_schedules, with_poisson_noise
from jaxmort.inference.schedules import MEASURE_NAMES, Schedule, measure_arrays
from jaxmort.inference.seeds import generator
from jaxmort.inference.view import View

# A completed cohort lies inside the fitted grid, where only refits give it an interval.
_COHORT_REFITS = 40
# The chance in rates without counts is judged from this many years.
_NOISY_YEARS = 15

# Rows of summed scores and rows of forecasts; or the reason why there are none.
Outcome = tuple[Block, Block] | str


class Case(NamedTuple):
    """`past` is all that the model sees; `future` is only scored against."""

    past: Series
    future: Series

    @property
    def is_over(self) -> bool:
        return not self.future.years.size


class Scored(NamedTuple):
    rows: tuple[Block, Block]
    future: Series
    # Of life expectancy, with a first axis of one measure.
    draws: np.ndarray
    observed: np.ndarray


@dataclass(frozen=True)
class Trial:
    """One model's back-test at one origin."""

    view: View
    origin: int
    horizon: int
    window: int | None
    levels: list[float]
    poisson_noise: bool | None
    options: PathOptions
    engine: Engine
    open_age: int | None = None
    sex_gap: bool = False

    def run(self, data: MortalityData) -> tuple[list[Outcome], list[tuple[Block, Block]]]:
        """Return an outcome for each series, and the rows of the gaps between the sexes."""
        found = [self._case(series) for series in data.series]
        fitted = [case for case in found if isinstance(case, Case)]
        over = "no data after the origin"
        outcomes = [over if isinstance(case, Case) and case.is_over else case for case in found]
        if all(case.is_over for case in fitted):
            return list(map(str, outcomes)), []
        model = self._model_at_origin(data)
        trial = replace(self, view=replace(self.view, model=model))
        cases, paths = trial._paths(fitted)
        items = list(zip(cases, paths, strict=True))
        scored = self.engine.map(trial._score, items, f"Back-testing {model.name}")
        results = iter(each if isinstance(each, str) else each[0] for each in scored)
        own = [case if isinstance(case, str) else next(results) for case in outcomes]
        return own, self._sex_gaps([each for each in scored if not isinstance(each, str)])

    def _model_at_origin(self, data: MortalityData) -> Model:
        """Cut any data among the model's options as the series are cut."""
        joint = self.view.model.contract.joint
        if joint is None or joint.within is None:
            return self.view.model
        if data.cohort:
            raise JaxmortError("A standard given as data can be back-tested on period data only.")
        return joint.within(self.origin + 1 - (self.window or np.inf), self.origin)

    def _paths(self, cases: list[Case]) -> tuple[list[Case], list[Paths]]:
        """Forecast the cases that have a future. The others still count as peers and members."""
        model, engine = self.view.model, self.engine
        options = self.options
        if self.window or not all(case.future.cohort == case.past.cohort for case in cases):
            options = replace(options, window=(None, None))
        series = recent_parts(model, [case.past for case in cases], options)
        model.contract.requirements.check_data(series)
        whole = FittedModel(
            model, MortalityData(series), estimate_all(model, series, engine), engine
        )
        cases = [case for case in cases if not case.is_over]
        fit = whole._only([case.past for case in cases])
        if not fit.data.cohort:
            paths = Paths.of(fit, self.origin + self.horizon, options, self.view)
            return cases, list(map(_until_data_end, paths, cases))
        options = replace(options, refits=options.refits or _COHORT_REFITS)
        to = max(each.years[-1] for each in fit.data.series) + 1
        paths = Paths.of(fit, to, options, self.view)
        return cases, [replace(each, with_past=True) for each in paths]

    def _sex_gaps(self, scored: list[Scored]) -> list[tuple[Block, Block]]:
        """Score female less male life expectancy, path by path, under the sex `total`."""
        by_name, gaps = {(each.future.population, each.future.sex): each for each in scored}, []
        for (population, sex), female in by_name.items() if self.sex_gap else ():
            male = by_name.get((population, "male"))
            if sex == "female" and male and np.array_equal(male.future.years, female.future.years):
                total = replace(female.future, sex="total")
                draws, observed = female.draws - male.draws, female.observed - male.observed
                gaps.append(self._rows(total, ["sex_gap"], draws, observed, None))
        return gaps

    def _case(self, series: Series) -> Case | str:
        """Split a series at the origin, or say why it cannot be back-tested."""
        require_regular(series, "A back-test")
        model, known, last, window = self.view.model, series, self.origin, self.window
        until, forecaster = self.origin, model.contract.forecaster()
        if series.cohort:
            last -= int(series.ages.last)
            known = series.without_cells(series.years + series.ages.starts[:, None] > self.origin)
            if forecaster.completes_cohorts:
                until = last + self.horizon
            else:
                known, window = known.sheared(), window or len(series.ages) - 1
        past = (known.years <= until) & (known.years > until - (window or np.inf))
        future = (series.years > last) & (series.years <= last + self.horizon)
        least = max(
            model.contract.requirements.least_years,
            3,
            forecaster.least_length,
            (window or 0) // series.step,
        )
        if past.sum() < least:
            return f"{past.sum()} years up to the origin, of {least} needed"
        return Case(_on_its_own(known.take_years(past)), series.take_years(future))

    def _score(self, item: tuple[Case, Paths]) -> Scored | str:
        """Score one case's paths against its future, or say why that cannot be done."""
        (past, future), paths = item
        draws, estimate = paths.draws(self.engine), paths.plan.estimate
        if 2 * draws.notes["n_failed"] >= draws.notes["n_paths"]:
            return f"the fit or the forecast failed: {draws.notes['status']}"
        ages = self.view.ages(past.ages)
        future = future.take_ages(len(past.ages) - len(ages), len(past.ages))
        if future.cohort == past.cohort:
            first = int(np.searchsorted(draws.years, future.years[0]))
            years = slice(first, first + len(future.years))
            rates = np.array(draws.rates(self.view, self.engine, years))
            measures = np.array(draws.measures(self.view, self.engine, years))
        else:
            fitted = Schedule(past, ages, past.years, np.exp(estimate.log_rates[-len(ages) :]))
            ahead = np.asarray(draws.rates(self.view, self.engine))
            diagonals = cohort_schedule(
                joined(fitted, replace(fitted, years=draws.years, rates=ahead))
            )
            if future.years[0] < diagonals.years[0]:
                return "the window is too short to hold the cohorts' earlier ages"
            rates = diagonals.rates[:, np.isin(diagonals.years, future.years)]
        if past.cohort:
            # Refits lean twice over whichever way the model does; the forecast is the fit itself.
            fitted_rates = np.exp(
                estimate.log_rates[-len(ages) :, first : first + len(future.years)]
            )
            rates *= (fitted_rates / median(rates))[..., None]
        if self.open_age is not None:
            rates, future = self._folded(rates, future)
        if future.cohort or self.open_age is not None:
            flat = Schedule(
                future, future.ages, future.years.repeat(draws.count), rates.reshape(len(rates), -1)
            )
            measures = self._measures([flat]).reshape(-1, *rates.shape[1:])
        if self.poisson_noise is not False and not future.counted:
            rates, measures = self._with_past_chance(rates, past, future)
        elif self.poisson_noise is not False:
            rates, measures = self._with_noise(rates, future, self.options.seed)
        return self._blocks(future, rates, measures)

    def _folded(self, rates: np.ndarray, future: Series) -> tuple[np.ndarray, Series]:
        """Fold the top ages into an open group, weighting their rates by the observed exposures."""
        folded = future.folded(self.open_age or 0)
        at = len(folded.ages) - 1
        weights = np.where(future.observed, future.exposures, 0)[at:, :, None] + 1e-12
        pooled = (weights * rates[at:]).sum(axis=0) / weights.sum(axis=0)
        return np.concatenate([rates[:at], pooled[None]]), folded

    def _measures(self, schedules: list[Schedule]) -> np.ndarray:
        return measure_arrays(schedules, self.view.infant_rule, self.engine)[0]

    def _blocks(self, future: Series, rates: np.ndarray, measures: np.ndarray) -> Scored:
        observed = self._measures(observed_schedules((future,), self.engine))
        calendar = future.years + future.cohort * future.ages.labels[:, None]
        scored = (future.deaths > 0) & (calendar > self.origin)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_rates = np.log(np.where(scored, future.deaths / future.exposures, np.nan))
        # Where every path has one death, the log rate still has the variance of rounding.
        rounding = (self.poisson_noise is not False) / 12 / np.maximum(future.deaths, 1) ** 2
        by_year = score_terms(np.log(rates), log_rates, self.levels, rounding)[0].sum(
            axis=2, keepdims=True
        )
        rows = self._rows(future, list(MEASURE_NAMES), measures, observed, by_year)
        return Scored(rows, future, measures[:1] if self.sex_gap else np.empty(0), observed[:1])

    def _rows(
        self,
        future: Series,
        names: list[str],
        draws: np.ndarray,
        observed: np.ndarray,
        log_rate_terms: np.ndarray | None,
    ) -> tuple[Block, Block]:
        terms, bands = score_terms(draws, observed, self.levels)
        level, measure = np.array(self.levels)[:, None, None], np.array(names)[:, None]
        forecasts = dict(zip(("value", "lower", "upper"), bands, strict=True)) | {
            "observed": observed
        }
        forecasts = {"year": future.years, "measure": measure, "level": level, **forecasts}
        if log_rate_terms is not None:
            terms, measure = (
                np.concatenate([terms, log_rate_terms], axis=2),
                np.vstack([measure, ["log_rate"]]),
            )
        horizon = future.years + future.cohort * future.ages.labels[-1] - self.origin
        sums = {
            "measure": measure,
            "horizon": horizon,
            "level": level,
            **dict(zip(TERMS, terms, strict=True)),
        }
        return (future, sums), (future, forecasts)

    def _with_noise(
        self, rates: np.ndarray, future: Series, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the rates and measures as they would be observed, with the chance in the counts.

        Log rates are scored only where there were deaths, so for them a path has at least one.
        """
        exposures, random = (
            future.exposures[..., None],
            generator(seed, future, "observation", self.origin),
        )
        deaths = with_poisson_noise(rates * exposures, random)
        measures = measures_as_observed(future, deaths, self.view.infant_rule, self.engine)
        return np.maximum(deaths, 1) / np.where(exposures > 0, exposures, np.nan), measures

    def _with_past_chance(
        self, rates: np.ndarray, past: Series, future: Series
    ) -> tuple[np.ndarray, np.ndarray]:
        """Do the same for rates alone, with the exposures that their past noise implies."""
        past = past if self.open_age is None else past.folded(self.open_age)
        exposures = _implied_exposures(past)[-len(future.ages) :, None]
        counted = replace(future, exposures=exposures + 0 * future.exposures)
        return self._with_noise(rates, counted, self.options.seed)


def _until_data_end(paths: Paths, case: Case) -> Paths:
    """Forecast only the years that are scored, so that no later one makes a case implausible."""
    if case.future.cohort:
        return paths
    return replace(paths, plan=paths.plan.until(int(case.future.years[-1])))


def _implied_exposures(past: Series) -> np.ndarray:
    """Return the exposures by age whose Poisson noise is as large as that of the last years' rates.

    That noise shows in how far each year's rate lies from the mean of its two neighbours. A
    second difference has 1 + 4 + 1 times the variance of one rate.
    """
    recent = past.take_years(np.arange(len(past.years))[-_NOISY_YEARS:])
    cells = np.ma.masked_invalid([recent.deaths / recent.exposures, recent.exposures])
    rates, exposures = cells[0], cells[1].mean(axis=1)
    misses = np.diff(rates, 2) ** 2 * (exposures / rates.mean(axis=1))[:, None] / 6
    return (exposures / np.ma.filled(misses.mean() + 1e-9, 1e-9)).filled(0)


def _on_its_own(past: Series) -> Series:
    """Give rates without counts nominal exposures that do not depend on the later years."""
    if past.counted:
        return past
    rates = past.deaths / past.exposures
    exposures = nominal_exposures(rates, past.ages)
    return replace(past, deaths=rates * exposures, exposures=exposures)
