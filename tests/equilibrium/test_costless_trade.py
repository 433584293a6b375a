"""Costless trade, against economies in levels whose costs are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.commands import firmsim, write_config
from support.random_worlds import labels, linked, one_sector

import firmsim as fs
from firmsim.equilibrium.shocks import costless

THETA = 4.0
EK = fs.EK(theta=THETA)
COUNT = 7
RNG = np.random.default_rng(0)
TECHNOLOGY, LABOUR = RNG.lognormal(0, 0.7, (2, COUNT))
MILES = np.abs(np.subtract.outer(*[RNG.uniform(0, 3000, COUNT)] * 2)) + 50
FOREIGN = ~np.eye(COUNT, dtype=bool)
SYMMETRIC = np.where(FOREIGN, 0.5 * MILES**0.2, 1.0)
BY_COUNTRY = RNG.uniform(1, 1.6, COUNT)
ONE_SIDED = {
    "exporter": np.where(FOREIGN, SYMMETRIC * BY_COUNTRY, 1.0),
    "importer": np.where(FOREIGN, SYMMETRIC * BY_COUNTRY[:, None], 1.0),
}


def in_levels(costs, tariffs=0.0):
    """Eaton and Kortum's economy: the world, and real income."""
    costs = np.broadcast_to(costs, MILES.shape)
    wage = np.ones(COUNT)
    for _ in range(5000):
        pull = TECHNOLOGY * (wage * costs * (1 + tariffs)) ** -THETA
        net_shares = pull / pull.sum(axis=1, keepdims=True) / (1 + tariffs)
        income = wage * LABOUR / net_shares.sum(axis=1)
        flows = net_shares * income[:, None]
        excess = flows.sum(axis=0) / (wage * LABOUR)
        if np.abs(excess - 1).max() < 1e-14:
            world = replace(one_sector(flows), tariffs=(tariffs + 0 * flows)[None])
            return world, income * pull.sum(axis=1) ** (1 / THETA)
        wage *= excess**0.2
    raise AssertionError("no equilibrium")


def gains(before, after=1.0, tariffs=0.0):
    return in_levels(after, tariffs)[1] / in_levels(before, tariffs)[1]


def welfare(world, *shocks, model=EK, **options):
    return fs.solve(world, model, shocks=shocks, **options).countries["welfare"].to_numpy()


def estimated(world, effects="exporter"):
    table = world.to_frame().assign(distance=MILES.ravel())
    options = {"distance": "log", "distance_unit": "miles", "effects": effects}
    return fs.estimate_gravity(table, **options).trade_costs


def test_symmetric_costs_are_inferred_exactly():
    equilibrium = fs.solve(in_levels(SYMMETRIC)[0], EK, shocks=fs.CostlessTrade())
    assert 1 / equilibrium.counterfactual.iceberg[0] == pytest.approx(SYMMETRIC)
    assert equilibrium.countries["welfare"].to_numpy() == pytest.approx(gains(SYMMETRIC))


def test_any_costs_have_head_and_riess_mean_and_leave_every_market_buying_alike():
    costs = np.where(FOREIGN, SYMMETRIC * np.random.default_rng(1).uniform(1, 1.5, MILES.shape), 1)
    after = fs.solve(in_levels(costs)[0], EK, shocks=fs.CostlessTrade()).counterfactual
    assert 1 / (after.iceberg[0] * after.iceberg[0].T) == pytest.approx(costs * costs.T)
    shares = after.flows[0] / after.spending[0][:, None]
    assert shares == pytest.approx(np.tile(shares[0], (COUNT, 1)))


@pytest.mark.parametrize("effects", ONE_SIDED)
def test_estimated_costs_need_not_be_symmetric(effects):
    costs = ONE_SIDED[effects]
    world = in_levels(costs)[0]
    shock = fs.CostlessTrade(file=estimated(world, effects))
    assert welfare(world, shock) == pytest.approx(gains(costs))
    assert welfare(world, fs.CostlessTrade()) != pytest.approx(gains(costs))


