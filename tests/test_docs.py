"""The manual's examples run as written."""

import re
import shlex
from pathlib import Path

import pytest

import jaxmort as jm
from jaxmort.cli.main import main
from tools import manual

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if blocks(text, "python")])
@pytest.mark.slow
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code in blocks(PAGES[page], "python"):
        exec(code, variables := {})
        assert variables["jm"] is jm


@pytest.mark.slow
def test_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jm.sample().to_frame().to_csv("data.csv", index=False)
    for line in blocks(PAGES["index.md"], "sh")[0].splitlines():
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line)[1:])
        assert stop.value.code == 0, line


def test_every_public_name_is_listed():
    assert [name for name in jm.__all__ if not re.search(rf"[`.]{name}`", PAGES["api.md"])] == []
    assert set(re.findall(r"::: jaxmort.(\w+)", PAGES["reference.md"])) == set(jm.__all__)


def test_a_stale_analysis_is_noticed(tmp_path):
    (tmp_path / "analyses").mkdir()
    (tmp_path / "catalogue.md").write_text("<!-- catalogue -->\n")
    page = tmp_path / "analyses/page.md"
    code = "import jaxmort as jm\nprint(YEAR)\nfigure = jm.plot(jm.sample().select(years=YEAR))\n"
    page.write_text(f"```python\n{code.replace('YEAR', '2000')}```\n\nMore text.\n")
    assert len(manual.refresh(tmp_path, write=True)) == 3
    assert manual.refresh(tmp_path, write=False) == []
    page.write_text(page.read_text().replace("2000)", "2001)"))
    assert [path.name for path in manual.refresh(tmp_path, write=False)] == [
        "page.md",
        "page-1.png",
    ]
