"""R's .rds, .rda and .RData files."""

import bz2
import gzip
import lzma
import struct
import sys
import zipfile

import pandas as pd
import pytest
import rdata
from support.tables import COUNTRIES, assert_clean, assert_says, clean_frame, noted, refusal

from firmsim import read_world
from firmsim.data.table import read_table

pytestmark = pytest.mark.filterwarnings("error::firmsim.errors.FirmsimWarning")

# R's serialisation, written out from "R Internals".
NA_INTEGER = -(2**31)
NULL = struct.pack(">i", 254)


def characters(text):
    if text is None:
        return struct.pack(">ii", 9, -1)
    if isinstance(text, bytes):  # in the machine's encoding, and not marked
        return struct.pack(">ii", 9, len(text)) + text
    return struct.pack(">ii", 9 | 8 << 12, len(text.encode())) + text.encode()


def pairs(items):
    tagged = (
        struct.pack(">ii", 2 | 1 << 10, 1) + characters(name.replace("_", ".")) + item
        for name, item in items.items()
    )
    return b"".join(tagged) + NULL


def vector(kind, cells, attributes):
    flags = kind | bool(attributes) << 9 | ("class" in attributes) << 8
    tail = pairs(attributes) if attributes else b""
    return struct.pack(">ii", flags, len(cells)) + b"".join(cells) + tail


def texts(values, **attributes):
    return vector(16, [characters(value) for value in values], attributes)


def integers(values, **attributes):
    return vector(13, [struct.pack(">i", value) for value in values], attributes)


def doubles(values, code=">d", **attributes):
    return vector(14, [struct.pack(code, value) for value in values], attributes)


def of_class(*names):
    return {"class": texts(names)}


def data_frame(columns, rows, row_names=None):
    attributes = {"names": texts([name for name, _ in columns])}
    attributes["row_names"] = row_names or integers([NA_INTEGER, -rows])
    attributes |= of_class("tbl_df", "tbl", "data.frame")
    return vector(19, [column for _, column in columns], attributes)


def rds(content):
    return gzip.compress(b"X\n" + struct.pack(">iii", 2, 0x30400, 0x20300) + content)


def output(country, values, **more):
    return rds(data_frame([("country", country), ("output", values), *more.items()], 2))


def rda(**objects):
    return gzip.compress(b"RDX2\n" + gzip.decompress(rds(pairs(objects))))


def serialised(frame):
    columns = [
        (name, doubles(column) if column.dtype.kind in "if" else texts(column))
        for name, column in frame.items()
    ]
    return data_frame(columns, len(frame))


