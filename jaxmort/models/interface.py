"""Where a model of one's own imports `Trend` from, to override `Model.trends`."""

from jaxmort.core.forecaster import Trend

__all__ = ["Trend"]