@pytest.mark.filterwarnings("ignore:The trade cost is below 1")
def test_the_residual_is_part_of_an_estimated_cost_whatever_the_baseline():
    noise = np.random.default_rng(2).lognormal(0, 0.3, MILES.shape)
    world = one_sector(in_levels(SYMMETRIC)[0].flows[0] * noise)  # so it has deficits
    table = estimated(world)
    abroad = table.query("exporter != importer")
    expected = np.exp((abroad["barrier"] - abroad["residual"]) / THETA).to_numpy()
    for deficits in ("fixed", "remove"):
        solved = fs.solve(world, EK, shocks=fs.CostlessTrade(file=table), deficits=deficits)
        found = world.link_table(cost=1 / solved.counterfactual.iceberg)
        found = abroad.merge(found, on=["exporter", "importer"])
        assert found["cost"].to_numpy() == pytest.approx(expected)


def test_tariffs_stay_unless_they_are_removed_too():
    tariffs = np.random.default_rng(3).uniform(0, 0.3, MILES.shape) * FOREIGN
    world, before = in_levels(SYMMETRIC, tariffs)
    assert welfare(world, fs.CostlessTrade()) == pytest.approx(gains(SYMMETRIC, 1.0, tariffs))
    free = in_levels(1.0)[1] / before
    assert welfare(world, fs.CostlessTrade(), fs.Tariff(0)) == pytest.approx(free)
    assert welfare(world, fs.Tariff(0), fs.CostlessTrade()) == pytest.approx(free)


def test_labels_choose_the_links_and_later_shocks_build_on_it():
    world = in_levels(SYMMETRIC)[0]
    union = fs.CostlessTrade(exporter=["c0", "c3"], importer=["c0", "c3"])
    after = SYMMETRIC.copy()
    after[0, 3] = after[3, 0] = 1
    assert welfare(world, union) == pytest.approx(gains(SYMMETRIC, after))
    flat = gains(SYMMETRIC, np.where(FOREIGN, 1.1, 1))
    assert welfare(world, fs.Iceberg(3), fs.CostlessTrade(), fs.Iceberg(1.1)) == pytest.approx(flat)


def test_links_with_no_trade_open():
    costs = SYMMETRIC.copy()
    costs[0, 1] = costs[2, 5] = costs[5, 2] = np.inf
    with pytest.warns(fs.FirmsimWarning, match="opens 3 links"):
        equilibrium = fs.solve(in_levels(costs)[0], EK, shocks=fs.CostlessTrade())
    assert equilibrium.countries["welfare"].to_numpy() == pytest.approx(gains(costs))
    channels = equilibrium.welfare.groupby("country")["log_change"].sum()
    assert channels.to_numpy() == pytest.approx(np.log(gains(costs)))


@pytest.mark.filterwarnings("ignore::firmsim.FirmsimWarning")
@pytest.mark.parametrize(
    "model", [fs.Armington(sigma=5), fs.Melitz(theta=6, sigma=6, entry="fixed")], ids=repr
)
def test_in_many_sectors_free_trade_has_one_set_of_shares_and_services_stay_at_home(model):
    world = linked(0)
    after = fs.solve(world, model, shocks=[fs.CostlessTrade(), fs.Tariff(0)]).counterfactual
    shares = after.flows / after.spending[:, :, None]
    assert shares[:-1] == pytest.approx(np.repeat(shares[:-1, :1], 4, axis=1))
    assert shares[-1] == pytest.approx(np.eye(4))


@pytest.mark.filterwarnings("ignore:Costless trade opens")
def test_a_link_that_opens_has_the_fixed_cost_of_its_neighbours():
    """Every seller sells 0.01, so each link's sellers are in proportion to its flow over F̂."""
    flows = np.array([[8.0, 0, 2], [1, 8, 1], [1, 2, 9]])
    world = replace(one_sector(flows), sellers=100 * flows[None])
    model = fs.Melitz(theta=6, sigma=4)
    equilibrium = fs.solve(world, model, shocks=fs.CostlessTrade())
    after = equilibrium.counterfactual
    sellers = 100 * after.flows[0] / after.wage
    total = equilibrium.industries["total_varieties"].to_numpy()
    assert total == pytest.approx(sellers.sum(axis=1) / (100 * flows.sum(axis=1)))

    def industries(token):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(costless, "_TOKEN_FLOW", token)
            opened = fs.solve(linked(1), model, shocks=fs.CostlessTrade(), deficits="remove")
        return opened.industries.select_dtypes("number").to_numpy()

    assert industries(1e-14) == pytest.approx(industries(1e-12), rel=1e-4, nan_ok=True)


