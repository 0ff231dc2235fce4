"""Reading against pandas, and files made to exhaust memory."""

import struct
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

import jaxmort as jm
from benchmarks.common import HMD, clocked, facts, process

READ = """
import resource, sys, jaxmort as jm
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
try:
    jm.read(sys.argv[1])
except jm.JaxmortError:
    pass
"""


def least(work):
    return min(clocked(work)[0] for _ in range(3))


def against_pandas(folder):
    files = sorted(HMD.glob("*.txt"))
    theirs = least(lambda: [pd.read_csv(f, sep=r"\s+", skiprows=2, na_values=".") for f in files])
    yield "the HMD folder, over pandas", f"{least(lambda: jm.read(HMD)) / theirs:.1f}x"
    frame, ours = jm.read(HMD).to_frame().drop(columns="age_width"), {}
    for rows in (111 * 900, 111 * 9000):
        frame[:rows].to_csv(path := folder / "long.csv", index=False)
        ours[rows] = least(lambda path=path: jm.read(path))
    yield "a million rows, over pandas", f"{ours[rows] / least(lambda: pd.read_csv(path)):.1f}x"
    yield "a million rows, over a tenth of them", f"{ours[rows] / ours[rows // 10]:.1f}x"


def hostile(folder):
    book = openpyxl.Workbook()
    for row in (["year", "age", "deaths", "exposure"], [2000, 60, 5, 500], [2000, 61, 6, 500]):
        book.active.append(row)
    book.active["XFD1048576"] = "stray"
    book.save(folder / "stray.xlsx")
    headings = ",".join(["year,age,deaths", *(f"c{n}" for n in range(10_000))])
    (folder / "wide.csv").write_text(headings + "\n" * 200_000)
    part = pa.table(dict.fromkeys(["year", "age", "deaths"], np.ones(5_000_000, "int8")))
    with pyarrow.parquet.ParquetWriter(folder / "huge.parquet", part.schema) as writer:
        for _ in range(30):
            writer.write_table(part)
    with zipfile.ZipFile(
        path := folder / "understated.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("a.csv", bytes(size := 1 << 30))
    path.write_bytes(path.read_bytes().replace(struct.pack("<I", size), struct.pack("<I", 10)))
    for name in ("stray.xlsx", "wide.csv", "huge.parquet", "understated.zip"):
        seconds, peak = process(["-c", READ, folder / name])
        yield f"`{name}`, read or refused under a 2 GB cap", f"{seconds:.1f} s, {peak:.2f} GB"


def tables():
    with tempfile.TemporaryDirectory() as name:
        yield "speed-reading", facts(dict([*against_pandas(Path(name)), *hostile(Path(name))]))
