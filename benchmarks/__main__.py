"""`python -m benchmarks [NAME ...]` reruns benchmarks and rewrites their tables in docs/."""

import compileall
import gc
import importlib
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

HERE = Path(__file__).parent


def markdown(table):
    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def run(name):
    warnings.simplefilter("ignore")
    os.environ["JAXMORT_CACHE"] = "off"
    if name.startswith("check"):
        gc.set_threshold(200_000, 20, 20)
    for place, table in importlib.import_module(f"benchmarks.{name}").tables():
        text = markdown(table.fillna(""))
        print(f"{place}\n{text}", flush=True)
        marks = re.compile(rf"(<!-- {place} -->\n).*?(<!-- end -->)", re.DOTALL)
        for page in (HERE.parent / "docs").glob("*.md"):
            before = page.read_text(encoding="utf-8")
            if found := marks.search(before):
                after = f"{before[: found.end(1)]}{text}{before[found.start(2) :]}"
                page.write_text(after, encoding="utf-8")


everything = sorted(path.stem for kind in ("speed", "check") for path in HERE.glob(f"{kind}_*.py"))
names = sys.argv[1:] or everything
if unknown := set(names) - set(everything):
    sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(everything)}.")
# As an installation does, so that no process is timed parsing the source.
compileall.compile_dir(HERE.parent / "jaxmort", quiet=1)
if len(names) == 1:
    run(names[0])
else:
    # A process each, so that every first call starts from nothing.
    for name in names:
        subprocess.run([sys.executable, "-m", "benchmarks", name], check=True)
