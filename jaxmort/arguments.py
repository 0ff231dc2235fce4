"""Keyword arguments that default to those of an earlier call."""

from collections.abc import Iterable, Mapping
from typing import Any


class _Same:
    def __repr__(self) -> str:
        return "<as before>"


# None cannot say this: `extend_to=None` undoes an extension, and `client=None` leaves a cluster.
SAME: Any = _Same()


def chosen(arguments: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Those of a call's arguments that have one of the names, and were not left as before."""
    return {name: arguments[name] for name in names if arguments.get(name, SAME) is not SAME}
