"""Find the files behind a path (a file, a folder or a zip) and decode them."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import Any

from jaxmort.data.readers.options import option
from jaxmort.errors import JaxmortError, warn

MAX_FILE_BYTES = 2 * 1024**3
MAX_UNPACKED_BYTES = 20 * 1024**3
# Stands for the content of a partitioned dataset, which Arrow reads from its folder.
PARQUET_FOLDER = b"PAR1/"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ": lzma}
_COMPRESSED |= {b"BZh%d" % level: bz2 for level in range(1, 10)}


@dataclass(frozen=True)
class Source:
    """A file that has not been opened yet. `named` is false if it was found in a folder or zip."""

    name: str
    path: PurePath
    size: int
    load: Callable[[], bytes]
    named: bool

    def content(self) -> bytes:
        if self.size > MAX_FILE_BYTES:
            raise JaxmortError(f"{self.name} is over the limit of {MAX_FILE_BYTES >> 30} GiB.")
        try:
            return self._unpacked(self.load())
        except (
            OSError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
            lzma.LZMAError,
        ) as error:
            raise JaxmortError(f"{self.name} cannot be read: {error}.") from None

    def _unpacked(self, content: bytes) -> bytes:
        packer = next(
            (each for magic, each in _COMPRESSED.items() if content.startswith(magic)), None
        )
        if packer is None:
            return content
        with packer.open(io.BytesIO(content)) as file:
            # Measured before any of it is kept.
            while file.read(1 << 24):
                if file.tell() > MAX_FILE_BYTES // 2:
                    raise JaxmortError(f"{self.name} unpacks to over the limit of 1 GiB.")
        return packer.decompress(content)

    @property
    def inner_path(self) -> PurePath:
        """Return the path without the suffix of a compressor, such as .gz."""
        return (
            self.path.with_suffix("") if self.path.suffix in (".gz", ".bz2", ".xz") else self.path
        )


def unzipped(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Read a member, but never more than the size that the zip states for it."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile("it is packed by an unusual method; unpack it first")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def find_sources(path: Path, open_files: ExitStack) -> Iterator[Source]:
    if path.is_dir() and any(path.glob("*=*/**/*.parquet")):
        yield Source(str(path), path.absolute(), 0, lambda: PARQUET_FOLDER, True)
    elif path.is_dir():
        for file in sorted(path.rglob("*")):
            if file.is_file() and not _hidden(file.relative_to(path)):
                yield Source(str(file), file, file.stat().st_size, file.read_bytes, False)
    elif not path.exists():
        raise JaxmortError(f"{path} does not exist.")
    elif path.suffix.lower() == ".zip":
        yield from _zip_members(path, open_files)
    else:
        yield Source(str(path), path.absolute(), path.stat().st_size, path.read_bytes, True)


def _hidden(path: PurePath) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) for part in path.parts)


def _zip_members(path: Path, open_files: ExitStack) -> Iterator[Source]:
    try:
        archive = open_files.enter_context(zipfile.ZipFile(path))
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        with path.open("rb") as file:
            _refuse_html(file.read(1024).decode("latin-1"), str(path))
        raise JaxmortError(f"{path} is not a zip file, or is damaged. Download it again.") from None
    members = sorted(archive.infolist(), key=lambda member: member.filename)
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise JaxmortError(f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES >> 30} GiB.")
    for member in members:
        inner = PurePosixPath(member.filename.replace("\\", "/"))
        if not member.is_dir() and not _hidden(inner):
            load = partial(unzipped, archive, member)
            yield Source(f"{path}:{inner}", inner, member.file_size, load, False)


def decode(content: bytes, name: str, encoding: str | None) -> str:
    """Return the text with Unix line ends, whichever way it was saved."""
    try:
        text = content.decode(encoding or _marked_encoding(content))
    except (UnicodeError, LookupError):
        if encoding:
            raise JaxmortError(f"{name} is not in the encoding {encoding}.") from None
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            warn(
                f"{name} is not UTF-8 and was read as Windows-1252. If names look wrong, give "
                f"its code page, as in {option('encoding', 'cp1250')}."
            )
    if "\0" in text:
        raise JaxmortError(f"{name} is a binary file, not a table of text.")
    if not text or text.isspace():
        raise JaxmortError(f"{name} is empty.")
    _refuse_html(text, name)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _marked_encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = content[:200]
    if head[1::2].count(0) > len(head) // 3:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) // 3 else "utf-8-sig"


def _refuse_html(text: str, name: str) -> None:
    """Refuse HTML and XML, and say what the file seems to be."""
    head = text[:2048].lstrip().lower()
    if not head.startswith("<") or head[1:2].isdigit():
        return
    if "<html" in head or head.startswith(("<!doctype", "<head", "<!--")):
        raise JaxmortError(
            f"{name}: this is an HTML page, not data. It may be a login page: sign in and "
            "download the file again."
        )
    if "office:spreadsheet" in head:
        raise JaxmortError(f"{name} is an Excel 2003 XML workbook. Open it and save it as .xlsx.")
    if head.startswith(("<?xml", "<xtbml")):
        kind = "a table in the Society of Actuaries' XTbML" if "<xtbml" in head else "an XML file"
        raise JaxmortError(f"{name} is {kind}. Download the table as CSV instead.")
