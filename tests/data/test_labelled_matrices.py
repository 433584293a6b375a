"""However an input-output table was labelled or saved, it reads the same."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from support.accounts import assert_matches, assert_same_world, flat, invented_table
from support.tables import refusal

from firmsim import InputError, read_input_output
from firmsim.data.reader.layout import labelled_matrix

pytestmark = pytest.mark.filterwarnings(
    "error::firmsim.errors.FirmsimWarning", "error::RuntimeWarning", "ignore:.*is not UTF-8"
)

TABLE = invented_table(("CIV", "NA", "ZAF"), ("01", "02"))
TABLE.iloc[0, 1] = 1.5e-5
TABLE.iloc[1, -1] = -12.5
FILE = flat(TABLE)
CLEAN = read_input_output(FILE)


def resaved(frame, delimiter, decimal, group, *, above=(), below=(), pad=0):
    def cell(value):
        if abs(value) < 1e-3:
            return f"{value:.1E}".replace(".", decimal)
        return f"{value:,.3f}".translate({ord(","): group, ord("."): decimal})

    rows = [*above, ["", *frame.columns]]
    rows += [[label, *map(cell, values)] for label, values in frame.iterrows()]
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows(
        [*row, *[""] * pad] for row in (*rows, *below)
    )
    return stream.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    ("decimal", "group"),
    [(".", ""), (".", ","), (".", "’"), (",", ""), (",", "."), (",", "\xa0"), (",", "\u202f")],
)
def test_any_locale(saved, encoding, delimiter, decimal, group):
    text = resaved(FILE, delimiter, decimal, group)
    assert_same_world(read_input_output(saved(text.encode(encoding))), CLEAN)


def test_titles_footnotes_and_empty_cells_around_it(saved):
    above = [["sep=;"], ["World table, 2020"], ["Millions of euros"], []]
    below = [[], [""] * 5, ["Source: ours"]]
    world = read_input_output(saved(resaved(FILE, ";", ",", ".", above=above, below=below, pad=3)))
    assert_same_world(world, CLEAN)
    assert world.unit == "1000000 EUR"


@pytest.mark.parametrize("negative", ["(12.500)", "12.500-", "−12.500"])
def test_a_spreadsheets_negative_numbers(saved, negative):
    text = resaved(FILE, ",", ".", "")
    assert "-12.500" in text
    assert_same_world(read_input_output(saved(text.replace("-12.500", negative))), CLEAN)


@pytest.mark.parametrize("at", range(len(FILE.columns) + 1))
def test_a_column_of_nothing_or_of_remarks_costs_no_other(saved, at):
    for heading, cell in (("", np.nan), ("Remarks", "revised")):
        file = FILE.iloc[:, ::-1].copy()  # final uses first: no missing row would give them away
        file.insert(at, heading, cell)
        assert_same_world(read_input_output(saved(file.to_csv())), CLEAN, rtol=1e-14)


def test_numbers_that_repeat_are_not_taken_for_labels(saved):
    text = ",a_1,b_1,a_F,b_F\nA_1,20,20,50,50\nB_1,20,20,50,50\n"
    assert "no labelled matrix" in refusal(saved(text), reader=read_input_output)
    holed = text.upper().replace("A_1,20", "A_1,n/a")
    assert "row 2 (A_1), column 'A_1'" in refusal(saved(holed), reader=read_input_output)


def test_one_decimal_mark_holds_for_every_block(saved, monkeypatch):
    monkeypatch.setattr(labelled_matrix, "_BLOCK_CELLS", 1)
    rows = [";A_1;B_1;A_F;B_F", "A_1;1.200;300;4.000;500", "B_1;200;1.100;600;{}"]
    text = "\n".join(rows)
    assert read_input_output(saved(text.format("7.000,5"))).flows.sum() == 14900.5
    assert 'decimal = ","' in refusal(saved(text.format("7.000")), reader=read_input_output)
    assert read_input_output(saved(text.format("7.000")), decimal=",").flows.sum() == 14900


def test_decimal_commas_that_split_cells_are_refused(saved):
    text = FILE.to_csv().replace(".", ",")
    assert "beyond the last heading" in refusal(saved(text), reader=read_input_output)


@pytest.mark.parametrize("form", ["{}.{}", "{} {}", "{}: {}", "{} - {}", "{1}_{0}", "{}|{}"])
def test_any_separator(form):
    assert_same_world(read_input_output(flat(TABLE, form)), CLEAN)


def test_names_that_hold_the_separator_and_codes_with_none():
    table = invented_table(("South Africa", "South Korea", "USA"), ("Food", "Mining"))
    assert_matches(read_input_output(flat(table, "{} {}")), table)
    table = invented_table(sectors=("1", "2"), uses=("57", "58"))
    assert_matches(read_input_output(flat(table, "{}{}")), table)


def test_numeric_codes_in_two_levels(tmp_path):
    table = invented_table(("1", "2", "3"), ("1", "2"))
    table.to_csv(tmp_path / "io.csv")
    assert_matches(read_input_output(tmp_path / "io.csv"), table)


def test_rows_and_columns_in_any_order():
    for table in (TABLE, FILE, TABLE.swaplevel(axis=0).swaplevel(axis=1)):
        shuffled = table.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2)
        assert_same_world(read_input_output(shuffled), CLEAN, rtol=1e-14)


def test_every_format(tmp_path):
    named = TABLE.rename_axis(index=["region", "sector"], columns=["region", "sector"])
    named.to_csv(tmp_path / "levels.csv")
    named.to_excel(tmp_path / "merged_cells.xlsx")
    FILE.to_csv(tmp_path / "r.txt", sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC)
    FILE.to_csv(tmp_path / "packed.csv.gz")
    FILE.to_parquet(tmp_path / "io.parquet")
    FILE.to_stata(tmp_path / "io.dta")
    with pd.ExcelWriter(tmp_path / "sheets.xlsx") as book:
        pd.DataFrame({"About": ["A table"]}).to_excel(book, sheet_name="Notes")
        pd.DataFrame().to_excel(book, sheet_name="Empty")
        FILE.to_excel(book, sheet_name="2020", startrow=2, startcol=1)
    for path in tmp_path.iterdir():
        assert_same_world(read_input_output(path), CLEAN)
    described = FILE.reset_index()
    described.insert(1, "name", "An industry")
    for frame in (FILE.reset_index(), described, FILE.astype(str)):
        assert_same_world(read_input_output(frame), CLEAN)


def test_a_workbook_of_several_years_needs_a_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "io.xlsx") as book:
        FILE.to_excel(book, sheet_name="2019")
        (2 * FILE).to_excel(book, sheet_name="2020")
    assert 'sheet = "2019"' in refusal(tmp_path / "io.xlsx", reader=read_input_output)
    assert_matches(read_input_output(tmp_path / "io.xlsx", sheet="2020"), 2 * TABLE)


@pytest.mark.parametrize("table", [FILE, TABLE], ids=["one level", "two levels"])
def test_damage_gives_only_an_input_error(saved, table, trials=150):
    whole = table.to_csv().encode()
    rng = np.random.default_rng(20)
    refused = 0
    for _ in range(trials):
        at = rng.integers(len(whole))
        put = rng.choice([b"", b'"', b",", b"\n", b"\0", b"\xff", b"-", b"e99", b"_"])
        rest = whole[at + rng.choice([0, 1, 20, len(whole)]) :]
        try:
            read_input_output(saved(whole[:at] + bytes(put) + rest))
        except InputError:
            refused += 1
    assert refused > trials / 2
