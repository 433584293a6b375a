"""Data past a limit are refused before the memory is taken."""

import gzip
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support.tables import CLEAN, HEADER, assert_says, clean_frame, refusal

from firmsim import read_world
from firmsim.data.reader import limits


def autarkies(countries, sectors=1):
    rows = np.arange(max(countries, sectors))
    home = rows % countries
    return pd.DataFrame({"exporter": home, "importer": home, "sector": rows % sectors, "value": 1})


def test_at_the_limits():
    assert len(read_world(autarkies(1000)).countries) == 1000
    assert len(read_world(autarkies(2, 500)).sectors) == 500


@pytest.mark.parametrize(
    ("countries", "sectors", "limit"),
    [(1001, 1, "1,000 regions"), (2, 501, "500 sectors"), (1000, 101, "100,000,000 cells")],
)
def test_just_past_the_limits(countries, sectors, limit):
    tracemalloc.start()
    message = refusal(autarkies(countries, sectors))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_says(message, limit, "Aggregate")
    assert peak < 5e6  # the smallest of these worlds has 8 MB of flows


def test_too_many_regions_stop_the_reading(saved):
    """The open quotation mark at the end would be the fault if it were reached."""
    lines = [HEADER, *(f"{at},{at},1,0" for at in range(200_000)), '"A,A,1,0', "B,B,1,0"]
    assert "1,000 regions" in refusal(saved("\n".join(lines)))


def test_too_many_rows(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 8)
    clean_frame().to_parquet(tmp_path / "f.parquet")
    clean_frame().to_stata(tmp_path / "f.dta")
    for source in (saved(CLEAN), tmp_path / "f.parquet", tmp_path / "f.dta", clean_frame()):
        assert "more than 8 rows" in refusal(source)


def test_unpacked_size(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10**5)
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 10**3)
    padded = CLEAN + " " * 10**5
    with zipfile.ZipFile(tmp_path / "f.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("flows.csv", padded)
    clean_frame().to_excel(tmp_path / "f.xlsx")
    clean_frame().assign(remark=" " * 10**5).to_parquet(tmp_path / "f.parquet")
    saved(padded)
    saved(gzip.compress(padded.encode()), "f.gz")
    for name in ("flows.csv", "f.gz", "f.zip", "f.xlsx", "f.parquet"):
        assert_says(refusal(tmp_path / name), name, "unpacked")


def test_a_far_off_cell_in_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "exporter"
    book.active["ZZ100000"] = 1
    book.save(tmp_path / "f.xlsx")
    assert_says(refusal(tmp_path / "f.xlsx"), "row 100,000 and column 702", "stray")
