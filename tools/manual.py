"""MkDocs hooks: run the worked analyses, and write the reference from the docstrings."""

import contextlib
import inspect
import io
import re
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from typing import Any

from matplotlib.figure import Figure
from mkdocs.structure.files import File

import jaxmort as jm
from jaxmort.models.registry import guide, option_names
from tools.public import public_calls

_BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)


def on_files(files: Any, config: Any) -> None:
    for page in files.documentation_pages():
        if page.src_uri.startswith("analyses/"):
            page.content_string, images = _executed(page.content_string, page.name)
            for name, image in images.items():
                files.append(File.generated(config, f"analyses/{name}", content=image))


def on_page_markdown(markdown: str, **_: Any) -> str:
    for marker, lines in (("<!-- reference -->", _reference), ("<!-- catalogue -->", _catalogue)):
        if marker in markdown:
            markdown = markdown.replace(marker, "\n\n".join(lines()))
    return markdown


def _executed(markdown: str, page: str) -> tuple[str, dict[str, bytes]]:
    """The page with each block's output, warnings and `figure` below it."""
    variables: dict[str, Any] = {}
    images: dict[str, bytes] = {}

    def run(block: re.Match[str]) -> str:
        with (
            contextlib.redirect_stdout(io.StringIO()) as printed,
            warnings.catch_warnings(record=True) as warned,
        ):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", jm.JaxmortWarning)
            exec(block[1], variables)
        output = "".join(f"Warning: {each.message}\n" for each in warned) + printed.getvalue()
        parts = [block[0], f"```text\n{output}```" * bool(output)]
        if isinstance(figure := variables.pop("figure", None), Figure):
            figure.savefig(image := io.BytesIO(), format="png", dpi=130)
            images[name := f"{page}-{len(images) + 1}.png"] = image.getvalue()
            parts.append(f"![The figure that the code above draws]({name})")
        return "\n\n".join(parts)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return _BLOCK.sub(run, markdown), images


def _reference() -> Iterator[str]:
    for name, call in public_calls():
        yield f"{'###' if '.' in name else '##'} {name}"
        if inspect.isroutine(call):
            signature = f"{name}({', '.join(_arguments(call))})"
            yield f"```python\n{textwrap.fill(signature, 76, subsequent_indent='    ')}\n```"
        head, *sections = re.split(r"\n\n(Args|Returns|Examples):\n", inspect.getdoc(call) or "")
        yield head
        for title, text in zip(sections[::2], sections[1::2], strict=True):
            text = inspect.cleandoc("\n" + text)
            if title == "Args":
                yield re.sub(r"^(\w+): ", r"- `\1`: ", text.replace("\n    ", " "), flags=re.M)
            else:
                yield f"**Returns:** {text}" if title == "Returns" else f"```pycon\n{text}\n```"


def _arguments(call: Any) -> Iterator[str]:
    for name, argument in inspect.signature(call).parameters.items():
        if name != "self":
            yield str(argument.replace(annotation=argument.empty))


def _catalogue() -> Iterator[str]:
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
