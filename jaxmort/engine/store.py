"""The folder of stored programs. They are code, so each is verified before it is opened."""

import functools
import hashlib
import os
import re
import stat
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from jaxmort.errors import JaxmortError, warn

FOLDER_VARIABLE, LIMIT_VARIABLE = "JAXMORT_CACHE", "JAXMORT_CACHE_LIMIT"
_OFF = ("off", "0", "none", "false")
# The default limit on the store's size, in megabytes, which keeps it from filling a disk.
_USUAL_MEGABYTES = 500.0
_OURS = re.compile(r"[0-9a-f]{64}[.\w]*\.program")
_CHECKSUM = hashlib.sha256().digest_size


def usual_folder() -> Path:
    return platformdirs.user_cache_path("jaxmort")


def chosen_folder() -> Path | None:
    """Return the store's folder, or None if the user has switched the store off."""
    given = os.environ.get(FOLDER_VARIABLE, "")
    if given.lower() in _OFF:
        return None
    return Path(given).expanduser() if given else usual_folder()


def size_limit() -> float:
    """Return the limit on the store's size, in bytes."""
    given = os.environ.get(LIMIT_VARIABLE) or _USUAL_MEGABYTES
    with suppress(ValueError):
        if float(given) >= 0:
            return 1e6 * float(given)
    raise JaxmortError(f"{LIMIT_VARIABLE} is a number of megabytes, not {given!r}.")


def is_private(status: os.stat_result) -> bool:
    """Tell whether only this user can write the file. On Windows, profiles count as private."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def private_folder(folder: Path | None) -> Path | None:
    """Create the folder if need be and return it, or None if that fails or others can write it."""
    if folder is None:
        return None
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if is_private(folder.stat()):
            return folder
    except OSError:
        return None
    _warn_once(folder)
    return None


@functools.cache
def _warn_once(folder: Path) -> None:
    warn(
        f"Other users can write to {folder}, so jaxmort keeps no programs there. Set "
        f"{FOLDER_VARIABLE} to a folder that is yours alone, or to off."
    )


def read_private(path: Path) -> bytes | None:
    """Return a file's content, or None if it is unreadable or others can write it."""
    try:
        with path.open("rb") as file:
            return file.read() if is_private(os.fstat(file.fileno())) else None
    except OSError:
        return None


def write_whole(path: Path, content: bytes) -> bool:
    """Write a file atomically, and return False if that fails, as on a full or read-only disk."""
    try:
        handle, scratch = tempfile.mkstemp(path.suffix, f"{path.stem}.", path.parent)
    except OSError:
        return False
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        Path(scratch).replace(path)
    except OSError:
        with suppress(OSError):
            Path(scratch).unlink()
        return False
    return True


@dataclass(frozen=True)
class Store:
    """A folder of programs with checksums, from which the least recently used are removed."""

    folder: Path

    @classmethod
    def open(cls) -> "Store | None":
        folder = private_folder(chosen_folder())
        return None if folder is None else cls(folder)

    def read(self, name: str) -> bytes | None:
        """Return an entry's content, or None if it is absent, damaged or another entry's."""
        stored = read_private(path := self.folder / f"{name}.program") or b""
        if stored[:_CHECKSUM] != _checksum(name, stored[_CHECKSUM:]):
            return None
        with suppress(OSError):
            os.utime(path)
        return stored[_CHECKSUM:]

    def write(self, name: str, content: bytes) -> None:
        limit = size_limit()
        if len(content) < limit:
            write_whole(self.folder / f"{name}.program", _checksum(name, content) + content)
        self.shrink(limit)

    def entries(self) -> list[tuple[Path, int]]:
        """List the stored files with their sizes in bytes, the most recently used first."""
        found = []
        for path in self.folder.glob("*.program"):
            with suppress(OSError):
                if _OURS.fullmatch(path.name):
                    found.append((path, path.stat()))
        found.sort(key=lambda entry: -entry[1].st_mtime)
        return [(path, status.st_size) for path, status in found]

    def shrink(self, limit: float) -> None:
        """Delete the least recently used entries until the rest take at most `limit` bytes."""
        total = 0
        for path, size in self.entries():
            total += size
            if total > limit or not limit:
                with suppress(OSError):
                    path.unlink()


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()
