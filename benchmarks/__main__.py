"""`python -m benchmarks [NAME ...]` reruns benchmarks and rewrites their tables in docs/.

`python -m benchmarks --hmd FOLDER` reruns all that need no data but the HMD's.
"""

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
# These also read the papers' own releases, the UN's estimates, or the Australian states.
NEED_OTHER_DATA = (
    *("check_constants", "check_default", "check_papers", "check_totals"),
    *("speed_cohorts", "speed_components", "speed_forecast", "speed_gradients", "speed_stad"),
)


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
if names[0] == "--hmd":
    if len(names) < 2 or not Path(names[1]).is_dir():
        sys.exit("Give the folder of the HMD's files, such as SWE.Deaths_1x1.txt, after --hmd.")
    os.environ["JAXMORT_HMD"] = str(Path(names[1]).resolve())
    names = names[2:] or [name for name in everything if name not in NEED_OTHER_DATA]
if unknown := set(names) - set(everything):
    sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(everything)}.")
# As an installation does, so that no process is timed parsing the source.
compileall.compile_dir(HERE.parent / "jaxmort", quiet=1)
if len(names) == 1:
    run(names[0])
else:
    # A process each, so that every first call starts from nothing.
    failed = [name for name in names if subprocess.call([sys.executable, "-m", "benchmarks", name])]
    sys.exit(f"These did not finish: {', '.join(failed)}." if failed else 0)
