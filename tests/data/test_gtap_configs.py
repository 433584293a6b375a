"""The line in which each paper's config says how to use GTAP, followed on invented data."""

import re
import shutil

import pandas as pd
import pytest
from support.commands import ROOT, firmsim
from support.har_files import invented_gtap, write_gtap

CONFIGS = [
    path for paper in ("akgul", "bhr", "zhai") for path in sorted(ROOT.glob(f"configs/{paper}_*"))
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the 57 sectors of Akgul's Table C.1, and her regions."""
    folder = tmp_path_factory.mktemp("licensed")
    shutil.copytree(ROOT / "configs/groups", folder / "groups")
    goods = pd.read_csv(folder / "groups/akgul_gtap_sectors.csv")["sector"].tolist()
    regions = [*pd.read_csv(folder / "groups/akgul_gtap_regions.csv")["country"], "jpn", "xtw"]
    assert len(set(goods)) == 57
    data = invented_gtap(regions=len(regions), goods=len(goods))
    write_gtap(folder, data, sets={"REG": regions, "COMM": goods})
    (folder / "mine.csv").write_text("country,group\nusa,USA\ndeu,EU\nfra,EU\n")
    return folder


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: path.name)
def test_the_line_gives_a_config_that_checks(folder, config):
    text = config.read_text(encoding="utf-8")
    (line,) = re.findall(r"(?m)^# With a GTAP licence.*", text)
    settings = {"countries": '"mine.csv"'} | dict(re.findall(r'(\w+) = ("[^"]*"|\{.*\})', line))
    text = re.sub(r"(?m)^dataset = .*", f"gtap = {settings.pop('gtap')}", text)
    for key, value in settings.items():
        text, count = re.subn(rf"(?m)^{key} = .*", f"{key} = {value}", text)
        assert count == 1
    if "Beef for Food" in line:
        text = re.sub(r"(?m)^other_sectors = .*", "", text.replace("Food", "Beef"))
    (folder / "config.toml").write_text(text, encoding="utf-8")
    status, out, err = firmsim("check", folder / "config.toml")
    assert (status, err) == (0, "")
    assert "After aggregation" in out
