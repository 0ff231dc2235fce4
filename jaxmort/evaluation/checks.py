"""Signs that a forecast should not be believed, for any model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from jaxmort.ages import Ages
from jaxmort.data.series import Series
from jaxmort.demography.improvement import years_lived
from jaxmort.forecasting.plan import Plan
from jaxmort.forecasting.plausibility import HIGHEST_RATE, LOWEST_RATE, Finding
from jaxmort.inference.bands import Band
from jaxmort.numerics.status import Status, status_words

# Older ages have too few deaths for their rates to be judged.
_OLDEST = 100
# Within these ages, no younger age should come to have this multiple of an older one's rate.
_ADULT_AGES, _LARGEST_FALL = (40, 95), 1.5
# In years of life expectancy.
_LARGEST_JUMP, _LEAST_GAIN, _FASTEST_GAIN = 1.0, 0.5, 0.5
# In years of life expectancy. A smaller loss is within the range of an ordinary bad winter.
_NOTABLE_LOSS = 0.3
# The widths of an 80% interval in years: the most, and the least for each root of a year ahead.
_WIDEST, _NARROWEST = 20.0, 0.02
# How far ahead a year of data may reach, and the yearly deaths below which a trend is mostly noise.
_STEPS_A_YEAR_OF_DATA, _FEWEST_DEATHS = 3, 500
# Ten ages in old age are judged together, by the mean of their log rates.
_OLD_AGES = (70, 80, 90)
# By years: the largest fall in log rates at ages 80-89 that an HMD population had within 1950-2019,
# rounded up. Japanese women hold most of these records. Beyond 60 years, 1.5% a year is added.
_RECORD_FALLS = {10: 0.45, 20: 0.7, 30: 1.0, 40: 1.2, 50: 1.35, 60: 1.45, 560: 8.95}
# A rise in old age that counts, and the fall before it, both in logarithms.
_NOTABLE_RISE, _NOTABLE_FALL = 0.2, 0.1


@dataclass(frozen=True)
class Evidence:
    """One series' fit and forecast, with rates on the fitted ages."""

    plan: Plan
    trend_years: int
    years: np.ndarray
    # Of the first and the last year alone, since few checks need more.
    rates: Band
    measures: Band
    # Computes the median rates of every year.
    all_rates: Callable[[], np.ndarray]
    level: float
    paths: int
    # The forecaster's own doubt about its reference, if it has any.
    doubt: str
    # The hard checks that it has failed.
    failures: tuple[Finding, ...]

    @property
    def series(self) -> Series:
        return self.plan.series

    @cached_property
    def used(self) -> np.ndarray:
        return self.plan.used

    @cached_property
    def past(self) -> np.ndarray:
        return _years_lived(self.past_rates, self.series.ages)

    @cached_property
    def past_rates(self) -> np.ndarray:
        """The rates in the trend's years: observed, with fitted ones in the thin cells."""
        series, fitted = self.series, np.exp(self.plan.estimate.log_rates)
        enough = series.observed & (series.exposures * fitted >= 1)
        rates = np.where(enough, series.deaths / np.where(enough, series.exposures, 1), fitted)
        return rates[:, self.used]

    @cached_property
    def future(self) -> np.ndarray:
        return _years_lived(self.rates.centre, self.series.ages)

    @property
    def has_failed(self) -> bool:
        return not self.used.any() or bool(np.isnan(self.rates.centre).all())

    @property
    def origin(self) -> int:
        return self.series.years[self.used][-1]

    @property
    def past_pace(self) -> float:
        return (self.past[-1] - self.past[0]) / max(np.ptp(self.series.years[self.used]), 1)


def findings(evidence: Evidence, women: Evidence | None) -> list[Finding]:
    """Check one series. For men, `women` is the forecast of their population's women, if any."""
    if evidence.failures:
        return list(evidence.failures)
    if evidence.has_failed:
        return [Finding("failed", evidence.years[0], np.nan, "There is no forecast: see status().")]
    with np.errstate(all="ignore"):
        found = [finding for check in _CHECKS for finding in check(evidence)]
        if not any(finding.check in ("reversal", "decline", "pace") for finding in found):
            found += _old_age(evidence)
        return [*found, *(_sexes(evidence, women) if women and not women.has_failed else ())]


