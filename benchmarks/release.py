"""Scripts in new processes, with this jaxmort or with the released one."""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

RELEASE = "4d7cce6"
ROOT = Path(__file__).parents[1]


@contextmanager
def both_versions(commit=RELEASE):
    """Folders that hold the release and this checkout, and a folder for stores."""
    with tempfile.TemporaryDirectory() as scratch:
        released, current = Path(scratch, "released"), Path(scratch, "current")
        archive = Path(scratch, "released.zip")
        subprocess.run(["git", "archive", "-o", archive, commit, "jaxmort"], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, released)
        shutil.copytree(ROOT / "jaxmort", current / "jaxmort")
        yield released, current, Path(scratch)


def run(python, folder, script, *arguments, **environment):
    """Seconds, and what was printed. Python looks for jaxmort in the working folder first."""
    start = time.perf_counter()
    printed = subprocess.check_output(
        [python, "-W", "ignore", "-c", script, *map(str, arguments)],
        cwd=folder,
        env=os.environ | environment,
        text=True,
    )
    return time.perf_counter() - start, printed
