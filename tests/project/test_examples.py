"""Every config in configs/, every file in validation/ and every example in the manual."""

import json
import os
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
from support.commands import ROOT, firmsim, require_real_data_if_named

from firmsim.cli.commands import parse
from firmsim.validator.run import group_names, validate

CONFIGS = sorted((ROOT / "configs").glob("*.toml"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name(path):
    return path.name


def blocks(page, *languages):
    """Each block that is meant to run, after blank lines so that tracebacks number the page's."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, block.start(3)) + block[3]
        for block in BLOCK.finditer(text)
        if block[2] in languages and not block[1]
    ]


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


@pytest.mark.filterwarnings("error:.*could not be drawn")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name)
def test_python_examples_run(page, tmp_path, monkeypatch, request):
    code = "".join(blocks(page, "python"))
    used = [config.read_text(encoding="utf-8") for config in CONFIGS if config.name in code]
    require_real_data_if_named("".join([code, *used]), request)
    if folder := os.environ.get("FIRMSIM_DATA"):
        monkeypatch.setenv("FIRMSIM_DATA", str(Path(folder).resolve()))
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_commands_configs_and_links_in_the_manual_exist(page):
    text = page.read_text(encoding="utf-8")
    for block in blocks(page, "sh", "bash", "console"):
        for command in re.findall(
            r"^(?:\$ )?(?:\S*/)?firmsim (.*)", block.replace("\\\n", ""), re.M
        ):
            assert callable(parse(shlex.split(command, comments=True)))
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", text))
    paths = [ROOT / path for path in re.findall(r"\bconfigs/[\w-]+\.toml", text)]
    paths += [page.parent / link for link in re.findall(r"\]\(([\w./-]+)(?:#[^)]*)?\)", prose)]
    assert [str(path) for path in paths if not path.exists()] == []
