import csv
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.results import AWKWARD_LABELS, Tables, numbered

import firmsim as fs
from firmsim.data.reader.formulas import protect, unprotect
from firmsim.storage import firms, formats
from firmsim.storage.tables import read_table, write_table

labels = st.text(st.sampled_from("=+-@'\t\r\n \",;1.aNAé中＝"), max_size=6)


@given(labels)
@settings(derandomize=True, max_examples=400, database=None)
def test_protection_round_trips_and_leaves_no_formula(label):
    cell = protect(label)
    assert unprotect(cell) == label
    if cell.lstrip(" ")[:1] in tuple("=+-@＝"):
        assert float(cell) <= 0  # only a plain negative number may start that way


@pytest.mark.parametrize("label", ["USA", "'s-Hertogenbosch", "0-10", "-5", "BE-DE", ""])
def test_ordinary_labels_are_written_as_they_are(label):
    assert protect(label) == unprotect(label) == label


@given(st.lists(st.tuples(labels, st.floats(), st.integers(-(2**63) + 1, 2**63 - 1)), min_size=1))
@settings(derandomize=True, max_examples=40, deadline=None, database=None)
def test_any_table_reads_back_to_the_bit(tmp_path_factory, rows):
    table = pd.DataFrame(rows, columns=["label", "=value", "count"]).assign(flag=True)
    path = tmp_path_factory.getbasetemp() / "table.csv"
    pd.testing.assert_frame_equal(
        read_table(path, write_table(table, path)), table, check_exact=True
    )


def test_labels_stay_text_in_the_file_and_after_loading(tmp_path):
    table = pd.DataFrame({"country": AWKWARD_LABELS, "key": "", "value": -1.5})
    Tables({"labels": table}).save(tmp_path, report=False)
    with (tmp_path / "labels.csv").open(encoding="utf-8", newline="") as file:
        cells = list(csv.reader(file))[1:]
    assert [row[0] for row in cells if row[0][0] in "=+-@"] == []
    assert cells[0] == ["NA", "", "-1.5"]
    pd.testing.assert_frame_equal(fs.load(tmp_path).labels, table)


def test_missing_keys_categories_and_empty_tables_are_written(tmp_path):
    keys = pd.DataFrame({"key": ["a", None], "kind": pd.Categorical(["=x", "y"])})
    Tables({"keys": keys, "none": keys[:0], "bare": pd.DataFrame()}).save(tmp_path, report=False)
    saved = fs.load(tmp_path)
    assert saved.keys.to_dict("list") == {"key": ["a", ""], "kind": ["=x", "y"]}
    assert list(saved.none.columns) == ["key", "kind"]
    assert saved.bare.empty


def test_run_json_is_strict_json_with_every_promised_key(tmp_path):
    facts = {"convergence": {"residual": np.float64("nan"), "steps": np.int64(3)}}
    numbered(1, "a", facts=facts).save(tmp_path, report=False)
    record = json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)
    assert record["convergence"] == {"residual": None, "steps": 3}
    assert record["versions"]["firmsim"] == fs.__version__
    assert {"format_version", "config", "checksums", "verdict", "timings"} <= record.keys()


def test_loaded_tables_are_copies_and_edits_on_disk_are_noticed(tmp_path):
    saved = fs.load(numbered(1, "a").save(tmp_path, report=False))
    table = saved.a
    table.loc[0, "value"] = 7
    assert saved.a["value"][0] == 1
    with pytest.raises(AttributeError, match="Its tables are: a"):
        _ = saved.b
    (tmp_path / "a.csv").write_text("value\n2\n")
    with pytest.warns(fs.FirmsimWarning, match="has been changed"):
        fs.load(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format_version": 99, "files": {}}', "Upgrade firmsim"),
        ('{"format_version": 1, "fil', "damaged"),
        ("[]", "no format version"),
        ('{"format_version": 1, "files": {"../a.csv": ""}}', "does not list"),
        ('{"format_version": 1, "files": {"a.csv": ""}, "columns": {"a": {}}}', "Cannot read"),
    ],
)
def test_a_folder_that_cannot_be_loaded_is_explained(tmp_path, text, message):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(fs.InputError, match=message):
        fs.load(tmp_path)


def test_an_older_format_passes_through_its_migration(tmp_path, monkeypatch):
    def rename(contents):
        return contents[0], {"b": contents[1]["a"]}

    numbered(5, "a").save(tmp_path, report=False)
    monkeypatch.setitem(formats.MIGRATIONS, formats.FORMAT_VERSION, rename)
    monkeypatch.setattr(formats, "FORMAT_VERSION", formats.FORMAT_VERSION + 1)
    saved = fs.load(tmp_path)
    assert saved.b["value"][0] == 5
    assert saved.record()["format_version"] == formats.FORMAT_VERSION


def test_every_earlier_format_has_a_migration():
    assert set(formats.MIGRATIONS) == set(range(1, formats.FORMAT_VERSION))


def firm_batch(start, label):
    numbers = np.arange(start, start + 3)
    return pd.DataFrame({"exporter": pd.Categorical([label] * 3), "firm": numbers, "sales": 0.1})


def test_firms_stream_into_row_groups_with_their_metadata(tmp_path, monkeypatch):
    monkeypatch.setattr(firms, "ROWS_IN_GROUP", 6)
    batches = [firm_batch(3 * k, label) for k, label in enumerate(["NA", "=x", "036"])]
    path = tmp_path / "firms.parquet"
    assert firms.write_firms(path, iter(batches), {"rows": "weighted"}) == 9
    table = firms.read_firms(path)
    assert table.to_dict("list") == pd.concat(batches).to_dict("list")
    assert table.attrs == {"format_version": 1, "rows": "weighted"}
    assert pq.ParquetFile(path).num_row_groups == 2


def test_a_firm_table_that_fails_half_way_leaves_the_earlier_one(tmp_path, monkeypatch):
    def failing():
        yield firm_batch(0, "A")
        raise KeyboardInterrupt

    monkeypatch.setattr(firms, "ROWS_IN_GROUP", 1)
    path = tmp_path / "firms.parquet"
    assert firms.write_firms(path, []) == 0
    with pytest.raises(KeyboardInterrupt):
        firms.write_firms(path, failing())
    assert list(tmp_path.iterdir()) == [path]
    assert firms.read_firms(path).empty


def test_a_loaded_result_never_gives_the_firms_of_a_later_run(tmp_path):
    def with_firms(label):
        def write(folder):
            firms.write_firms(folder / "firms.parquet", [firm_batch(0, label)])

        return numbered(1, "a", extra=write)

    first = fs.load(with_firms("A").save(tmp_path, report=False))
    assert set(first.firms()["exporter"]) == {"A"}
    with_firms("B").save(tmp_path, report=False)
    with pytest.raises(fs.InputError, match="no longer the file of this run"):
        first.firms()
