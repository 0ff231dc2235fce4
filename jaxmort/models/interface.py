"""The earlier home of `jaxmort.Trend`, from which released programs import it."""

from jaxmort.core.forecaster import Trend

__all__ = ["Trend"]
