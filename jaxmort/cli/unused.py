"""Refuse flags that would have no effect."""

import inspect
from typing import Any

from jaxmort.errors import JaxmortError


def refuse_unused(owner: Any, given: dict[str, Any], needs: str) -> None:
    """Raise an error if any value in `given` is not its default.

    `owner` is the command or the class of options that declares them, and `needs` names what
    would give them an effect.
    """
    declared = inspect.signature(owner).parameters
    for name, value in given.items():
        if value != declared[name].default:
            flag = f"--{'no-' * (value is False)}{name.replace('_', '-')}"
            raise JaxmortError(f"{flag} has no effect without {needs}. Add that, or drop {flag}.")
