"""Write what the manual computes: the worked analyses' output and figures, and the catalogue.

`python -m tools.manual` rewrites them in docs/. With `--check` it changes nothing, and fails if any
is stale.
"""

import contextlib
import inspect
import io
import json
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import jaxmort as jm
from jaxmort.models.registry import guide, option_names

DOCS = Path(__file__).parents[1] / "docs"
# A block of code, and the output and the figure that an earlier run has put below it.
_BLOCK = re.compile(r"(```python\n(.*?)```)(?:\n\n```text\n.*?```)?(?:\n\n!\[.*?\))?", re.DOTALL)
_CATALOGUE = re.compile(r"(?<=<!-- catalogue -->\n).*", re.DOTALL)


def executed(page: Path) -> tuple[str, dict[Path, Figure]]:
    """Return the page with each block's warnings, output and `figure` below it, and the figures."""
    variables: dict[str, Any] = {}
    figures: dict[Path, Figure] = {}

    def run(block: re.Match[str]) -> str:
        with (
            contextlib.redirect_stdout(io.StringIO()) as printed,
            warnings.catch_warnings(record=True) as warned,
        ):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", jm.JaxmortWarning)
            exec(block[2], variables)
        messages = dict.fromkeys(f"Warning: {each.message}\n" for each in warned)
        output = re.sub(r" +\n", "\n", "".join(messages) + printed.getvalue())
        parts = [block[1], *[f"```text\n{output}```"] * bool(output)]
        if isinstance(figure := variables.pop("figure", None), Figure):
            path = page.with_name(f"{page.stem}-{len(figures) + 1}.png")
            figures[path] = figure
            parts.append(f"![The figure that the code above draws]({path.name})")
        return "\n\n".join(parts)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return _BLOCK.sub(run, page.read_text("utf-8")), figures


def catalogue() -> Iterator[str]:
    for purpose, entries in guide().items():
        yield f"## {purpose}"
        for name, entry in entries.items():
            yield from (f"### {name}", inspect.getdoc(type(jm.model(name))) or "", entry["caution"])
            if options := option_names(name):
                yield f"Options: {', '.join(f'`{option}`' for option in options)}."
            if "paper" in entry:
                doi = entry.get("doi")
                link = f", [doi:{doi}](<https://doi.org/{doi}>)" if doi else ""
                yield f"Source: {entry['paper']}{link}."


def contents(figure: Figure) -> dict[str, list[Any]]:
    """Sum up what a figure shows. Its pixels would differ with the fonts and with Matplotlib."""
    words, numbers = [figure.get_suptitle()], []
    for panel in figure.axes:
        words += [panel.get_title(), panel.get_xlabel(), panel.get_ylabel()]
        numbers += [*panel.dataLim.bounds, *(np.nansum(line.get_xydata()) for line in panel.lines)]
    return {"words": words, "numbers": np.nan_to_num(numbers, posinf=0, neginf=0).tolist()}


def is_current(path: Path, figure: Figure) -> bool:
    if not path.is_file():
        return False
    with Image.open(path) as image:
        before, now = json.loads(image.info["Description"]), contents(figure)
    is_alike = before["words"] == now["words"] and len(before["numbers"]) == len(now["numbers"])
    return is_alike and np.allclose(before["numbers"], now["numbers"], rtol=1e-5)


def refresh(docs: Path, write: bool) -> list[Path]:
    """Return the files that are stale, and bring them up to date if told to `write`."""
    page, entries = docs / "catalogue.md", "\n" + "\n\n".join(catalogue()) + "\n"
    texts = {page: _CATALOGUE.sub(lambda _: entries, page.read_text("utf-8"), count=1)}
    figures: dict[Path, Figure] = {}
    for page in sorted(docs.glob("analyses/*.md")):
        texts[page], own = executed(page)
        figures |= own
    texts = {path: text for path, text in texts.items() if text != path.read_text("utf-8")}
    figures = {path: each for path, each in figures.items() if not is_current(path, each)}
    if write:
        for path, text in texts.items():
            path.write_text(text, "utf-8")
        for path, figure in figures.items():
            figure.savefig(path, dpi=100, metadata={"Description": json.dumps(contents(figure))})
    return [*texts, *figures]


if __name__ == "__main__":
    checks = sys.argv[1:] == ["--check"]
    if sys.argv[1:] and not checks:
        sys.exit(__doc__)
    stale = ", ".join(path.name for path in refresh(DOCS, write=not checks))
    if stale and checks:
        sys.exit(f"These are stale: {stale}. Run python -m tools.manual, and read the result.")
    print(f"Rewrote {stale}." if stale else "The manual is up to date.")
