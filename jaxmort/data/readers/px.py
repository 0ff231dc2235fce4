"""PC-Axis files, as PxWeb serves them."""

import itertools
import math
import re

import pandas as pd

from jaxmort.data.readers.options import require_few_cells
from jaxmort.data.readers.sheet import Sheet
from jaxmort.errors import JaxmortError

_KEYWORD = re.compile(r'^([A-Z-]+)(?:\("([^"]*)"\))?\s*=((?:"[^"]*"|[^";])*);', re.MULTILINE)


def is_px(text: str) -> bool:
    return text.startswith(("CHARSET=", "AXIS-VERSION=")) or bool(
        re.match(r'[A-Z-]+="', text) and "\nDATA=" in text
    )


def px_sheet(text: str, source: str, label: str) -> Sheet:
    """In the file's first language. The last dimension varies fastest."""
    head, _, body = text.partition("\nDATA=")
    entries = {
        (keyword, of): re.findall(r'"([^"]*)"', value)
        for keyword, of, value in _KEYWORD.findall(head)
    }
    names = [*entries.get(("STUB", ""), ()), *entries.get(("HEADING", ""), ())]
    labels = [entries.get(("VALUES", name), []) for name in names]
    require_few_cells(size := math.prod(map(len, labels)), source)
    cells = re.findall(r'[^\s",;]+', body)
    if not names or not size or len(cells) != size:
        raise JaxmortError(
            f"{source} is a PC-Axis file with {len(cells)} values for {size} cells. Download it "
            "again, or as CSV."
        )
    frame = pd.DataFrame(itertools.product(*labels), columns=names).assign(value=cells)
    described = (entries.get((keyword, ""), []) for keyword in ("CONTENTS", "TITLE", "UNITS"))
    return Sheet(frame, source, label, " ".join(itertools.chain(*described)))