@pytest.mark.filterwarnings("ignore:Costless trade opens")
def test_opening_links_leaves_the_firms_of_other_sectors_as_the_baseline_left_them():
    closed = fs.Melitz(theta=6, sigma=5)
    models = {"s0": closed, "s1": replace(closed, distribution=fs.Lognormal()), "s2": closed}
    shocks = [fs.CostlessTrade(sector="s0"), fs.Iceberg(0.8, sector="s1")]
    world = linked(1, inputs=0.3)
    direct = welfare(world, *shocks, model=models, deficits="remove")
    baseline = fs.solve(world, models, deficits="remove").world
    assert welfare(baseline, *shocks, model=models) == pytest.approx(direct, rel=1e-9)
    target = fs.Target(2, sector="s1")
    sized = fs.size_shock(world, models, shocks=shocks, target=target, deficits="remove")
    assert sized.sized_shock["reached"][0] == pytest.approx(2, rel=1e-8)


def test_a_merged_world_has_its_own_costs_beside_a_shock_to_members():
    merged = fs.aggregate(in_levels(SYMMETRIC)[0], countries={"pair": ["c0", "c1"]})
    idle = fs.Productivity(1, country="c0")
    assert welfare(merged, idle, fs.CostlessTrade()) == pytest.approx(
        welfare(merged, fs.CostlessTrade())
    )
    with pytest.raises(fs.InputError, match="names members"):
        welfare(merged, fs.CostlessTrade(country="c0"))


def test_a_cost_below_one_warns():
    with pytest.warns(fs.FirmsimWarning, match="below 1 on 2 links"):
        welfare(one_sector([[1, 2], [2, 1]]), fs.CostlessTrade())


def test_costs_that_the_flows_cannot_give_are_refused_and_the_remedy_works():
    world = one_sector([[0, 1, 1], [1, 8, 1], [1, 1, 8]])
    with pytest.raises(fs.InputError, match="there are none in c0"):
        welfare(world, fs.CostlessTrade())
    others = ["c1", "c2"]
    assert (welfare(world, fs.CostlessTrade(exporter=others, importer=others))[1:] > 1).all()
    ring = one_sector(8 * np.eye(3) + np.roll(np.eye(3), 1, axis=1))
    with pytest.raises(fs.InputError, match="No chain of trade"):
        welfare(ring, fs.CostlessTrade())


def test_what_it_cannot_do_is_refused():
    world = in_levels(SYMMETRIC)[0]
    with pytest.raises(fs.InputError, match="no factor or value"):
        fs.CostlessTrade(0.5)
    with pytest.raises(fs.InputError, match="has no file, so it has no use for sheet"):
        fs.CostlessTrade(sheet="costs")
    with pytest.raises(fs.InputError, match="has no size"):
        fs.size_shock(world, EK, shocks=fs.CostlessTrade(), target=fs.Target(2))
    with pytest.raises(fs.InputError, match="one trade elasticity"):
        welfare(world, fs.CostlessTrade(), model=fs.Oligopoly(theta=4.4, sigma=5))
    with pytest.raises(fs.InputError, match="in solve_on_firms"):
        fs.solve_on_firms(world, EK, shocks=fs.CostlessTrade())
    pairs = pd.MultiIndex.from_product([labels("c", 4)] * 2, names=["exporter", "importer"])
    one_sectors = pairs.to_frame(index=False).assign(barrier=2.0)
    with pytest.raises(fs.InputError, match="one sector's costs"):
        welfare(linked(0), fs.CostlessTrade(file=one_sectors))


def test_a_config_takes_the_file_that_gravity_saved(tmp_path):
    costs = ONE_SIDED["exporter"]
    flows = in_levels(costs)[0].to_frame().assign(distance=MILES.ravel())
    flows.to_csv(tmp_path / "flows.csv", index=False)
    data = '[data]\nflows = "flows.csv"\n'
    gravity = f'{data}distance_unit = "miles"\n[estimate]\nmethod = "gravity"\ndistance = "log"'
    config = write_config(tmp_path, gravity)
    assert firmsim("estimate", config, "--out", tmp_path / "gravity", "--no-report").status == 0
    shock = '[[shock]]\ninstrument = "costless_trade"\nfile = "gravity/trade_costs.csv"'
    config = write_config(tmp_path, f'{data}[model]\nkind = "ek"\ntheta = 4\n{shock}')
    done = firmsim("solve", config, "--out", tmp_path / "out", "--no-report")
    assert done.status == 0 and "Warning" not in done.err
    assert fs.load(tmp_path / "out").countries["welfare"].to_numpy() == pytest.approx(gains(costs))
