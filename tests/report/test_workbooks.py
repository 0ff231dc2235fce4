import openpyxl
import pandas as pd
import pytest
from openpyxl.cell.cell import ERROR_CODES
from openpyxl.utils.escape import unescape

import jaxmort as jm


def written(table, folder):
    jm.write_workbook(table, folder / "book.xlsx")
    return openpyxl.load_workbook(folder / "book.xlsx")


def rates(populations):
    return pd.DataFrame(
        {"population": name, "sex": sex, "year": 2000, "age": 65, "rate": n, "lower": 0, "upper": 9}
        for n, name in enumerate(populations)
        for sex in ("female", "male")
    )


@pytest.mark.parametrize("names", [[*ERROR_CODES, "=1+1"], ["a\x01b", "a\x1fb", "a\uffffb"]])
def test_names_stay_text_in_every_column(tmp_path, names):
    table = pd.DataFrame({f"{names[0]} {n}": names for n in range(12)})
    sheet = written(table, tmp_path).active
    assert {cell.data_type for row in sheet for cell in row} == {"s"}
    cells = [[unescape(cell.value) for cell in row] for row in sheet]
    assert cells == [list(table.columns), *table.to_numpy().tolist()]


def test_a_control_character_in_the_name_of_a_sheet(tmp_path):
    assert written(rates(["a\x01b"]), tmp_path).sheetnames[0] == "a_b female"


def test_long_names_keep_the_sex_and_the_bound(tmp_path):
    names = [f"United Kingdom of Great Britain, {part}" for part in ("north", "south")]
    book = written(rates([*names, "Wales"]), tmp_path)
    assert book.sheetnames == [
        f"{name} {sex}{bound}"
        for name in ("United Kingdom of", "United Kingdom (2)", "Wales")
        for sex in ("female", "male")
        for bound in ("", " lower", " upper")
    ]
    south = book["United Kingdom (2) male"]
    assert (south["A1"].comment.text, south["B2"].value) == (names[1], 1)
    assert book["Wales male"]["A1"].comment is None
