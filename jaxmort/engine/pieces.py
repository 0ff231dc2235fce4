"""Finished tasks on disk, so that a run that is killed can go on where it stopped."""

import hmac
import itertools
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax

_DIGEST = "sha256"


@dataclass(frozen=True)
class Checkpoint:
    """The results of one `Engine.map`.

    They are Python objects, so each file is signed with the user's secret, and nothing is
    unpickled that this user's own run of the same job did not write. Any other file, a torn one
    included, is simply computed again.
    """

    folder: Path
    number: int
    key: bytes

    def _path(self, index: int) -> Path:
        return self.folder / f"{self.number}-{index}.piece"

    def _signature(self, index: int, content: bytes) -> bytes:
        return hmac.digest(self.key + self._path(index).name.encode(), content, _DIGEST)

    def finished(self, count: int) -> dict[int, Any]:
        """Load the results whose files have a valid signature, by the index of their task."""
        found = {}
        for index in range(count):
            if self._path(index).is_file():
                stored = self._path(index).read_bytes()
                if hmac.compare_digest(stored[:32], self._signature(index, stored[32:])):
                    found[index] = pickle.loads(stored[32:])
        return found

    def keep(self, index: int, result: Any) -> None:
        content, scratch = pickle.dumps(result), self._path(index).with_suffix(".writing")
        scratch.write_bytes(self._signature(index, content) + content)
        scratch.replace(self._path(index))


class Pieces:
    """The checkpoints of one job, which are numbered in the order of its maps.

    Another device or number of cores cuts the same job into other tasks. So a map's work is part
    of its signature, and pieces of other work are computed again.
    """

    def __init__(self, folder: Path, key: bytes) -> None:
        self._folder, self._key, self._numbers = folder, key, itertools.count()

    def next_stage(self, label: str, is_wide: bool, tasks: Sequence[Any]) -> Checkpoint:
        work = repr(
            (label, is_wide, [list(map(_outline, jax.tree.leaves(each))) for each in tasks])
        )
        key = hmac.digest(self._key, work.encode(), _DIGEST)
        return Checkpoint(self._folder, next(self._numbers), key)


def _outline(part: Any) -> Any:
    """Describe a part of a task by what tells how much of the job it holds."""
    return part if isinstance(part, int | range | slice) else getattr(part, "shape", None)
