import hashlib
import json

import pandas as pd
import pytest
from support.commands import SMALL_RUN, firmsim, write_config
from support.results import snapshot

import firmsim as fs

FLOWS = "exporter,importer,value\nNA,NA,8\nNA,036,2\n036,NA,2\n036,036,5\n"


def test_demo_runs_both_examples_offline(tmp_path, monkeypatch):
    monkeypatch.setattr("socket.socket.connect", lambda *_: pytest.fail("went online"))
    monkeypatch.chdir(tmp_path)
    status, out, err = firmsim("demo")
    assert status == 0
    assert "synthetic" in out
    assert "Warning" not in err
    world, france = fs.load("firmsim-demo"), fs.load("firmsim-demo/ekk-france")
    assert world.passed
    assert france.passed
    assert "Synthetic" in world.record()["credit"]
    assert (world.countries["welfare"] > 1).all()
    assert "BE-DE" in set(france.moments["group"])
    assert "report.html" in world.record()["files"].keys() & france.record()["files"].keys()


def test_run_gives_what_python_gives_and_takes_its_flags(tmp_path):
    config, out = write_config(tmp_path), tmp_path / "out"
    flags = ["--draws", "1e5", "--seed", 7, "--threads", 2, "--no-report"]
    assert firmsim("run", config, "--out", out, *flags).status == 0
    model = fs.BEJK(theta=3.6, sigma=3.79)
    equilibrium = fs.solve(fs.load_dataset("synthetic"), model, shocks=[fs.Iceberg(0.9)])
    simulation = fs.simulate(equilibrium, draws=100_000, seed=7, threads=1)
    saved = fs.load(out)
    for name, table in simulation.tables().items():
        exact = {"check_exact": True, "check_dtype": not table.empty}
        pd.testing.assert_frame_equal(getattr(saved, name), table, **exact)
    assert not (out / "report.html").exists()
    assert saved.record()["config"]["simulation"]["draws"] == 100_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_solve_reads_files_beside_the_config_and_records_them(tmp_path, encoding):
    (tmp_path / "flows.csv").write_text(FLOWS)
    config = tmp_path / "config.toml"
    text = SMALL_RUN.replace('dataset = "synthetic"', 'flows = "flows.csv"')
    config.write_text(text, encoding=encoding)
    assert firmsim("solve", config, "--out", tmp_path / "out", "--no-report").status == 0
    record = json.loads((tmp_path / "out" / "run.json").read_text(encoding="utf-8"))
    assert record["checksums"] == {"flows.csv": hashlib.sha256(FLOWS.encode()).hexdigest()}
    assert record["config"]["data"]["flows"] == str(tmp_path / "flows.csv")
    assert record["config"]["equilibrium"]["deficits"] == "fixed"
    assert record["convergence"]["converged"]
    assert record["timings"]["total"] > 0
    assert set(fs.load(tmp_path / "out").countries["country"]) == {"NA", "036"}


def test_a_failed_reconciliation_is_status_4_with_its_outputs(tmp_path, monkeypatch):
    # The firms are right, and the profit share that they are held to is not.
    monkeypatch.setattr(fs.BEJK, "profit_share", 0.3)
    outcome = firmsim("run", write_config(tmp_path), "--out", tmp_path / "out")
    assert outcome.status == 4
    assert fs.load(tmp_path / "out").passed is False
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<strong>Failed</strong>" in page
    assert "Cells that failed" in page


def test_no_equilibrium_is_status_3_and_leaves_earlier_results(tmp_path):
    out = tmp_path / "out"
    assert firmsim("solve", write_config(tmp_path), "--out", out, "--no-report").status == 0
    before = snapshot(out)
    surplus = '[[shock]]\ninstrument = "deficit"\ncountry = "Willow"\nvalue = -1500\n'
    status, printed, err = firmsim(
        "solve", write_config(tmp_path, SMALL_RUN + surplus), "--out", out
    )
    assert (status, printed, err.count("Error:")) == (3, "", 1)
    assert snapshot(out) == before


def test_a_warning_is_shown_once_and_kept(tmp_path):
    config = write_config(tmp_path, SMALL_RUN.replace("iceberg", "fixed_cost"))
    err = firmsim("solve", config, "--out", tmp_path / "out", "--no-report").err
    assert err.count("Warning: FixedCost") == 1
    assert sum("changes nothing" in n for n in fs.load(tmp_path / "out").record()["notes"]) == 1


def test_check_describes_a_table_or_a_config_and_finds_wrong_labels(tmp_path):
    (tmp_path / "flows.csv").write_text(FLOWS.replace("value", "usd"))
    assert "2 countries" in firmsim("check", tmp_path / "flows.csv", "--columns.value", "usd").out
    out = firmsim("check", write_config(tmp_path)).out
    assert all(text in out for text in ("12 countries", "BEJK(theta=3.6", "Iceberg(factor=0.9"))
    wrong = write_config(tmp_path, SMALL_RUN.replace("0.9", "0.9\nimporter = 'Oka'"))
    assert "Did you mean 'Oak'?" in firmsim("check", wrong).err


def test_figures_join_saved_results_and_leave_with_them(tmp_path):
    solve = ["solve", write_config(tmp_path), "--out", tmp_path / "out", "--no-report"]
    firmsim(*solve)
    bare = snapshot(tmp_path / "out")
    for kind, signature in {"pdf": b"%PDF", "png": b"\x89PNG"}.items():
        assert firmsim("report", tmp_path / "out", "--figures", kind).status == 0
        files = list((tmp_path / "out").glob(f"figure-*.{kind}"))
        assert {path.read_bytes()[:4] for path in files} == {signature}
    assert snapshot(tmp_path / "out")["countries.csv"] == bare["countries.csv"]
    assert (tmp_path / "out" / "report.html").exists()
    firmsim(*solve)
    assert snapshot(tmp_path / "out").keys() == bare.keys()
