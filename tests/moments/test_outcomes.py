import numpy as np
import pandas as pd
import pytest
from support.populations import MODELS, pick, random_world

import firmsim as fs

HOME, SCENARIOS = "C1", ["baseline", "counterfactual"]


def simulation(kind, draws):
    shocks = [fs.Iceberg(0.85), fs.Productivity(1.05, country=HOME)]
    world = random_world(4, sectors=2, tariff=0.1)
    models = {"S0": MODELS[kind], "S1": fs.Armington(sigma=4)}  # so that entry moves
    return fs.simulate(fs.solve(world, models, shocks=shocks), draws=draws, home=HOME)


@pytest.mark.parametrize("kind", ["bejk", "melitz", "ekk"])
def test_outcomes_agree_with_pandas_on_the_same_firms(kind):
    sim = simulation(kind, 60_000)
    firms = sim.firms(exporter=HOME)
    weight = firms.groupby("firm")["weight"].first()

    def by_firm(rows, column="sales", how="sum"):
        wide = rows.pivot_table(column, "firm", "scenario", how)
        return wide.reindex(index=weight.index, columns=SCENARIOS).fillna(0)

    sales, exports = by_firm(firms), by_firm(firms[firms["importer"] != HOME])
    state = (sales > 0).astype(int) + (exports > 0)
    moves = weight.groupby([state[name] for name in SCENARIOS]).sum()
    moves = moves.reindex(pd.MultiIndex.from_product([range(3)] * 2), fill_value=0)
    np.testing.assert_allclose(sim.transitions["firms"], moves.iloc[1:], rtol=1e-9)

    before = sales["baseline"][lambda x: x > 0].sort_values()
    place = weight[before.index].cumsum() / weight[before.index].sum()
    groups = {
        "not active": sales.index.difference(before.index),
        "all": sales.index,
        "20-30": place.index[place.between(0.2, 0.3)],
        "90-99": place.index[place.between(0.9, 0.99)],
    }
    for group, members in groups.items():
        for outcome, values in {"firms": sales > 0, "sales": sales, "exports": exports}.items():
            row = pick(sim.outcomes, outcome=outcome, group=group).iloc[0]
            theirs = (weight[members] @ values.loc[members]).to_numpy(dtype=float)
            # Firms in the bin at a group's edge are shared pro rata, which is well within chance.
            slack = row[[f"{name}_std_error" for name in SCENARIOS]].to_numpy(dtype=float)
            slack = (slack + 0.005 * theirs) * (group[0].isdigit()) + 1e-9 * theirs
            assert (abs(row[SCENARIOS].to_numpy(dtype=float) - theirs) <= slack).all()

    log_productivity = np.log(by_firm(firms, "productivity", "first").replace(0, 1))
    stays = (sales > 0).all(axis=1)
    everyone, stayers = (
        (weight * chosen) @ (sales * log_productivity) / ((weight * chosen) @ sales)
        for chosen in (True, stays)
    )
    growth = sim.productivity_growth.set_index("component")["log_change"]
    assert growth["within"] == pytest.approx(np.log(1.05))
    assert growth["total"] == pytest.approx(everyone.diff().iloc[1], abs=1e-9)
    assert growth["exit"] == pytest.approx((stayers - everyone).iloc[0], abs=1e-9)
    assert growth["entry"] == pytest.approx((everyone - stayers).iloc[1], abs=1e-9)


@pytest.mark.parametrize("kind", MODELS)
def test_margins_from_firms_match_the_closed_forms(kind):
    margins = simulation(kind, 300_000).firm_margins.dropna(subset="analytic")
    assert len(margins) == 4 * (2 if kind in ("ek", "bejk") else 4)
    gap = (margins["simulated"] - margins["analytic"]).abs()
    assert (gap < 4.5 * margins["std_error"] + 1e-9).all()


@pytest.mark.parametrize("kind", ["melitz", "ekk"])
def test_one_exporters_changes_can_be_given_directly(kind):
    table = pd.DataFrame(
        {
            "exporter": "FR",
            "importer": ["FR", "BE", "US"],
            "firms": [1000, 200, 50],
            "mean_sales": [2.0, 1.0, 3.0],
            "sellers_ratio": [0.88, 1.2, 1.5],
            "sales_ratio": [0.95, 1.4, 1.45],
        }
    )
    sim = fs.simulate(fs.read_sellers(table), MODELS[kind], draws=300_000)
    exports = pick(sim.outcomes, outcome="exports", group="all").iloc[0]
    assert sim.passed
    assert (
        abs(exports["change_pct"] - 100 * (200 * 0.4 + 150 * 0.45) / 350) < 4 * exports["std_error"]
    )
    margins = sim.firm_margins
    assert (
        (margins["simulated"] - margins["analytic"]).abs() < 4.5 * margins["std_error"] + 1e-9
    ).all()


def test_outcomes_without_a_shock_say_what_is_missing():
    sim = fs.simulate(fs.solve(random_world(3), MODELS["ek"]), draws=1_000, home=HOME)
    with pytest.raises(fs.InputError, match="a home country and a shock"):
        _ = sim.outcomes