def _years_lived(rates: np.ndarray, ages: Ages) -> np.ndarray:
    """Return life expectancy within the ages, so that no closing of the table comes into it."""
    return years_lived(rates, ages).sum(axis=0)


def _trend(e: Evidence) -> Iterator[Finding]:
    """Find a life expectancy that turns round, falls, or rises faster than is ever sustained."""
    years, gain, before = e.years[-1] - e.origin, e.future[-1] - e.past[-1], e.past[-1] - e.past[0]
    if years < 10:
        # The published measure, since the closing of the table can add to a fall.
        if (change := np.diff(e.measures.centre[0, [0, -1]])[0]) < -_LARGEST_JUMP:
            yield Finding(
                "decline", e.years[-1], change, f"Life expectancy falls by {-change:.1f} years."
            )
        return
    if before > _LEAST_GAIN and gain < 0.1 * e.past_pace * years * (years >= 30):
        text = f"Life expectancy gained {before:.1f} years, but now changes by {gain:+.1f}."
        yield Finding("reversal", e.years[-1], gain, text)
    elif gain < -_LEAST_GAIN:
        yield Finding("decline", e.years[-1], gain, f"Life expectancy falls by {-gain:.1f} years.")
    elif gain > _FASTEST_GAIN * max(years, 20):
        text = f"Life expectancy gains {gain:.1f} years in {years}, which is hardly ever sustained."
        yield Finding("pace", e.years[-1], gain, text)


def _old_age(e: Evidence) -> Iterator[Finding]:
    """Find what life expectancy hides, since it weighs the younger ages more."""
    ages, years = e.series.ages, e.years[-1] - e.years[0]
    fitted = np.asarray(e.plan.estimate.log_rates)[:, e.used]
    for first in _OLD_AGES if years >= 10 else ():
        rows = (ages.starts >= first) & (ages.starts < first + 10)
        if ages.widths[rows].sum() < 5:
            continue
        change = np.log(e.rates.centre[rows, -1] / e.rates.centre[rows, 0]).mean()
        before = (fitted[rows, -1] - fitted[rows, 0]).mean()
        where = f"at ages {first}-{first + 9}"
        if change > _NOTABLE_RISE and before < -_NOTABLE_FALL:
            text = f"The rates {where} have fallen, but now rise by {np.expm1(change):.0%}."
            yield Finding("reversal", e.years[-1], np.expm1(change), text)
            return
        if first >= 80 and -change > np.interp(
            years, list(_RECORD_FALLS), list(_RECORD_FALLS.values())
        ):
            pace = -np.expm1(change / years)
            text = (
                f"The rates {where} fall by {pace:.1%} a year for {years} years, which no "
                "population has sustained."
            )
            yield Finding("old_age_pace", e.years[-1], pace, text)
            return


def _sexes(men: Evidence, women: Evidence) -> Iterator[Finding]:
    """Find men who come to outlive the women of their population."""
    if men.series.ages != women.series.ages or men.years[-1] != women.years[-1]:
        return
    before = men.past[-10:].mean() - women.past[-10:].mean()
    yield from sex_crossover(men.years[-1], before, (men.future - women.future)[-1])


def sex_crossover(year: int, before: float, lead: float) -> Iterator[Finding]:
    """Find a `lead` of men's life expectancy over women's that they did not have `before`."""
    if before < 0 < lead:
        text = f"Men come to outlive women, by {lead:.1f} years. A joint model keeps a gap."
        yield Finding("sex_crossover", year, lead, text)


