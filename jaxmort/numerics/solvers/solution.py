"""What every solver returns."""

from typing import Any, NamedTuple

from jaxtyping import Array

# The status of a search that has not ended.
RUNNING = -1


class Solution(NamedTuple):
    """`status` is a `Status`. `loss` is the last one that the search saw, and has no derivative."""

    point: Any
    loss: Array
    status: Array
    steps: Array
