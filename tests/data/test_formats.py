"""Archives, workbooks, Stata, Parquet and DataFrames."""

import bz2
import gzip
import hashlib
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support.tables import (
    CLEAN,
    COUNTRIES,
    assert_clean,
    assert_says,
    clean_frame,
    noted,
    refusal,
)

from firmsim import FirmsimWarning, read_world
from firmsim.data.reader import limits
from firmsim.data.table import read_table

pytestmark = pytest.mark.filterwarnings("error::firmsim.errors.FirmsimWarning")

WRITERS = {
    "flows.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "offset.xlsx": lambda frame, path: frame.to_excel(path, startrow=3, startcol=2),
    "flows.parquet": lambda frame, path: frame.to_parquet(path),
    "indexed.parquet": lambda frame, path: frame.set_index("exporter").to_parquet(path),
    "categories.parquet": lambda frame, path: frame.astype("category").to_parquet(path),
    "old.dta": lambda frame, path: frame.to_stata(path, version=114),
    "flows.dta": lambda frame, path: frame.to_stata(path, version=118, write_index=False),
    "floats.dta": lambda frame, path: frame.astype({"tariff": "float32"}).to_stata(path),
    "flows.dta.gz": lambda frame, path: frame.to_stata(path),
    "flows.csv.zip": lambda frame, path: frame.to_csv(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_same_as_clean(tmp_path, name):
    WRITERS[name](clean_frame(), tmp_path / name)
    assert_clean(read_world(tmp_path / name))


@pytest.mark.parametrize("name", WRITERS)
def test_format_is_known_by_content_and_a_cut_file_is_refused(tmp_path, saved, name):
    WRITERS[name](clean_frame(), tmp_path / name)
    content = (tmp_path / name).read_bytes()
    assert_clean(read_world(saved(content, "misnamed.csv")))
    assert_says(refusal(saved(content[: len(content) // 2], name)), name, "damaged")


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_packed_text(saved, packer):
    content = packer.compress(CLEAN.replace(",", "\t").encode("utf-16"))
    world = read_world(saved(content, "flows.tsv.gz"))
    assert_clean(world)
    assert world.checksums == {"flows.tsv.gz": hashlib.sha256(content).hexdigest()}


def test_zip_with_several_tables_needs_one_named(tmp_path):
    path = tmp_path / "baci.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("data/flows.csv", CLEAN)
        archive.writestr("__MACOSX/data/._flows.csv", "x")
        archive.writestr("Readme.txt", "x")
    assert_clean(read_world(path))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("codes.csv", "x")
    assert_says(refusal(path), "2 tables", "baci.zip/data/flows.csv")
    assert_clean(read_world(path / "data/flows.csv"))
    assert "Did you mean 'data/flows.csv'" in refusal(path / "data/flow.csv")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_choice_of_sheet(tmp_path):
    rows = [list(clean_frame()), *clean_frame().to_numpy().tolist()]
    path = tmp_path / "book.xlsx"
    assert_clean(read_world(workbook(path, About=[["Read me"]], Empty=[], Data=rows)))
    workbook(path, y2016=rows[:2], y2017=rows)
    assert_says(refusal(path), "'y2016', 'y2017'", "sheet =")
    assert_clean(read_world(path, sheet="y2017"))
    assert "Did you mean 'y2017'" in refusal(path, sheet="Y2017")


def test_one_workbook_holds_several_tables(tmp_path):
    rows = [list(clean_frame()), *clean_frame().to_numpy().tolist()]
    path = workbook(tmp_path / "book.xlsx", Flows=rows, Sectors=[["sector", "theta"], ["all", 4]])
    assert read_world(path, sectors=path).parameters == {"all": {"theta": 4}}


def test_stored_numbers_are_exact_among_text_numbers(tmp_path):
    rows = [["sector", "country", "output"], [1.125, 36, 1.234], [2, 40.0, "2.345,5"]]
    frame = read_table(workbook(tmp_path / "book.xlsx", Data=rows), "output")
    assert frame.to_numpy().tolist() == [["36", "1.125", 1.234], ["40", "2", 2345.5]]


def test_workbook_rows_are_numbered_as_in_the_sheet(tmp_path):
    rows = [[], ["Title"], [None, "country", "output"], [None, "A", 1], [None, "B", -1]]
    assert "row 5 " in refusal(
        workbook(tmp_path / "b.xlsx", Data=rows), "output", reader=read_table
    )


def coded(path, labels):
    frame = clean_frame()
    codes = {name: at + 1 for at, name in enumerate(COUNTRIES)}
    frame = frame.assign(
        exporter=frame["exporter"].map(codes), importer=frame["importer"].map(codes)
    )
    frame.to_stata(path, value_labels={"exporter": labels, "importer": labels}, version=118)
    return path


def test_stata_value_labels_may_repeat(tmp_path):
    labels = dict(enumerate([*COUNTRIES, "NA", "unused", "unused"], 1))
    assert_clean(read_world(coded(tmp_path / "flows.dta", labels)))


def test_stata_codes_that_share_a_label_are_named(tmp_path):
    with pytest.warns(FirmsimWarning, match="same value label.*'Korea'"):
        message = refusal(
            coded(tmp_path / "flows.dta", {1: "Korea", 2: "Korea"}), columns={"tariff": False}
        )
    assert "duplicate" in message


def test_stata_labels_on_numbers(tmp_path):
    frame = pd.DataFrame({"exporter": "A", "importer": "B", "year": [1, 2], "border": [0, 1]})
    labels = {"year": {1: "1990", 2: "1994"}, "border": {0: "no", 1: "yes"}}
    frame.to_stata(tmp_path / "c.dta", value_labels=labels, write_index=False)
    read = read_table(tmp_path / "c.dta", "covariates")
    assert read[["year", "border"]].to_numpy().tolist() == [[1990, 0], [1994, 1]]


@pytest.mark.parametrize("version", [117, 118, 119])
def test_stata_long_strings_are_text(tmp_path, version):
    path = tmp_path / "flows.dta"
    clean_frame().to_stata(path, version=version, convert_strl=["exporter", "importer"])
    assert_clean(read_world(path))


@pytest.mark.parametrize("byteorder", ["little", "big"])
@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_stata_value_labels_go_to_their_own_columns(tmp_path, version, byteorder):
    frame = pd.DataFrame({"output": [5.0, 6.0], "sector": [1, 2], "country": [1, 2]})
    labels = {"country": {1: "Perú", 2: "Chile"}, "sector": {1: "Food", 2: "Ore"}}
    options = {"version": version, "byteorder": byteorder, "data_label": "Gross output"}
    frame.to_stata(tmp_path / "o.dta", value_labels=labels, **options)
    read = read_table(tmp_path / "o.dta", "output")
    assert read.to_numpy().tolist() == [["Perú", "Food", 5], ["Chile", "Ore", 6]]


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_stata_rows_are_counted_before_they_are_read(tmp_path, monkeypatch, version):
    clean_frame().to_stata(tmp_path / "flows.dta", version=version)
    monkeypatch.setattr(limits, "MAX_CELLS", 8)
    monkeypatch.delattr(pd, "read_stata")
    assert "more than 8 rows" in refusal(tmp_path / "flows.dta")


FRAMES = {
    "plain": lambda frame: frame,
    "objects": lambda frame: frame.astype(object),
    "text": lambda frame: frame.astype(str),
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "categories": lambda frame: frame.astype("category"),
    "indexed": lambda frame: frame.set_index(["exporter", "importer"]),
    "index kept as a column": lambda frame: frame.set_index("exporter", drop=False),
    "shuffled": lambda frame: frame.sample(frac=1, random_state=1),
    "numbers among text": lambda frame: frame.astype(object).replace({3000.0: "3,000.0"}),
    "odd columns": lambda frame: frame.assign(a=[[1]] * 9, b=pd.Timestamp(0), c=None, d=1j),
    "dates as years": lambda frame: frame.assign(year=pd.Timestamp("2017-01-01")),
    "periods as years": lambda frame: frame.assign(year=pd.Period("2017", "Y")),
}


@pytest.mark.parametrize("form", FRAMES)
def test_dataframes_are_read_and_left_unchanged(form):
    frame = FRAMES[form](clean_frame())
    before = frame.copy()
    assert_clean(read_world(frame))
    pd.testing.assert_frame_equal(frame, before)


def test_namibia_lost_by_pandas_is_explained(saved):
    assert_says(refusal(pd.read_csv(saved(CLEAN))), "DataFrame, row", "Namibia", "keep_default_na")


def test_what_is_not_a_table(tmp_path):
    assert "File not found" in refusal(tmp_path / "absent.csv")
    assert "is a folder" in refusal(tmp_path)
    assert "ndarray" in refusal(np.eye(2))
    assert "no columns" in refusal(pd.DataFrame())
    assert "no rows" in refusal(clean_frame().iloc[:0])


def matrix():
    return clean_frame().pivot(index="exporter", columns="importer", values="value")


MATRICES = {
    "m.csv": lambda frame, path: frame.to_csv(path),
    "bare.csv": lambda frame, path: frame.rename_axis(None).to_csv(path, sep=";", decimal=","),
    "m.xlsx": lambda frame, path: frame.to_excel(path, startrow=2, startcol=1),
    "m.parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.mark.parametrize("name", MATRICES)
def test_a_matrix_needs_its_direction(tmp_path, name):
    path = tmp_path / name
    MATRICES[name](matrix(), path)
    assert_says(refusal(path), name, "square matrix", 'direction = "exports"')
    assert_clean(read_world(path, direction="exports"), tariffs=False)
    MATRICES[name](matrix().T, path)
    world = read_world(path, direction="imports")
    assert_clean(world, tariffs=False)
    assert noted(world, "rows are importers")


def test_matrix_as_a_dataframe_in_any_order():
    assert_clean(read_world(matrix().iloc[::-1], direction="exports"), tariffs=False)


def test_a_large_matrix_with_numeric_codes(saved):
    values = np.arange(1, 1 + 300**2).reshape(300, 300)
    path = saved(pd.DataFrame(values).to_csv())
    np.testing.assert_array_equal(read_world(path, direction="imports").flows[0], values)


def test_matrix_with_margins_or_a_missing_corner(saved):
    frame = matrix().assign(Total=matrix().sum(axis=1))
    assert 'drop = ["Total"]' in refusal(frame, direction="exports")
    assert_clean(read_world(frame, direction="exports", drop="Total"), tariffs=False)
    path = saved("A,B,C\nA,1,2,3\nB,4,5,6\nC,7,8,9\n")
    assert "corner" in refusal(path, direction="exports")
