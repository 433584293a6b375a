"""Many worlds of oligopolists: workers, checkpoints and saved results."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.small_worlds import small_world

import firmsim as fs
from firmsim.runtime import checkpoint
from firmsim.simulation.oligopoly import worlds

MODEL = fs.Oligopoly(theta=4.4, sigma=6, eta=1.5, products=40, sellers_per_product=120)
TARIFF = fs.Tariff(value=0.35, importer="A")


def assert_same_tables(one, other):
    assert set(one.tables()) == set(other.tables())
    for name, table in one.tables().items():
        pd.testing.assert_frame_equal(table, other.tables()[name], check_exact=True)


def test_threads_change_no_bit_and_a_world_keeps_its_firms():
    model = replace(MODEL, products=24, sellers_per_product=2500, conduct="monopolistic")
    problem = fs.solve(small_world(), model, shocks=TARIFF)
    one, two = (fs.simulate(problem, threads=threads) for threads in (1, 2))
    assert_same_tables(one, two)
    several = fs.simulate(problem, replications=2, threads=2)
    welfare = several.worlds["welfare"].to_numpy().reshape(2, 4)
    assert list(welfare[0]) == list(one.countries["welfare"]) != list(welfare[1])
    assert np.allclose(several.countries["welfare_std_error"], abs(welfare[0] - welfare[1]) / 2)


def test_a_checkpoint_tells_apart_net_imports_that_the_shock_removes():
    def fingerprint(size):
        world = small_world()
        net_imports = size * world.sales.min() * np.array([[1], [-1], [2], [-2]])
        shocks = [fs.NetImports(0), fs.Deficit(0)]
        problem = fs.solve(replace(world, net_imports=net_imports), MODEL, shocks=shocks)
        return checkpoint.fingerprint(problem)

    assert fingerprint(0.001) != fingerprint(0.002)


def test_an_interrupted_run_resumes_with_the_same_bits(tmp_path, monkeypatch):
    def run(shock=TARIFF, model=MODEL, **options):
        problem = fs.solve(small_world(), model, shocks=shock)
        return fs.simulate(problem, replications=4, home="B", threads=1, **options)

    def watched(run, workers, advance, replication):
        drawn.append(replication)
        if drawn == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        return one_world(run, workers, advance, replication)

    whole = run()
    drawn = []
    one_world = worlds.one_world
    monkeypatch.setattr(worlds, "one_world", watched)
    monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0)
    monkeypatch.setattr(checkpoint.Checkpoint, "due", lambda self: True)
    saved = tmp_path / "state.npz"
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=saved)
    for other in (
        {"seed": 2},
        {"threshold": 0.01},
        {"model": replace(MODEL, sigma=7)},
        {"shock": fs.Tariff(value=0.3, importer="A")},
        {"shock": [TARIFF, fs.Productivity(1.1, largest=1)]},
    ):
        with pytest.raises(fs.InputError, match="another config"):
            run(checkpoint=saved, **other)
    resumed = run(checkpoint=saved)
    assert drawn[4:] == [0, 3]
    assert_same_tables(resumed, whole)
    assert resumed.firms().equals(whole.firms())
    assert_same_tables(run(checkpoint=saved), whole)
    assert drawn[6:] == [0]


def test_counts_of_firms_are_means_over_the_worlds():
    result = fs.simulate(fs.solve(small_world(), MODEL), replications=3, home="B")
    counted = result.moments.query("moment == 'sellers'").set_index("market")["value"]
    by_link = result.distribution.query("quantity == 'sellers' and exporter == 'B'")
    assert counted[by_link["importer"]].to_numpy() == pytest.approx(by_link["mean"].to_numpy())


def test_a_saved_result_has_every_table_figure_and_firm(tmp_path):
    shocks = [TARIFF, fs.Productivity(1.1, country="B", largest=2)]
    problem = fs.solve(small_world(), MODEL, shocks=shocks, autarky=True)
    result = fs.simulate(problem, replications=2, home="B", save_firms=True)
    saved = fs.load(result.save(tmp_path / "out", report=False))
    assert saved.passed
    assert saved.summary() == result.summary()
    for name, table in result.tables().items():
        pd.testing.assert_frame_equal(
            saved.tables()[name], table.reset_index(drop=True), check_dtype=False
        )
    assert list(saved.firms()["price"]) == list(result.firms()["price"])
    charts = {"markup_welfare", "markups_by_size", "concentration", "pass_through", "granularity"}
    assert charts < set(fs.figures(saved))
