"""The assumptions of a forecast that a calibration frees, as one vector that starts at zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxmort.core.model import Model
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, require_choice
from jaxmort.forecasting.paths import Paths
from jaxmort.forecasting.simulator import Adjustment
from jaxmort.models.continuous_options import continuous_options, is_share, with_continuous_options
from jaxmort.numerics.arrays import array_module

# In standard deviations of a year's shock. A past drift is seldom above two.
LARGEST_PRICE_OF_RISK = 5.0
# The factors by which the volatility, and a positive option, can move either way.
_VOLATILITY_REACH, _OPTION_REACH = 20.0, 1e6
# A share stays this far inside its range, at whose ends a model may lose a year or its rank.
_SHARE_MARGIN = 1e-6
_OF_NOISE = ("drift", "volatility")


def require_free(names: Sequence[str], paths: Paths, engine: Engine) -> None:
    """Raise a `JaxmortError` unless all these assumptions can be freed in this forecast."""
    model, options = paths.model, continuous_options(paths.model)
    for name in names or [""]:
        if options.get(name) == []:
            raise JaxmortError(
                f"To free {name}, give the model a value to start from, as in "
                f"jaxmort.model({model.name!r}, {name}=...)."
            )
        require_choice("assumption of the forecast", name, [*_OF_NOISE, *options])
    if set(names) & set(_OF_NOISE) and paths.plan.forecaster.resample:
        raise JaxmortError("Calibrating drift or volatility needs innovations='normal'.")
    if "drift" in names and not paths.drift_count(engine):
        raise JaxmortError(
            f"This forecast of {model.name} has no drift. Use its default time_series."
        )
    if set(names) - set(_OF_NOISE) and paths.posterior is not None:
        raise JaxmortError("A model's options can be freed in a fit's forecast, not a posterior's.")


class _Coordinates(NamedTuple):
    """A part of the vector. Its values are `start + x`, or `start exp(x)` if it is `logged`."""

    name: str
    # The position of the series whose noise it changes. None for an option of the model.
    series: int | None
    start: np.ndarray
    logged: bool
    lower: Any
    upper: Any


@dataclass(frozen=True)
class Assumptions:
    """A model's options are shared by all the series. Each has its own drift and volatility."""

    model: Model
    parts: tuple[_Coordinates, ...]

    @classmethod
    def of(cls, names: Sequence[str], paths: dict[int, Paths], engine: Engine) -> "Assumptions":
        model, parts = next(iter(paths.values())).model, []
        for name, arrays in continuous_options(model).items():
            for start in map(np.asarray, arrays) if name in names else ():
                if is_share(model, name):
                    ends = (
                        np.minimum(_SHARE_MARGIN - start, 0),
                        np.maximum(1 - _SHARE_MARGIN - start, 0),
                    )
                else:
                    ends = -np.log(_OPTION_REACH), np.log(_OPTION_REACH)
                parts.append(_Coordinates(name, None, start, not is_share(model, name), *ends))
        for index, each in paths.items():
            before = _padded(each.adjustment or Adjustment(), each.drift_count(engine))
            if "drift" in names:
                ends = tuple(
                    side * LARGEST_PRICE_OF_RISK - before.price_of_risk for side in (-1, 1)
                )
                parts.append(
                    _Coordinates("price_of_risk", index, before.price_of_risk, False, *ends)
                )
            if "volatility" in names:
                start, reach = np.asarray(before.volatility), np.log(_VOLATILITY_REACH)
                parts.append(_Coordinates("volatility", index, start, True, -reach, reach))
        return cls(model, tuple(parts))

    @property
    def bounds(self) -> np.ndarray:
        """The lower and the upper bound of each coordinate, in two rows."""
        ends = [np.broadcast_arrays(part.lower, part.upper, part.start)[:2] for part in self.parts]
        return np.hstack([np.reshape(each, (2, -1)) for each in ends])

    @property
    def has_options(self) -> bool:
        return any(part.series is None for part in self.parts)

    def values(self, point: Any) -> list[tuple[_Coordinates, Any]]:
        xp, ends = array_module(point), np.cumsum([part.start.size for part in self.parts])
        moves = [
            point[end - part.start.size : end].reshape(part.start.shape)
            for part, end in zip(self.parts, ends, strict=True)
        ]
        return [
            (part, xp.asarray(part.start * xp.exp(move) if part.logged else part.start + move))
            for part, move in zip(self.parts, moves, strict=True)
        ]

    def model_at(self, point: Any) -> Model:
        freed = [(part.name, value) for part, value in self.values(point) if part.series is None]
        return with_continuous_options(self.model, list(dict(freed)), [value for _, value in freed])

    def adjustment_at(
        self, point: Any, series: int, before: Adjustment | None
    ) -> Adjustment | None:
        freed = {part.name: value for part, value in self.values(point) if part.series == series}
        return (before or Adjustment())._replace(**freed) if freed else before


def _padded(adjustment: Adjustment, count: int) -> Adjustment:
    prices = adjustment.price_of_risk
    return adjustment._replace(price_of_risk=np.pad(prices, (0, count - len(prices))))
