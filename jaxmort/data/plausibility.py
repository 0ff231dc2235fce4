"""Rates that no human population has, and what usually lies behind them."""

from typing import NamedTuple

from jaxmort.data.series import Series

# Ages from and before, and their pooled rate: too low, too high, and beyond doubt too high.
_BANDS = ((5, 60, 1e-6, 0.1, 0.3), (60, 90, 5e-4, 0.5, 1.5))
_LEAST_AGES = 4


class Fault(NamedTuple):
    message: str
    certain: bool


def impossibility(series: Series) -> Fault | None:
    starts = series.ages.starts
    for first, end, lowest, highest, absurd in _BANDS:
        inside = (starts >= first) & (starts < end)
        cells = series.observed & inside[:, None]
        if inside.sum() < _LEAST_AGES or not cells.any():
            continue
        deaths, exposure = series.deaths[cells].sum(), series.exposures[cells].sum()
        rate = deaths / exposure
        found = f"the death rate of {series.name} at ages {first}-{end - 1} comes to {rate:.2g}"
        if rate > highest:
            return Fault(
                f"{found}, which is impossibly high. Are deaths and exposures swapped, the "
                "exposures in thousands, or the rates per 1,000 (rate_per=1000, --rate-per 1000)?",
                rate > absurd,
            )
        if (deaths + 3) / exposure < lowest and deaths > 0:
            return Fault(
                f"{found}, which is impossibly low for all causes of death. Are the deaths in "
                "thousands, rates in place of counts, or is a dot a thousands separator?",
                False,
            )
    return None
