"""PC-Axis files, as PxWeb serves them."""

import codecs
import itertools
import math
import re

import pandas as pd

from jaxmort.data.readers.options import require_few_cells
from jaxmort.data.readers.sheet import Sheet, named_sheet
from jaxmort.errors import JaxmortError

_KEYWORD = re.compile(r'^([A-Z-]+)(?:\("([^"]*)"\))?\s*=((?:"[^"]*"|[^";])*);', re.MULTILINE)
Entries = dict[tuple[str, str], list[str]]


def is_px(text: str) -> bool:
    return text.startswith(("CHARSET=", "AXIS-VERSION=")) or bool(
        re.match(r'[A-Z-]+="', text) and "\nDATA=" in text
    )


def code_page(content: bytes) -> str | None:
    """Return the encoding that a PC-Axis file declares, unless it was saved again as UTF-8."""
    declared = re.search(rb'^CODEPAGE\s*=\s*"([\w-]+)"', content[:4096], re.MULTILINE)
    if declared is None:
        return None
    try:
        content.decode()
    except UnicodeError:
        try:
            return codecs.lookup(declared[1].decode()).name
        except LookupError:
            pass
    return None


def px_sheet(text: str, source: str, label: str) -> Sheet:
    """Read the table in the file's first language. The last dimension varies fastest."""
    head, _, body = text.partition("\nDATA=")
    # A text that is continued on the next line has no comma between its quoted parts.
    entries = {
        (keyword, of): re.findall(r'"([^"]*)"', re.sub(r'"\s*\n\s*"', "", value)) or [value.strip()]
        for keyword, of, value in _KEYWORD.findall(head)
    }
    stub = entries.get(("STUB", ""), [])
    names = [*stub, *entries.get(("HEADING", ""), ())]
    labels = [entries.get(("VALUES", name), []) for name in names]
    require_few_cells(size := math.prod(map(len, labels)), source)
    if size and any(keyword == "KEYS" for keyword, _ in entries):
        cells = _keyed_cells(body, entries, stub, math.prod(map(len, labels[len(stub) :])))
    else:
        cells = re.findall(r'[^\s",;]+', body)
    if not names or not size or len(cells) != size:
        raise JaxmortError(
            f"{source} is a PC-Axis file with {len(cells)} values for {size} cells. Download it "
            "again, or as CSV."
        )
    rows = [(*row, cell) for row, cell in zip(itertools.product(*labels), cells, strict=True)]
    described = (entries.get((keyword, ""), []) for keyword in ("CONTENTS", "TITLE", "UNITS"))
    frame = pd.DataFrame(rows, columns=[*names, "value"])
    return named_sheet(frame, source, label, " ".join(itertools.chain(*described)))


def _keyed_cells(body: str, entries: Entries, stub: list[str], across: int) -> list[str]:
    """Read rows that begin with their values or codes. A row that is left out is all zeros."""
    tokens = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s",;]+)', body)]
    length = len(stub) + across
    rows = {
        tuple(tokens[at : at + len(stub)]): tokens[at + len(stub) : at + length]
        for at in range(0, len(tokens), length)
    }
    keys = [entries.get((entries.get(("KEYS", name), ["VALUES"])[0], name), []) for name in stub]
    cells = [cell for key in itertools.product(*keys) for cell in rows.pop(key, ["0"] * across)]
    # A row with an unknown key makes the count wrong, which the caller reports.
    return cells + [cell for row in rows.values() for cell in row]
