"""A folder of results that appears whole or not at all, and never in place of an input."""

import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxmort.errors import JaxmortError, listing

# Lists the files of a run, so that a later one replaces those and nothing else.
MANIFEST = ".jaxmort-files"


def check_folder(
    folder: Path, overwrite: bool, names: Collection[str] = (), inputs: Collection[Path] = ()
) -> None:
    """Raise an error unless files with these `names` can be kept, and all `inputs` spared."""
    existing, place = _nearest_existing(folder), _real(folder)
    if not existing.is_dir():
        raise JaxmortError(f"Cannot write to {folder}: {existing} is a file, not a folder.")
    if not os.access(existing, os.W_OK):
        raise JaxmortError(f"Cannot write to {folder}: no permission for {existing}.")
    earlier = _earlier_results(place)
    refuse_inputs([place / name for name in (MANIFEST, *names, *earlier)], inputs, folder)
    if folders := [name for name in (MANIFEST, *names) if (place / name).is_dir()]:
        raise JaxmortError(
            f"{folder / folders[0]} is a folder, where a result would go. Choose another --out."
        )
    if earlier and not overwrite:
        raise JaxmortError(
            f"{folder} already holds results. Choose another --out, or use --overwrite."
        )
    if not overwrite and (clashes := [name for name in names if os.path.lexists(place / name)]):
        raise JaxmortError(f"{folder} already holds {listing(clashes)}. Use --overwrite.")


def refuse_inputs(doomed: Iterable[Path], inputs: Collection[Path], folder: Path) -> None:
    """Raise an error if a path that a run would remove is an input or a folder above one.

    Files are compared by identity, so a symbolic link, a hard link or another spelling counts.
    """
    identities = {_identity(path) for path in doomed} - {None}
    for path in inputs if identities else ():
        if identities & set(map(_identity, (path, *path.parents, *_real(path).parents))):
            raise JaxmortError(
                f"{path} is an input, and writing to {folder} would replace or delete it. "
                "Choose another --out."
            )


def _identity(path: Path) -> object:
    """Return what all names of one file share, or None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else _real(path)


def _real(path: Path) -> Path:
    """Resolve the links in a path. Before Python 3.13, `Path.resolve` fails on a loop of them."""
    return Path(os.path.realpath(path))


def _nearest_existing(folder: Path) -> Path:
    place = _real(folder)
    return next(path for path in (place, *place.parents) if os.path.lexists(path))


def _earlier_results(folder: Path) -> list[str]:
    if not (folder / MANIFEST).is_file():
        return []
    lines = (folder / MANIFEST).read_text(encoding="utf-8", errors="replace").splitlines()
    return [name for line in lines if (folder / (name := Path(line).name)).is_file()]


def _hidden_folder(parent: Path, purpose: str) -> Path:
    """Make a folder that inherits its parent's access rights.

    On Windows only the owner can open what is made in a folder from `tempfile`, even after it has
    been moved out.
    """
    folder = parent / f".jaxmort-{purpose}-{secrets.token_hex(8)}"
    folder.mkdir()
    return folder


@contextmanager
def _scratch(parent: Path) -> Iterator[Path]:
    """Yield a temporary folder on the file system of `parent`, so that moving is a rename."""
    folder = _hidden_folder(parent, "writing")
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def result_folder(folder: Path, overwrite: bool, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` if the block succeeds."""
    check_folder(folder, overwrite, (), inputs)
    place = _real(folder)
    with _scratch(_nearest_existing(folder)) as scratch:
        yield scratch
        names = sorted(path.name for path in scratch.iterdir())
        check_folder(folder, overwrite, names, inputs)
        (scratch / MANIFEST).write_text("".join(f"{name}\n" for name in names), encoding="utf-8")
        if place.exists():
            _exchange(scratch, place, [MANIFEST, *names])
        else:
            place.parent.mkdir(parents=True, exist_ok=True)
            scratch.rename(place)


def _exchange(scratch: Path, folder: Path, names: Sequence[str]) -> None:
    """Set the earlier results aside and move the new ones in. Any failure undoes both."""
    replaced = dict.fromkeys([*_earlier_results(folder), *names])
    aside = _hidden_folder(folder, "earlier")
    try:
        for name in replaced:
            if os.path.lexists(folder / name):
                (folder / name).replace(aside / name)
        for name in names:
            (scratch / name).replace(folder / name)
    except BaseException:
        while aside.exists():
            # A second Ctrl-C must not leave the folder half restored.
            with suppress(KeyboardInterrupt):
                _restore(scratch, folder, names, aside)
        raise
    shutil.rmtree(aside, ignore_errors=True)


def _restore(scratch: Path, folder: Path, names: Sequence[str], aside: Path) -> None:
    """Undo an exchange from wherever it stopped. This can be repeated if it is interrupted."""
    try:
        for name in names:
            if not (scratch / name).exists():
                (folder / name).replace(scratch / name)
        for path in list(aside.iterdir()):
            path.replace(folder / path.name)
        aside.rmdir()
    except OSError as error:
        raise OSError(
            f"The earlier results could not be put back ({error}). Move the files in {aside} "
            f"to {folder}."
        ) from error


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` if the block succeeds."""
    if path.is_dir() or (path.exists() and not overwrite):
        raise JaxmortError(f"{path} exists. Choose another name, or pass overwrite=True.")
    if not path.absolute().parent.is_dir():
        raise JaxmortError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    with _scratch(path.absolute().parent) as folder:
        yield (scratch := folder / "file")
        scratch.replace(path)
