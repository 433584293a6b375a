"""Each welfare channel by sector, and at home, in exports and in imports."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from support.random_worlds import linked, one_sector

import firmsim as fs

TWINS = one_sector([[8, 2], [2, 8]])
MELITZ = fs.Melitz(theta=6, sigma=4)


def parts(eq, channel):
    rows = eq.welfare_parts.query("channel == @channel")
    return rows.pivot(index=["country", "sector"], columns="part", values="log_change")


@pytest.mark.parametrize("shock", [fs.Iceberg(0.7), fs.Iceberg(1.5)])
def test_parts_between_twins_are_their_closed_forms(shock):
    """With λ the home share, ln φ̃ at home is −ln λ/θ, and its weight is λ."""
    eq = fs.solve(TWINS, MELITZ, shocks=shock)
    fall = 0.8 - 0.8 / (0.8 + 0.2 * shock.factor**-6)
    assert_allclose(parts(eq, "productivity")["home"], fall / 6, atol=1e-8)
    assert_allclose(parts(eq, "productivity")["exports"], -fall / 6, atol=1e-8)
    assert_allclose(parts(eq, "variety")["home"], -fall / 3, atol=1e-8)
    assert_allclose(parts(eq, "variety")["imports"], fall / 3, atol=1e-8)
    technology = parts(eq, "technology")
    assert_allclose(technology["imports"], np.log(eq.countries.welfare), atol=1e-8)
    assert_allclose(technology[["home", "exports"]], 0, atol=1e-12)


def test_a_sellers_saving_is_booked_on_its_own_links():
    technology = parts(fs.solve(TWINS, MELITZ, shocks=fs.Productivity(1.1)), "technology")
    expected = np.log(1.1) * np.array([[0.8, 0.2, 0]] * 2)
    assert_allclose(technology[["home", "exports", "imports"]], expected, atol=1e-9)


SD = 0.4
MIXED = {
    "s0": fs.Melitz(sigma=4, distribution=fs.Lognormal(sd=SD), entry="fixed"),
    "s1": fs.Melitz(theta=7, sigma=5, entry="fixed", fixed_costs="destination"),
    "s2": fs.Armington(sigma=4),
}


def along(progress):
    return [fs.Iceberg(0.85**progress), fs.FixedCost(0.7**progress, exporter="c1", sector="s0")]


def test_parts_are_the_sum_of_small_steps_with_inputs_tariffs_and_a_lognormal():
    """Sellers' averages come from the normal's formulas, and the steps are extrapolated."""
    world = fs.solve(linked(3), MIXED).world
    baseline = fs.calibrate_costs(world, MIXED).link_costs
    trades = world.flows[:2] > 0
    path = [fs.solve(world, MIXED, shocks=along(progress)) for progress in np.linspace(0, 1, 9)]

    def at(eq):
        links = baseline.merge(eq.margins, how="left").merge(eq.flows)
        cutoff = np.log(links.cutoff * links.cutoff_ratio).to_numpy().reshape(trades.shape)
        log_average = cutoff.copy()
        score = cutoff[0] / SD
        log_average[0] = (norm.logsf(score - 3 * SD) - norm.logsf(score)) / 3
        log_sellers = np.log(links.sellers_ratio).to_numpy().reshape(trades.shape)
        before = eq.countries.equivalent_variation / (eq.countries.welfare - 1)
        return log_average, log_sellers, before.to_numpy()

    income = at(path[-1])[2]
    points = []
    for eq in path:
        spending = income * (eq.countries.welfare * eq.countries.price_index).to_numpy()
        flows = eq.counterfactual.flows[:2]
        bought = flows * (1 + world.tariffs[:2]) / np.array([3, 4])[:, None, None]
        points.append([[flows / spending, bought / spending[:, None]], at(eq)[:2]])
    weights, logs = np.where(trades, points, 0).swapaxes(0, 1)

    def trapezoids(step):
        means = (weights[::step][1:] + weights[::step][:-1]) / 2
        return (means * np.diff(logs[::step], axis=0)).sum(axis=0)

    selection, variety = (4 * trapezoids(1) - trapezoids(2)) / 3
    for channel, links, abroad, axis in [
        ("productivity", selection, "exports", 1),
        ("variety", variety, "imports", 2),
    ]:
        ours = parts(path[-1], channel).drop(index="s2", level="sector")
        home = links.diagonal(axis1=1, axis2=2)
        assert np.abs(home).min() > 1e-3
        assert_allclose(ours["home"], home.T.ravel(), atol=1e-6)
        assert_allclose(ours[abroad], (links.sum(axis=axis) - home).T.ravel(), atol=1e-6)


@pytest.mark.parametrize(
    "model",
    [MIXED, MELITZ, fs.BEJK(sigma=3, distribution=fs.Lognormal(sd=0.4)), fs.Krugman(sigma=6)],
)
def test_parts_add_up_to_the_channels_and_to_welfare(model):
    eq = fs.solve(linked(1), model, shocks=[fs.Iceberg(0.95), fs.Tariff(0.5), fs.Deficit(0.8)])
    table = eq.welfare_parts
    assert not table.duplicated(["country", "channel", "part", "sector"]).any()
    sums = table.groupby(["country", "channel"], sort=False).log_change.sum().reset_index()
    pd.testing.assert_frame_equal(sums, eq.welfare)
    total = table.groupby("country").log_change.sum()
    assert_allclose(total, np.log(eq.countries.welfare), atol=1e-7, rtol=0)
    # The last sector is not traded.
    assert_allclose(table.query("sector == 's2' and part in ['exports', 'imports']").log_change, 0)


def test_a_channel_that_cancels_points_to_its_parts(tmp_path):
    """Akgul's experiment: one market removes its tariff on one source's manufactures."""
    models = {"s0": MELITZ, "s1": fs.Armington(sigma=5), "s2": fs.Armington(sigma=5)}
    shock = fs.Tariff(0, exporter="c2", importer="c1", sector="s0")
    eq = fs.solve(linked(1), models, shocks=shock)
    assert_allclose(eq.welfare.query("channel == 'productivity'").log_change, 0, atol=1e-8)
    assert parts(eq, "productivity").loc[("c2", "s0"), "home"] > 1e-4
    assert "In every country, selection at home and in exports cancel" in eq.summary()

    saved = fs.load(eq.save(tmp_path))
    assert saved.welfare_parts.equals(eq.welfare_parts)
    assert any("welfare_parts" in note for note in saved.notes)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Selection at home and in exports" in page
    assert "productivity: home" in page


def test_the_pointer_names_only_the_countries_whose_channel_is_zero():
    world = one_sector([[8, 2, 1], [2, 8, 1], [1, 1, 8]])
    eq = fs.solve(world, MELITZ, shocks=fs.FixedCost(0.5, exporter=["c0", "c1"]))
    channel = eq.welfare.query("channel == 'productivity'").log_change
    assert list(channel.abs() < 1e-8) == [False, False, True]
    assert "In c2, selection" in eq.summary()
    for model, shock in [
        (MELITZ, fs.FixedCost(0.5)),
        (MELITZ, fs.Productivity(1.1)),
        (fs.Krugman(sigma=4), fs.Iceberg(0.9)),
    ]:
        assert "welfare_parts" not in fs.solve(world, model, shocks=shock).summary()
