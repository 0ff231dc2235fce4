"""A folder of results that appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxmort.errors import JaxmortError, listing

# Lists the files of a run, so that a later one replaces those and nothing else.
MANIFEST = ".jaxmort-files"


def check_folder(folder: Path, overwrite: bool) -> None:
    """Fail before any work is done if the results could not be kept."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise JaxmortError(f"Cannot write to {folder}: {existing} is a file, not a folder.")
    if not os.access(existing, os.W_OK):
        raise JaxmortError(f"Cannot write to {folder}: no permission for {existing}.")
    if not overwrite and _earlier_results(folder):
        raise JaxmortError(
            f"{folder} already holds results. Choose another --out, or use --overwrite."
        )


def _earlier_results(folder: Path) -> list[Path]:
    if not (folder / MANIFEST).is_file():
        return []
    names = (folder / MANIFEST).read_text(encoding="utf-8").splitlines()
    return [path for name in names if (path := folder / Path(name).name).is_file()]


@contextmanager
def result_folder(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` if the block succeeds."""
    check_folder(folder, overwrite)
    # On the same file system as the results, so that moving is a rename.
    near = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with tempfile.TemporaryDirectory(prefix=".jaxmort-writing-", dir=near) as temporary:
        scratch = Path(temporary) / "results"
        scratch.mkdir()
        yield scratch
        names = sorted(path.name for path in scratch.iterdir())
        clashes = [name for name in names if (folder / name).exists()]
        if clashes and not overwrite:
            raise JaxmortError(f"{folder} already holds {listing(clashes)}. Use --overwrite.")
        stale = [path for path in _earlier_results(folder) if path.name not in names]
        (scratch / MANIFEST).write_text("".join(f"{name}\n" for name in names), encoding="utf-8")
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(scratch, folder)
            return
        for name in (MANIFEST, *names):
            (scratch / name).replace(folder / name)
        for path in stale:
            path.unlink()


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` if the block succeeds."""
    if path.is_dir() or (path.exists() and not overwrite):
        raise JaxmortError(f"{path} exists. Choose another name, or pass overwrite=True.")
    if not path.absolute().parent.is_dir():
        raise JaxmortError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    with tempfile.TemporaryDirectory(
        prefix=".jaxmort-writing-", dir=path.absolute().parent
    ) as temporary:
        yield (scratch := Path(temporary) / "file")
        scratch.replace(path)
