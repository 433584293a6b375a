import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numba.core.compiler_lock import global_compiler_lock
from support.commands import firmsim, write_config
from support.populations import MODELS, pick, random_world

import firmsim as fs
from firmsim.data.datasets.examples import french_sellers
from firmsim.kernels.compile import Stopwatch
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


def counting_batches(monkeypatch, stop_after=None):
    """The batches that are drawn from here on. The one after `stop_after` is interrupted."""
    drawn, draw_batch = [], run.draw_batch

    def counting(sector, batch):
        drawn.append((sector.population.roster.sector, batch))
        if len(drawn) - 1 == stop_after:
            raise KeyboardInterrupt
        return draw_batch(sector, batch)

    monkeypatch.setattr(run, "draw_batch", counting)
    monkeypatch.setattr(Checkpoint, "due", lambda _: len(drawn) == stop_after)
    return drawn


def test_a_target_standard_error_extends_the_run_and_its_draws_repeat_it(monkeypatch):
    models = {"S0": MODELS["bejk"], "S1": MODELS["melitz"]}
    eq = fs.solve(random_world(5, sectors=2), models, shocks=[fs.Iceberg(0.9)])
    drawn = counting_batches(monkeypatch)
    sim = fs.simulate(eq, std_error=1e-4, home="C0", threads=1)
    # A step at most doubles the draws here, and no error falls faster than they rise.
    assert 0.4e-4 < pick(sim.reconciliation, quantity="trade_share")["std_error"].max() <= 1e-4
    assert sim.draws > 200_000
    assert sum(batch.size for _, batch in drawn) == 2 * sim.draws
    assert_same_bits(sim, fs.simulate(eq, draws=sim.draws, home="C0"))


@pytest.mark.parametrize(
    ("size", "stop_after"),
    [({"draws": 20_000}, stop) for stop in (1, 32, 50)] + [({"std_error": 1e-5}, 100)],
)
def test_a_run_stopped_in_any_sector_resumes_to_the_same_bits(
    tmp_path, monkeypatch, size, stop_after
):
    eq, options = shocked("melitz", sectors=2), size | {"home": "C0", "threads": 1}
    whole = fs.simulate(eq, **options)
    drawn = counting_batches(monkeypatch, stop_after)
    options["checkpoint"] = tmp_path / "run.npz"
    with pytest.raises(KeyboardInterrupt):
        fs.simulate(eq, **options)
    with pytest.raises(fs.InputError, match="another config"):
        fs.simulate(eq, seed=2, **options)
    assert_same_bits(whole, fs.simulate(eq, **options))
    assert len(drawn) == len(set(drawn)) + 1  # only the interrupted batch is drawn twice


def test_chosen_sectors_have_the_firms_that_they_have_among_all():
    eq = shocked("bejk", sectors=3)
    every = fs.simulate(eq, draws=5_000, home="C0")
    for sector in ("S1", ["S2", "S0"]):
        chosen = fs.simulate(eq, draws=5_000, home="C0", sector=sector)
        for name in ("reconciliation", "moments", "outcomes"):
            theirs = getattr(every, name)
            theirs = theirs[theirs["sector"].isin(np.atleast_1d(sector))].reset_index(drop=True)
            own = getattr(chosen, name).query("sector != ''")  # sums over sectors have no label
            pd.testing.assert_frame_equal(own.reset_index(drop=True), theirs, check_exact=True)
    assert "sector does not name them: S1." in chosen.summary()
    assert set(chosen.firms()["sector"]) == {"S0", "S2"}


def test_a_finite_world_and_a_config_take_sector(tmp_path):
    models = {"S0": MODELS["ekk"], "S1": MODELS["ek"], "S2": fs.Armington(sigma=5)}
    eq = fs.solve(random_world(4, sectors=3), models)
    finite = fs.simulate(eq, population="finite", replications=3, draws=100, sector="S1")
    assert set(finite.distribution["sector"]) == {"S1", ""}  # wages have none
    with pytest.raises(fs.InputError, match=r"no firms to draw in S2.*choose among S0, S1"):
        fs.simulate(eq, sector="S2")

    eq.world.to_frame().to_csv(tmp_path / "flows.csv", index=False)
    text = '[data]\nflows = "flows.csv"\n[model]\nkind = "ek"\ntheta = 4\n'
    config = write_config(tmp_path, text + '[simulation]\ndraws = 5000\nsector = "S2"\n')
    assert firmsim("run", config, "--out", tmp_path / "out", "--no-report").status == 0
    assert set(fs.load(tmp_path / "out").reconciliation["sector"]) == {"S2", ""}


def test_the_reported_time_leaves_out_compiling():
    stopwatch, started = Stopwatch(), time.perf_counter()
    with global_compiler_lock:
        time.sleep(0.2)
    assert time.perf_counter() - started - stopwatch.seconds > 0.19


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
        ({"sector": "s0"}, "Did you mean 'S0'"),
        ({"sector": []}, "list for sector is empty"),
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


@pytest.mark.parametrize("kind", ["bejk", "melitz", "ekk"])
def test_the_fewest_draws_are_accepted_among_many_countries(kind):
    sim = fs.simulate(fs.solve(random_world(40), MODELS[kind]), draws=1_001, home="C3")
    assert not (sim.reconciliation["test"] == "failed").any()
    assert np.isfinite(pick(sim.reconciliation, quantity="trade_share")["std_error"]).all()


def test_every_saved_table_is_an_attribute():
    sim = fs.simulate(shocked("ek"), draws=1_000)
    assert {"countries", "moments", "reconciliation"} <= sim.tables().keys()
    for name, table in sim.tables().items():
        pd.testing.assert_frame_equal(getattr(sim, name), table)
    assert not hasattr(sim, "contries")
