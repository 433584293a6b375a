"""Every config in configs/, and every file in validation/."""

import json
import tomllib

import pytest
from support.commands import ROOT, firmsim, require_real_data_if_named

from firmsim.validator.run import group_names, validate

CONFIGS = sorted((ROOT / "configs").glob("*.toml"))


def name(path):
    return path.name


@pytest.mark.parametrize("config", CONFIGS, ids=name)
def test_config_runs(config, tmp_path, request):
    text = config.read_text(encoding="utf-8")
    require_real_data_if_named(text, request)
    keys = tomllib.loads(text)
    command = "estimate" if "estimate" in keys else "run" if "simulation" in keys else "solve"
    status, _, err = firmsim(command, config, "--out", tmp_path, "--threads", 1)
    assert status == 0, err
    assert "could not be drawn" not in err
    record = json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))
    assert record["columns"]
    assert "report.html" in record["files"]


@pytest.mark.parametrize("group", group_names())
def test_validation_passes(group, request):
    rows = validate([group]).tables()["validation"]
    assert len(rows)
    assert rows[rows["status"] == "failed"].to_dict("records") == []
    if (rows["status"] == "not run").any():
        request.getfixturevalue("real_data")  # skips, or fails in CI, if that is the reason
        pytest.fail(" ".join(rows.loc[rows["status"] == "not run", "note"]))
    assert (rows["source"] != "").all()
