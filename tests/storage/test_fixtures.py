"""Files of every format that firmsim has written still open, whole."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support.commands import firmsim

import firmsim as fs
from firmsim.config.document import read_config
from firmsim.runtime.checkpoint import read_checkpoint
from firmsim.storage.formats import FORMAT_VERSION

FIXTURES = Path(__file__).with_name("fixtures")
pytestmark = pytest.mark.filterwarnings("error::firmsim.FirmsimWarning")


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request):
    return FIXTURES / f"format-{request.param}"


def test_results_and_firms_open_and_agree_with_each_other(folder):
    saved = fs.load(folder)
    assert saved.passed
    assert saved.tables().keys() >= {path.stem for path in folder.glob("*.csv")}
    for name, table in saved.tables().items():
        assert len(table) == len((folder / f"{name}.csv").read_bytes().splitlines()) - 1
    assert set(saved.countries["country"]) == {"NA", "036", "=Rest"}

    firms = saved.firms().query("scenario == 'baseline'")
    sellers = saved.moments.query("scenario == 'baseline' and moment == 'sellers'")
    counted = firms.groupby("importer")["weight"].sum()
    np.testing.assert_allclose(counted[sellers["market"]], sellers["value"], rtol=1e-12)
    assert saved.firm_sample()["firm"].nunique() == 20


def test_the_checkpoint_and_the_config_open(folder):
    fingerprint, done, arrays = read_checkpoint(folder / "checkpoint.npz")
    assert (len(fingerprint), done, arrays["draws"]) == (64, 2, 1000)
    assert read_config(folder.with_suffix(".toml")).simulation.home == "036"


def test_old_results_can_be_saved_again_and_reported(folder, tmp_path):
    copy = fs.load(folder).save(tmp_path / "copy", report=False)
    assert fs.load(copy).firms().equals(fs.load(folder).firms())
    outcome = firmsim("report", shutil.copytree(folder, tmp_path / "old"))
    assert (outcome.status, outcome.err) == (0, "")
    assert "Figure 5" in (tmp_path / "old" / "report.html").read_text(encoding="utf-8")


def test_an_earlier_versions_checkpoint_is_named_and_left_whole(tmp_path):
    old = shutil.copytree(FIXTURES / "format-1", tmp_path / "old") / "checkpoint.npz"
    stored = old.read_bytes()
    equilibrium = fs.solve(fs.load_dataset("synthetic"), fs.EK(theta=4))
    with pytest.raises(fs.InputError, match=r"checkpoint\.npz was written by firmsim 0\.1\.0"):
        fs.simulate(equilibrium, draws=1_000, checkpoint=old)
    assert old.read_bytes() == stored
