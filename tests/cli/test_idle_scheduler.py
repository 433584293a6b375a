"""A scheduler that a job cannot use is named, and no cluster is started for it."""

from contextlib import nullcontext

import pytest
from support.commands import firmsim, write_config

import firmsim as fs
from firmsim.config import jobs
from firmsim.config.document import build_config

SOLVE = """[data]
dataset = "synthetic"
[model]
kind = "ek"
theta = 4
[[shock]]
instrument = "iceberg"
factor = 0.9
"""


@pytest.mark.parametrize(
    ("more", "asked_for"), [("", None), ("[sensitivity.grid]\ntheta = [4, 5]", "local")]
)
def test_only_a_job_with_work_to_share_connects(tmp_path, monkeypatch, more, asked_for):
    asked = []

    def connected(scheduler, threads):
        asked.append(scheduler)
        return nullcontext()

    monkeypatch.setattr("firmsim.cli.running.connected", connected)
    path = write_config(tmp_path, SOLVE + more)
    out = tmp_path / "out"
    outcome = firmsim("solve", path, "--out", out, "--no-report", "--scheduler", "local")
    assert outcome.status == 0
    assert asked == [asked_for]
    assert ("--scheduler is not used" in outcome.err) == (asked_for is None)
    assert fs.load(out).countries["welfare"].min() > 1


@pytest.mark.parametrize(
    ("keys", "used"),
    [
        ({"method": "gravity"}, False),
        ({"method": "gravity", "bootstrap": 10}, False),
        ({"method": "ekk_table"}, False),
        ({"method": "two_stage"}, False),
        ({"method": "two_stage", "bootstrap": 10}, True),
        ({"method": "melitz"}, False),
        ({"method": "melitz", "bootstrap": 10}, True),
        ({"method": "price_gaps"}, True),
        ({"method": "price_gaps", "bootstrap": 0}, False),
        ({"method": "ekk"}, True),
        ({"method": "bejk"}, True),
    ],
)
def test_an_estimate_uses_it_for_bootstrap_draws_alone(tmp_path, keys, used):
    tables = {"data": {"dataset": "synthetic"}, "estimate": keys}
    config = build_config(tables, folder=tmp_path, source="a test")
    assert jobs.ESTIMATE.uses_scheduler(config) is used
