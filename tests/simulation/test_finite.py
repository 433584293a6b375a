"""Finite worlds, against their own firm tables and against probability theory."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.random_worlds import linked, one_sector
from support.small_worlds import BEJK, EK, MELITZ, matrix, small_world

import firmsim as fs
from firmsim.firms.whole import melitz as finite_firms
from firmsim.kernels.whole_firms import queue_for_entry
from firmsim.simulation.finite.tables import spread

SHOCKS = [fs.Iceberg(0.8), fs.Tariff(0.5)]


def finite(model, world=None, **options):
    world = world or small_world()
    equilibrium = fs.solve(world, model, shocks=SHOCKS if world.tariffs.any() else ())
    return fs.simulate(equilibrium, population="finite", **{"threads": 1} | options)


def rows(simulation, quantity, scenario="baseline"):
    table = simulation.distribution
    return table[(table["quantity"] == quantity) & (table["scenario"] == scenario)]


@pytest.mark.parametrize("model", [MELITZ, EK, BEJK])
def test_one_worlds_figures_follow_from_its_firms(model):
    world, one = small_world(), finite(model, draws=400, replications=1, wages="continuum")
    firms = one.firms().astype({"importer": str, "exporter": str})
    assert (firms["weight"] == 1).all()
    goods = 1 if model is MELITZ else 400
    index = (firms["price"] ** (1 - model.sigma)).groupby([firms["scenario"], firms["importer"]])
    index = (index.sum() / goods) ** (1 / (1 - model.sigma))
    assert rows(one, "price_index")["mean"].to_numpy() == pytest.approx(index["baseline"])
    change = (index["counterfactual"] / index["baseline"]).to_numpy()
    continuum = fs.solve(world, model, shocks=SHOCKS).countries
    spending = continuum["welfare"] * continuum["price_index"]
    assert one.worlds["welfare"].to_numpy() == pytest.approx(spending / change)

    firms = firms[firms["scenario"] == "baseline"].merge(world.to_frame())
    gross = firms["sales"] * (1 + firms["tariff"])
    assert gross.groupby(firms["importer"]).sum().to_numpy() == pytest.approx(world.spending[0])
    exports = firms.query("exporter != importer").groupby(["exporter", "firm"])["sales"].sum()
    for prefix, groups in (
        ("", gross.groupby(firms["importer"])),
        ("export_", exports.groupby(level=0)),
    ):
        for name, statistic in (
            ("herfindahl", lambda x: (x**2).sum() / x.sum() ** 2),
            ("top_share", lambda x: x.max() / x.sum()),
            ("top_5_share", lambda x: x.nlargest(5).sum() / x.sum()),
        ):
            assert rows(one, prefix + name)["mean"].to_numpy() == pytest.approx(
                groups.agg(statistic)
            )


@pytest.mark.parametrize("seed", range(20))
def test_the_queue_ends_in_a_nash_equilibrium(seed):
    random = np.random.default_rng(seed)
    counts = random.integers(0, 30, 3)
    sizes = np.concatenate([np.sort(1 + random.pareto(1.1, count))[::-1] for count in counts])
    appeal, reach = random.uniform(0.01, 0.3, (3, 3)), random.uniform(0.02, 3, (3, 3))
    edges, source = np.r_[0, counts.cumsum()], np.repeat(range(3), counts)
    running = np.concatenate([np.cumsum(own) for own in np.split(sizes, edges[1:-1])])
    for market, entrants in enumerate(queue_for_entry(sizes, running, edges, appeal, reach)):
        enters = np.arange(len(sizes)) - edges[source] < entrants[source]
        own, limit = sizes * appeal[market, source], sizes * reach[market, source]
        assert (own[enters].sum() <= limit[enters] * (1 + 1e-12)).all()
        assert (own[enters].sum() + own[~enters] > limit[~enters]).all()
        index, one_by_one = 0, np.zeros(len(sizes), bool)
        for firm in np.argsort(-limit):
            one_by_one[firm] = index + own[firm] <= limit[firm]
            index += own[firm] * one_by_one[firm]
        assert (enters == one_by_one).all()


def test_a_world_does_not_depend_on_how_many_firms_were_drawn_at_first(monkeypatch):
    model, asked = fs.Melitz(theta=4.06, sigma=5), []
    arrivals = finite_firms.WholeMelitz._arrivals

    def counted(self, replication, source, count):
        asked.append(count)
        return arrivals(self, replication, source, count)

    monkeypatch.setattr(finite_firms.WholeMelitz, "_arrivals", counted)
    usual = finite(model, draws=2000, replications=5).distribution
    assert len(asked) > 5 * 4  # this tail leaves price indices so high that more firms are needed
    monkeypatch.setattr(
        finite_firms.WholeMelitz, "_arrivals", lambda self, r, i, n: arrivals(self, r, i, 50 * n)
    )
    pd.testing.assert_frame_equal(finite(model, draws=2000, replications=5).distribution, usual)


@pytest.mark.parametrize("model", [MELITZ, EK, BEJK])
def test_a_small_world_passes_without_being_the_continuum(model):
    small = finite(model, small_world(shut=True), draws=100, replications=200, wages="continuum")
    assert small.passed
    assert rows(small, "empty").query("continuum == 0")["mean"].max() > 0.05
    assert (rows(small, "empty").query("continuum == 1")["mean"] == 1).all()


@pytest.mark.parametrize("model", [MELITZ, EK])
def test_finite_worlds_tend_to_the_continuum(model):
    def gap(draws):
        welfare = rows(finite(model, draws=draws, replications=6), "welfare", "counterfactual")
        return np.hypot(welfare["mean"] - welfare["continuum"], welfare["sd"]).mean()

    # At least as fast as draws^−(1−q), which is 9 times over this range.
    assert gap(30_000) < gap(100) / 3


def test_the_verdict_fails_if_firms_arrive_too_fast(monkeypatch):
    arrivals = finite_firms.WholeMelitz._arrivals

    def crowded(self, *arguments):
        firms = arrivals(self, *arguments)
        return firms._replace(sizes=firms.sizes * 1.05)

    monkeypatch.setattr(finite_firms.WholeMelitz, "_arrivals", crowded)
    # 8% more than 500 sellers, in each of 30 worlds, is ten standard errors.
    assert not finite(MELITZ, draws=2000, replications=30, wages="continuum").passed


def test_the_verdict_fails_if_a_firm_is_kept_out(monkeypatch):
    def one_fewer(*queues, **terms):
        return queue_for_entry(*queues, **terms) - np.eye(4, dtype=int)

    monkeypatch.setattr(finite_firms, "queue_for_entry", one_fewer)
    cells = finite(MELITZ, draws=500, replications=3).reconciliation
    assert set(cells.query("test == 'failed'")["quantity"]) == {"entry_mistakes"}


def test_counts_in_the_data_set_the_size_unless_draws_does():
    counts = np.full((4, 4), 5.0) + 295 * np.eye(4)
    own = finite(MELITZ, small_world(sellers=counts), replications=2)
    assert own.draws == 2000
    assert "no table of sellers" not in own.summary()
    assert "no table of sellers" in finite(MELITZ, draws=500, replications=1).summary()
    assert matrix(rows(own, "sellers"), "continuum") == pytest.approx(counts)
    doubled = finite(MELITZ, small_world(sellers=counts), replications=2, draws=4000)
    assert matrix(rows(doubled, "sellers"), "continuum") == pytest.approx(2 * counts)


def test_welfare_weights_each_sectors_price_by_final_demand():
    world = linked(1)
    models = dict(
        zip(world.sectors, [EK, replace(MELITZ, entry="fixed"), fs.Armington(sigma=4)], strict=True)
    )
    equilibrium = fs.solve(world, models, shocks=fs.Iceberg(0.9))
    one = fs.simulate(
        equilibrium, population="finite", draws=500, replications=1, wages="continuum"
    )
    assert one.passed
    before, after = (rows(one, "price_index", name) for name in ("baseline", "counterfactual"))
    dearer = (after["mean"] / after["continuum"]).to_numpy() / before["mean"].to_numpy()
    world = equilibrium.world
    final = world.spending - np.einsum("nsk,kn->sn", world.inputs, world.sales)
    weights = (final / final.sum(axis=0))[:2]
    expected = equilibrium.countries["welfare"] / (dearer.reshape(2, -1) ** weights).prod(axis=0)
    assert one.worlds["welfare"].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("model", [MELITZ, BEJK])
def test_home_moments_pool_the_worlds_and_everything_is_saved(model, tmp_path):
    options = {"draws": 300, "replications": 6, "home": "B", "save_firms": True}
    worlds = finite(model, threads=3, **options)
    sellers = worlds.moments.query("moment == 'sellers' and scenario == 'baseline'")["value"]
    assert sellers.to_numpy() == pytest.approx(matrix(rows(worlds, "sellers"), "mean")[:, 1])
    assert len(worlds.outcomes)
    loaded = fs.load(worlds.save(tmp_path / "out", report=False))
    assert len(loaded.firms()) == len(worlds.firms())
    alone = finite(model, threads=1, **options)
    pd.testing.assert_frame_equal(loaded.distribution, alone.distribution, check_dtype=False)


def test_spread_leaves_out_worlds_in_which_a_value_is_undefined():
    values = np.random.default_rng(1).normal(size=(30, 3))
    values[::4, 1] = np.nan
    ours = spread(values, np.zeros(3))
    assert ours["sd"] == pytest.approx(np.nanstd(values, axis=0, ddof=1))
    assert ours["p95"] == pytest.approx(np.nanpercentile(values, 95, axis=0))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (fs.LogUtility(theta=4), {}, "no finite world for log_utility"),
        (fs.Krugman(sigma=4), {}, "No sector has firms"),
        (MELITZ, {"world": one_sector([[1e3, 1e-3], [1e-3, 1e-3]]), "draws": 10}, "Raise draws"),
        (EK, {"wages": "fixed"}, "wages"),
        (EK, {"replications": 0}, "replications"),
        (EK, {"std_error": 0.01}, "no use for std_error"),
    ],
)
def test_bad_input_names_its_remedy(model, options, message):
    with pytest.raises(fs.InputError, match=message):
        finite(model, **options)


def test_replications_need_a_finite_population():
    with pytest.raises(fs.InputError, match='population = "finite"'):
        fs.simulate(fs.solve(small_world(), EK), replications=10)
