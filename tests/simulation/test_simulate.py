from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from support.populations import MODELS, pick, random_world

import firmsim as fs
from firmsim.data.datasets.examples import french_sellers
from firmsim.runtime.checkpoint import Checkpoint
from firmsim.simulation.continuum import run

KINDS = ["ek", "bejk", "melitz", "ekk"]


def shocked(kind, sectors=1):
    return fs.solve(random_world(5, sectors=sectors), MODELS[kind], shocks=[fs.Iceberg(0.9)])


def assert_same_bits(one, other):
    assert one._tables.keys() == other._tables.keys()
    for name, table in one._tables.items():
        pd.testing.assert_frame_equal(table, other._tables[name], check_exact=True)


@pytest.mark.parametrize("kind", KINDS)
def test_same_bits_on_any_threads_and_from_two_callers_at_once(kind):
    eq = shocked(kind)

    def simulate(threads, seed=4):
        return fs.simulate(eq, draws=50_021, seed=seed, home="C1", threads=threads)

    alone = simulate(1)
    with ThreadPoolExecutor(2) as callers:
        for result in callers.map(simulate, (2, 5)):
            assert_same_bits(alone, result)
    assert not alone.reconciliation.equals(simulate(1, seed=5).reconciliation)


def test_every_good_is_drawn_once_whatever_the_number_of_draws():
    eq = fs.solve(random_world(3), fs.EK(theta=8))
    firms = fs.simulate(eq, draws=1_013, sampling="plain").firms()
    assert sorted(pick(firms, importer="C0")["firm"] // 3) == list(range(1_013))


def test_a_target_standard_error_is_met_and_its_draws_repeat_it():
    eq = shocked("bejk")
    sim = fs.simulate(eq, std_error=7e-4)
    assert 3.5e-4 < pick(sim.reconciliation, quantity="trade_share")["std_error"].max() <= 7e-4
    assert_same_bits(sim, fs.simulate(eq, draws=sim.draws))


@pytest.mark.parametrize("stop_after", [1, 128, 200])
def test_a_run_stopped_in_any_sector_resumes_to_the_same_bits(tmp_path, monkeypatch, stop_after):
    eq, options = shocked("melitz", sectors=2), {"draws": 20_000, "home": "C0", "threads": 1}
    whole, drawn, draw_batch = fs.simulate(eq, **options), [], run.draw_batch

    def counting(sector, batch):
        drawn.append(batch)
        if len(drawn) == stop_after + 1:
            raise KeyboardInterrupt
        return draw_batch(sector, batch)

    monkeypatch.setattr(run, "draw_batch", counting)
    monkeypatch.setattr(Checkpoint, "due", lambda _: len(drawn) == stop_after)
    options["checkpoint"] = tmp_path / "run.npz"
    with pytest.raises(KeyboardInterrupt):
        fs.simulate(eq, **options)
    with pytest.raises(fs.InputError, match="another config"):
        fs.simulate(eq, seed=2, **options)
    assert_same_bits(whole, fs.simulate(eq, **options))
    assert len(drawn) == 2 * 128 + 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 10}, "whole number from 1,000"),
        ({"draws": 2000.5}, "whole number"),
        ({"draws": float("nan")}, "whole number"),
        ({"draws": 1e4, "std_error": 0.1}, "one or the other"),
        ({"std_error": 1e-12}, "would take about"),
        ({"seed": -1}, "seed is -1"),
        ({"home": "c1"}, "Did you mean 'C1'"),
        ({"sampling": "plian"}, "Did you mean 'plain'"),
        ({"sample_firms": 10}, "Set home"),
        ({"save_firms": "yes"}, "true, false"),
        ({"labour_share": 21}, "at most 1"),
        ({"threads": 0}, "threads"),
        ({"model": MODELS["ek"]}, "its own model"),
    ],
)
def test_bad_options_name_the_remedy(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.simulate(shocked("ek"), **options)


def test_bad_subjects_name_the_remedy():
    for arguments, message in (
        ([random_world(3)], "result of solve"),
        ([french_sellers()], "needs a model"),
        ([french_sellers(), MODELS["bejk"]], "needs trade flows"),
        ([fs.solve(random_world(3), fs.Armington(sigma=5))], "No sector has firms"),
    ):
        with pytest.raises(fs.InputError, match=message):
            fs.simulate(*arguments)
    with pytest.raises(fs.InputError, match="Set draws to at least 1,28"):
        fs.simulate(fs.solve(random_world(40), MODELS["melitz"]), draws=1_000)


def test_every_saved_table_is_an_attribute():
    sim = fs.simulate(shocked("ek"), draws=1_000)
    assert {"countries", "moments", "reconciliation"} <= sim.tables().keys()
    for name, table in sim.tables().items():
        pd.testing.assert_frame_equal(getattr(sim, name), table)
    assert not hasattr(sim, "contries")
