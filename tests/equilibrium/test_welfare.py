"""Welfare by channel, and the closed forms for firms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.random_worlds import linked, one_sector

import firmsim as fs
from firmsim.equilibrium import integration
from firmsim.equilibrium.solver.newton import Effort
from firmsim.models.log_utility import LogUtility

SHOCKS = [fs.Iceberg(0.9), fs.Tariff(0.3), fs.Productivity(1.03, country="c1"), fs.Deficit(0.5)]
TWINS = one_sector([[8, 2], [2, 8]])
MELITZ = fs.Melitz(theta=6, sigma=4)


def channels(eq):
    return eq.welfare.pivot(index="country", columns="channel", values="log_change")


@pytest.mark.parametrize(
    ("model", "silent"),
    [
        (fs.Armington(sigma=5), {"variety", "productivity", "scale"}),
        (fs.EK(theta=5), {"variety", "productivity", "scale"}),
        (fs.BEJK(theta=5, sigma=3), {"variety", "productivity"}),
        (fs.Krugman(sigma=6), {"productivity", "scale"}),
        (fs.Krugman(sigma=6, entry="fixed"), {"variety", "productivity"}),
        (fs.Melitz(theta=6, sigma=5, entry="fixed", fixed_costs="destination"), set()),
        (fs.Melitz(theta=6, sigma=5, fixed_costs="value_added"), {"productivity"}),
    ],
)
def test_channels_sum_to_welfare_and_terms_of_trade_to_zero(model, silent):
    eq = fs.solve(linked(1), model, shocks=SHOCKS)
    table = channels(eq)
    assert_allclose(table.sum(axis=1), np.log(eq.countries.welfare), atol=1e-7, rtol=0)
    assert {name for name in table if table[name].abs().max() < 1e-8} == silent
    trail = integration.Trail.between(eq._path, eq._point, Effort())
    rows = [term.channel == "terms_of_trade" for term in integration.terms(eq.world.sectors)]
    terms = integration.panel_rates(trail, 0.0, 1.0)[1][:, rows].sum(axis=1)
    assert np.abs(terms).max(axis=1).min() > 1e-3
    assert_allclose(terms.sum(axis=1), 0, atol=1e-12)


def test_each_channel_between_twins_is_its_closed_form():
    # Wages do not move, so an iceberg cut is all technology and a tariff is all allocative.
    for shock, only in [(fs.Iceberg(0.7), "technology"), (fs.Tariff(value=0.5), "allocative")]:
        eq = fs.solve(TWINS, fs.Armington(sigma=5), shocks=shock)
        assert_allclose(channels(eq)[only], np.log(eq.countries.welfare), atol=1e-8)
    # Under Melitz the ACR formula leaves nothing for variety and productivity together.
    table = channels(fs.solve(TWINS, MELITZ, shocks=fs.Iceberg(0.7)))
    assert_allclose(table.technology, np.log(0.8 + 0.2 * 0.7**-6) / 6, atol=1e-8)
    assert_allclose(table.variety + table.productivity, 0, atol=1e-8)
    # A fixed-cost cut saves its share of sales, a / η of log welfare's change times θ.
    eq = fs.solve(TWINS, MELITZ, shocks=fs.FixedCost(0.5))
    home, table = np.log(0.8 + 0.2 * 2), channels(eq)
    assert_allclose(table.technology, MELITZ.access_share * home, atol=1e-8)
    assert_allclose(table.scale, -table.technology, atol=1e-8)
    assert_allclose(table.variety, home / 3, atol=1e-8)
    assert_allclose(table.productivity, -home / 6, atol=1e-8)


def test_channels_do_not_depend_on_the_panels_or_on_prices_that_all_move_alike(monkeypatch):
    eq = fs.solve(linked(2), MELITZ, shocks=SHOCKS)
    monkeypatch.setattr(integration, "PANEL_TOLERANCE", 1e-11)
    finer = fs.solve(linked(2), MELITZ, shocks=SHOCKS)
    assert_allclose(eq.welfare.log_change, finer.welfare.log_change, atol=1e-8, rtol=0)
    # The same rise in productivity everywhere only lowers all prices against the numeraire.
    table = channels(fs.solve(linked(2, inputs=0), fs.EK(theta=4), shocks=fs.Productivity(1.1)))
    assert_allclose(table.terms_of_trade, 0, atol=1e-10)


def closing():
    world = linked(4, countries=3)
    models = {"s0": MELITZ, "s1": fs.EK(theta=4), "s2": fs.EK(theta=4)}
    return fs.solve(world, models, shocks=fs.Productivity(0.5, country="c1", sector="s0"))


def test_a_path_with_too_many_corners_is_straightened_and_says_so(monkeypatch):
    monkeypatch.setattr(integration, "CORNER_EFFORT", 0.0)
    eq = closing()
    assert eq.counterfactual.mass[0, 1] == 0
    with pytest.warns(fs.FirmsimWarning, match="straight line"):
        total = channels(eq).sum(axis=1)
    assert_allclose(total, np.log(eq.countries.welfare), atol=1e-7, rtol=0)
    assert any("straight line" in note for note in eq.record()["notes"])


def test_a_failed_decomposition_does_not_lose_the_equilibrium(monkeypatch, tmp_path):
    monkeypatch.setattr(integration, "TOLERANCE", 0.0)
    monkeypatch.setattr(integration, "NARROWEST", 2.0)
    eq = fs.solve(TWINS, MELITZ, shocks=fs.Iceberg(0.9))
    with pytest.warns(fs.FirmsimWarning, match="the equilibrium stands"):
        folder = eq.save(tmp_path / "out", report=False)
    assert (folder / "countries.csv").exists()
    assert not (folder / "welfare.csv").exists()
    with pytest.raises(fs.ConvergenceError, match="channels miss welfare"):
        _ = eq.welfare


def test_margins_are_akguls_elasticities_in_a_small_market():
    world = one_sector([[1e9, 1], [1, 1e9]])
    row = fs.solve(world, MELITZ, shocks=fs.Iceberg(0.9)).margins.iloc[1]
    elasticities = row[["intensive", "extensive", "compositional", "total"]] / np.log(0.9)
    assert_allclose(elasticities.astype(float), [1 - 4, -6, 4 - 1, -6], rtol=1e-7)
    assert row.cutoff_ratio == pytest.approx(0.9)


@pytest.mark.parametrize("factor", [0.8, 1.3])
def test_ekk_intensive_margin_is_the_growth_of_continuing_sellers(factor):
    model = fs.EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.7, sigma_eta=0.3, rho=-0.6)
    eq = fs.solve(TWINS, model, shocks=fs.Iceberg(factor))
    sellers, fixed = eq.flows.sellers_ratio[1], eq.counterfactual.fixed_cost[0, 0, 1]
    grid = (np.arange(200_000) + 0.5) / 200_000
    rank = min(sellers, 1) * grid**5

    def sales(v):
        return ((1 - v ** (0.91 / 2.46)) * v ** (-1 / 2.46) * grid**4).sum()

    growth = fixed * sales(rank / sellers) / sales(rank)
    assert eq.margins.intensive[1] == pytest.approx(np.log(growth), abs=1e-7)


def test_industries_between_twins():
    row = fs.solve(TWINS, MELITZ, shocks=fs.Iceberg(0.9)).industries.iloc[0]
    home = 1 / (0.8 + 0.2 * 0.9**-6)
    imported, exporters = home * 0.9**-6, 0.25**0.6
    assert row.domestic_varieties == pytest.approx(home)
    assert row.domestic_cutoff == row.domestic_productivity == pytest.approx(home ** (-1 / 6))
    assert row.imported_varieties == pytest.approx(imported)
    assert row.total_varieties == pytest.approx((home + exporters * imported) / (1 + exporters))
    ricardian = fs.solve(TWINS, fs.EK(theta=6), shocks=fs.Iceberg(0.9)).industries.iloc[0]
    assert ricardian.total_varieties == pytest.approx(1)
    assert ricardian.domestic_productivity == pytest.approx(row.domestic_productivity)
    assert np.isnan(ricardian.domestic_cutoff)


def test_log_utility_between_twins_and_only_in_one_sector():
    model = LogUtility(theta=4)
    eq = fs.solve(TWINS, model, shocks=fs.Iceberg(0.9))
    access = 0.8 + 0.2 * 0.9**-4
    assert_allclose(eq.countries.welfare, access ** (0.9 / 4))
    assert_allclose(channels(eq).sum(axis=1), np.log(eq.countries.welfare), atol=1e-8)
    assert_allclose(eq.industries.total_varieties, access ** (1 / 5))
    assert_allclose(eq.industries.price_index, eq.countries.price_index)
    assert_allclose(eq.gains.welfare, 0.8 ** (0.9 / 4))
    with pytest.raises(fs.InputError, match="one sector"):
        fs.solve(linked(0), model)


def test_charts_follow_the_model():
    def drawn(model):
        return set(fs.figures(fs.solve(TWINS, model, shocks=fs.Iceberg(0.9), autarky=True)))

    always = {"countries", "welfare_channels", "gains"}
    assert drawn(fs.EK(theta=4)) == always
    assert drawn(MELITZ) == always | {"varieties", "margins", "selection"}


def test_zhais_rule_and_counts_from_the_data():
    world = one_sector([[8, 2, 0], [2, 4, 9], [1, 1, 1]])
    sellers, potential = MELITZ.seller_counts(world, 0)
    assert_allclose(potential / potential.sum(), np.array([11, 7, 10]) / 28)
    assert_allclose(sellers[1] / potential[1], 0.6 * np.array([2 / 4, 1, 9 / 4]) ** 0.6)
    assert sellers[0, 2] == 0
    assert sellers[2, 0] == pytest.approx(0.6 * potential[2])
    assert "more sellers" not in fs.solve(world, MELITZ).summary()
    lopsided = one_sector([[800, 20], [20, 1]])
    assert "c0 to c1" not in fs.solve(lopsided, MELITZ).summary()
    assert "c1 to c0" in fs.solve(lopsided, MELITZ).summary()

    counts = np.full((1, 3, 3), np.nan)
    counts[0, :2, 0] = 600, 50
    sellers, potential = MELITZ.seller_counts(replace(world, sellers=counts), 0)
    assert_allclose(sellers[:, 0], [600, 50, 600 * 10 / 11])
    assert_allclose(potential, 1000 * np.array([11, 7, 10]) / 11)
