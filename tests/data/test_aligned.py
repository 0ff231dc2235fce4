import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxmort.data.readers.aligned import aligned_table

NAMES = ["year", "age", "female", "male"]
TEXT = (
    "  1999      0      1288.45        0.00\n"
    "  1999    109            .       17.30\n"
    "  1999    110+        0.07  1234567.89\n"
)


def aligned(text):
    return aligned_table(text.encode(), NAMES, NAMES[:2])


def assert_as_parsed(table, text):
    parsed = pd.read_csv(
        io.StringIO(text),
        sep=r"\s+",
        names=NAMES,
        dtype=dict.fromkeys(NAMES[:2], object) | dict.fromkeys(NAMES[2:], float),
        na_values=["."],
        keep_default_na=False,
        float_precision="round_trip",
    )
    pd.testing.assert_frame_equal(table.astype(parsed.dtypes), parsed, check_exact=True)


def test_aligned_columns_are_read_exactly():
    table = aligned(TEXT)
    assert list(table["age"]) == ["0", "109", "110+"]
    np.testing.assert_array_equal(table["female"], [1288.45, np.nan, 0.07])
    np.testing.assert_array_equal(table["male"], [0, 17.3, 1234567.89])


@settings(max_examples=500, derandomize=True, deadline=None)
@given(
    st.dictionaries(st.integers(0, len(TEXT) - 1), st.sampled_from(' .,-+e07"\t\né'), max_size=3)
)
def test_damaged_text_is_read_as_a_parser_reads_it_or_left_to_one(changes):
    text = "".join(changes.get(at, letter) for at, letter in enumerate(TEXT))
    if (table := aligned(text)) is not None:
        assert_as_parsed(table, text)


@pytest.mark.parametrize("text", ["", "\n", TEXT[:-4], "1 0 1.0 12345678901234567.5\n"])
def test_other_text_is_left_to_the_parser(text):
    assert aligned(text) is None


@pytest.mark.parametrize("name", ["BEL.Deaths", "USA.Exposures"])
def test_hmd_files_are_aligned(shared, name):
    text = (shared / f"data/hmd/{name}_1x1.txt").read_text().split("Total\n")[1]
    table = aligned_table(text.encode(), [*NAMES, "total"], NAMES[:2])
    without_total = "".join(line.rsplit(maxsplit=1)[0] + "\n" for line in text.splitlines())
    assert_as_parsed(table[NAMES], without_total)
