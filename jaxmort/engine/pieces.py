"""Finished tasks on disk, so that a run that is killed can go on where it stopped."""

import hmac
import itertools
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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

    The same job makes the same maps in the same order, so the number identifies each.
    """

    def __init__(self, folder: Path, key: bytes) -> None:
        self._stages = (Checkpoint(folder, number, key) for number in itertools.count())

    def next_stage(self) -> Checkpoint:
        return next(self._stages)