def _jump_off(e: Evidence) -> Iterator[Finding]:
    """Find a forecast that does not start where the data end, or that starts from a shock."""
    last = e.plan.jump_off
    if e.series.years[last] != e.origin:
        return
    jump = e.future[0] - e.past[-1] - e.past_pace * e.series.step
    if abs(jump) > max(_LARGEST_JUMP, 3 * np.diff(e.past[-30:]).std()):
        advice = " Try jump_off='smoothed'." * (e.plan.start == "fitted")
        text = f"Life expectancy jumps by {jump:+.1f} years.{advice}"
        yield Finding("jump", e.years[0], jump, text)
    calm = ~e.plan.suspected[e.used]
    if calm.any() and e.past[calm][-1] - e.past[-1] > _NOTABLE_LOSS:
        text = f"The forecast starts from a shock, in {e.origin}. Try shock_years='auto'."
        yield Finding("shock", e.origin, np.nan, text)


def _rates(e: Evidence) -> Iterator[Finding]:
    """Find rates that no population has, or that fall with adult age."""
    ages, rates = e.series.ages, e.rates.centre

    def impossible(rates: np.ndarray) -> np.ndarray:
        possible = (rates > LOWEST_RATE) & (rates < HIGHEST_RATE)
        return ~possible & (ages.starts <= _OLDEST)[:, None]

    if impossible(rates).any():
        every_year = e.all_rates()
        year, age = np.argwhere(impossible(every_year).T)[0]
        text = f"The rate at age {ages.labels[age]} reaches {every_year[age, year]:.2g}."
        yield Finding("impossible_rate", e.years[year], every_year[age, year], text)
    adult = (ages.starts >= _ADULT_AGES[0]) & (ages.starts <= _ADULT_AGES[1])
    falls = np.maximum.accumulate(rates[adult]) / rates[adult]
    if adult.any() and falls[:, -1].max() > _LARGEST_FALL * falls[:, 0].max():
        age, fall = ages.labels[adult][falls[:, -1].argmax()], falls[:, -1].max()
        text = f"A younger adult age has {fall:.1f} times the rate of age {age}."
        yield Finding("falling_with_age", e.years[-1], fall, text)


def _intervals(e: Evidence) -> Iterator[Finding]:
    """Find an interval for life expectancy that is too wide or too narrow to believe."""
    _, lower, upper = (each[0, -1] for each in e.measures)
    if np.isnan(upper - lower):
        _, upper, lower = (_years_lived(each[:, -1:], e.series.ages)[0] for each in e.rates)
    # As an 80% interval, and for a whole life.
    usual = NormalDist().inv_cdf(0.9) / NormalDist().inv_cdf((1 + e.level) / 2)
    width, years = upper - lower, e.years[-1] - e.origin
    text = f"The interval for life expectancy is {width:.2g} years wide."
    if width * usual > _WIDEST:
        yield Finding("wide_interval", e.years[-1], width, text)
    narrowest = _NARROWEST * np.sqrt(years) * e.past[-1] / 80
    if width * usual < narrowest and e.paths >= 20 and not e.plan.options.fixed:
        yield Finding("narrow_interval", e.years[-1], width, text)


def _data(e: Evidence) -> Iterator[Finding]:
    """Find a forecast that rests on too few years or deaths, or on a doubtful fit."""
    count, deaths = e.trend_years, np.nansum(e.series.deaths[:, e.used], axis=0).mean()
    if len(e.years) > _STEPS_A_YEAR_OF_DATA * count:
        text = f"A trend from {count} {e.series.time_name}s is carried {len(e.years)} ahead."
        yield Finding("few_years", e.years[-1], count, text)
    if deaths < _FEWEST_DEATHS and e.series.counted:
        text = f"With {deaths:.0f} deaths a {e.series.time_name}, the trend may be mostly noise."
        yield Finding("few_deaths", e.origin, deaths, text)
    if e.doubt:
        yield Finding("reference", e.origin, np.nan, e.doubt)
    status = np.broadcast_to(e.plan.estimate.status, e.used.shape)[e.used][-1]
    if status > Status.AT_BOUNDARY:
        yield Finding("flagged_fit", e.origin, np.nan, f"The fit is {status_words(status)}.")


_CHECKS = (_trend, _jump_off, _rates, _intervals, _data)
