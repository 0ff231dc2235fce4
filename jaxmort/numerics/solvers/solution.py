"""What every solver returns."""

from typing import Any, NamedTuple

from jaxtyping import Array

# This status marks a search that has not ended. It is negative, unlike every `Status`.
RUNNING = -1


class Solution(NamedTuple):
    """The point at which a solver ended, with its loss, `Status` and number of steps.

    `loss` is the last value that the search saw, and has no derivative.
    """

    point: Any
    loss: Array
    status: Array
    steps: Array