FLOWS = serialised(clean_frame())


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, bytes])
@pytest.mark.parametrize("content", [rds(FLOWS), rda(trade=FLOWS)], ids=["rds", "rda"])
def test_known_by_content_and_refused_when_cut(saved, content, pack):
    content = pack(gzip.decompress(content))
    assert_clean(read_world(saved(content, "misnamed.csv")))
    assert_says(refusal(saved(content[: len(content) // 2], "cut.rds")), "cut.rds", "damaged")


def test_saved_as_text(saved):
    """The layout of saveRDS(..., ascii = TRUE), which has a word to a line."""
    words = """
        A 3 262913 197888 5 UTF-8 787 2  16 1 262153 1 A  14 1 2.5
        1026 1 262153 5 names 16 2 262153 7 country 262153 6 output
        1026 1 262153 5 class 16 1 262153 10 data.frame
        1026 1 262153 9 row.names 13 2 NA -1 254
    """
    path = saved("\n".join(words.split()) + "\n")
    assert read_table(path, "output").to_numpy().tolist() == [["A", 2.5]]


def test_a_compressed_file_in_a_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "paper.zip", "w") as archive:
        archive.writestr("flows.rds", rds(FLOWS))
        archive.writestr("analysis.R", "x <- 1")
    assert_clean(read_world(tmp_path / "paper.zip"))


def test_objects_are_chosen_as_sheets_are(saved):
    theta = serialised(pd.DataFrame({"sector": ["all"], "theta": [4.0]}))
    path = saved(rda(n=doubles([1, 2]), elasticities=theta, trade=FLOWS), "work.RData")
    world = read_world(path, sectors=path, sheet={"sectors": "elasticities"})
    assert_clean(world)
    assert noted(world, "read the object 'trade'")
    assert world.parameters == {"all": {"theta": 4}}

    years = vector(19, [FLOWS], {"names": texts(["y2017"])})
    path = saved(rda(y2016=serialised(clean_frame().iloc[:2]), years=years))
    assert_says(refusal(path), "several objects", "'y2016', 'years$y2017'", "sheet =")
    assert_clean(read_world(path, sheet="years$y2017"))
    assert "Did you mean 'y2016'" in refusal(path, sheet="Y2016")


def test_a_file_with_no_table(saved):
    assert_says(refusal(saved(rds(doubles([1, 2])))), "no data frame", "as.data.frame")


def test_factors_are_their_levels_and_not_their_codes(saved):
    country = integers([2, 1], levels=texts(["NA", "Türkiye", "unused"]), **of_class("factor"))
    values = integers([1, 2], levels=texts(["10.5", "7"]), **of_class("ordered", "factor"))
    table = read_table(saved(output(country, values)), "output")
    assert table.to_numpy().tolist() == [["Türkiye", 10.5], ["NA", 7]]


@pytest.mark.parametrize(
    "values",
    [
        integers([1, NA_INTEGER]),
        doubles([0x3FF0 << 48, 0x7FF00000000007A2], ">Q"),
        doubles([1, -(2**63)], ">q", **of_class("integer64")),
        integers([1, NA_INTEGER], levels=texts(["5"]), **of_class("factor")),
        texts(["1", None]),
    ],
    ids=["integer", "double", "integer64", "factor", "text"],
)
def test_na_is_missing(saved, values):
    message = refusal(saved(output(texts("AB"), values)), "output", reader=read_table)
    assert_says(message, "row 2", "missing")


def test_na_is_not_namibia(saved):
    path = saved(output(texts(["NA", None]), doubles([1, 2])))
    assert_says(refusal(path, "output", reader=read_table), "row 2", "country is empty")


def test_the_large_integers_of_data_table(saved):
    values = doubles([3, 5 * 10**12], ">q", **of_class("integer64"))
    table = read_table(saved(output(texts("AB"), values)), "output")
    assert table["output"].tolist() == [3, 5e12]


@pytest.mark.parametrize(
    "year",
    [
        doubles([17167] * 2, **of_class("Date")),
        doubles([1483225200] * 2, tzone=texts(["Europe/Paris"]), **of_class("POSIXct", "POSIXt")),
        doubles([1483225200] * 2, tzone=texts([""]), **of_class("POSIXct", "POSIXt")),
    ],
    ids=["date", "time in Paris", "local time"],
)
def test_new_years_day_is_in_its_year(saved, year):
    table = read_table(saved(output(texts("AB"), doubles([1, 2]), year=year)), "output")
    assert table["year"].tolist() == [2017, 2017]


def test_value_labels_from_haven_beside_row_names_and_a_list(saved):
    labels = doubles([4, 8], names=texts(["Afghanistan", "Albania"]))
    columns = [
        ("shape", vector(19, [doubles([1, 2]), NULL], {})),
        ("country", doubles([8, 4], labels=labels, **of_class("haven_labelled"))),
        ("output", doubles([1, 2])),
    ]
    table = read_table(saved(rds(data_frame(columns, 2, texts("xy")))), "output")
    assert table.to_numpy().tolist() == [["Albania", 1], ["Afghanistan", 2]]


def test_columns_of_one_name_are_not_merged(saved):
    path = saved(output(texts("AB"), doubles([1, 2]), output=doubles([3, 4])))
    assert "could each be the output" in refusal(path, "output", reader=read_table)


def test_unmarked_text_needs_its_encoding(saved):
    path = saved(output(texts(["Türkiye".encode("cp1252"), "B"]), doubles([1, 2])))
    assert 'encoding = "cp1252"' in refusal(path, "output", reader=read_table)
    assert read_table(path, "output", encoding="cp1252")["country"][0] == "Türkiye"


def test_a_matrix_is_stored_by_column(saved):
    square = clean_frame().pivot(index="exporter", columns="importer", values="value")
    square = square.loc[list(COUNTRIES), list(COUNTRIES)]
    names = vector(19, [texts(COUNTRIES)] * 2, {})
    content = doubles(square.to_numpy().ravel("F"), dim=integers([3, 3]), dimnames=names)
    assert_clean(read_world(saved(rds(content)), direction="exports"), tariffs=False)


def test_a_file_that_r_wrote():
    table = read_table(
        rdata.TESTDATA_PATH / "test_dataframe.rda", "output", columns={"country": "class"},
        drop="b",
    )  # fmt: skip
    assert table.to_numpy().tolist() == [["a", 1]]


def test_without_rdata_the_message_says_how_to_install_it(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    message = refusal(saved(output(texts("AB"), doubles([1, 2]))))
    assert_says(message, "an R file", "pip install 'firmsim[gravity]'", "write.csv")
