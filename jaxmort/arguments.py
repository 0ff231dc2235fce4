"""Keyword arguments that default to those of an earlier call."""

from collections.abc import Mapping
from typing import Any


class _Same:
    def __repr__(self) -> str:
        return "<as before>"


# None cannot say this: `extend_to=None` undoes an extension, and `client=None` leaves a cluster.
SAME: Any = _Same()


def without_unchanged(options: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the options that a call left as they were before."""
    return {name: value for name, value in options.items() if value is not SAME}
