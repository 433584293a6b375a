import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.random_worlds import linked, one_sector

import firmsim as fs
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.core.result import make_estimate
from firmsim.policy import intervals

MELITZ = fs.Melitz(theta=6.2, sigma=5, entry="fixed")
TWINS, CUT = one_sector([[8, 2], [2, 8]]), fs.Iceberg(0.9)


def twins(theta):
    """Welfare and trade over the baseline's, whatever the model."""
    pull = 0.8 + 0.2 * 0.9**-theta
    return pull ** (1 / theta), 0.9**-theta / pull


def estimate_of(draws, **values):
    return make_estimate(
        "test", values, model=None, fit={}, settings={}, remarks=Remarks(), bootstrap=draws
    )


def test_a_lognormal_estimate_keeps_its_spread_of_sales_at_another_sigma():
    draws = pd.DataFrame({"sd_tilde": [1.0, 2.0], "sd": [0.5, 1.0]})  # at a sigma of 3
    estimate = estimate_of(draws, sd_tilde=1.2, sd=0.6)
    model = fs.Melitz(sigma=5, distribution=fs.Lognormal(sd=1))
    study = fs.sensitivity(TWINS, model, shocks=CUT, estimate=estimate, level=1)
    assert study.equilibrium.models[0].distribution == fs.Lognormal(sd=0.3)
    direct = fs.sensitivity(TWINS, model, shocks=CUT, grid={"sd": [0.25, 0.5]})
    pd.testing.assert_frame_equal(study.sensitivity_outcomes, direct.sensitivity_outcomes)


def test_a_grid_gives_the_range_and_counts_invalid_points():
    grid = {"theta": [3, 5, 8], "sigma": np.array([3.0, 5.0])}
    with pytest.warns(fs.FirmsimWarning, match="1 of 6 points are invalid.*Point 2: theta"):
        result = fs.sensitivity(TWINS, MELITZ, shocks=CUT, grid=grid)
    assert result.counts == {"solved": 5, "invalid": 1, "not converged": 0}
    assert "5 solved, 1 invalid, 0 not converged" in result.summary()
    assert result.sensitivity_outcomes.point.unique().tolist() == [1, 3, 4, 5, 6]
    table = result.sensitivity.set_index(["country", "outcome"])
    welfare, trade = twins(np.array([6.2, 3, 5, 8]))
    assert_allclose(table.loc["c0", "welfare"], welfare)
    assert_allclose(table.loc["", "equivalent_variation"], 20 * (welfare - 1))
    assert_allclose(table.loc["", "exports"], trade)
    flows = result.sensitivity_flows.set_index(["exporter", "importer", "sector"])
    assert_allclose(flows.loc["c0", "c1", "all"], trade)


def test_bootstrap_draws_give_percentiles_and_a_saved_estimate_the_same(tmp_path):
    theta = np.random.default_rng(1).normal(4, 0.3, 41)
    draws = pd.DataFrame({"theta": theta, "distance": theta / 7})
    estimate = estimate_of(draws, theta=4.0, sigma=2.5, distance=0.6)
    result = fs.sensitivity(TWINS, MELITZ, shocks=CUT, estimate=estimate)
    assert result.equilibrium.models == (fs.Melitz(theta=4, sigma=2.5, entry="fixed"),)
    expected = twins(np.r_[4, np.sort(theta)[[1, 20, 39]]])[0]
    assert_allclose(
        result.sensitivity.set_index(["country", "outcome"]).loc["c1", "welfare"], expected
    )
    folder = estimate.save(tmp_path, report=False)
    for saved in (folder, fs.load(folder)):
        again = fs.sensitivity(TWINS, MELITZ, shocks=CUT, estimate=saved, threads=1)
        assert again.sensitivity.equals(result.sensitivity)
    assert "bootstrap.csv" in again.record()["checksums"]
    with pytest.warns(fs.FirmsimWarning, match="With 10 points.*too narrow"):
        fs.sensitivity(
            TWINS, MELITZ, shocks=CUT, estimate=estimate_of(draws.head(10), theta=4.5, sigma=2)
        )


def test_names_reach_sectors_production_and_demand():
    world, other = linked(1), fs.Armington(sigma=3)
    models = {"s0": MELITZ, "s1": MELITZ, "s2": other}
    point = {"sigma": 4, "theta_tilde": 2, "entry": "free", "production.top": 0.5}
    point |= {"sectors": {"s1": {"sigma": 6}}, "demand": {"subsistence": 0.2}}
    result = fs.sensitivity(
        world, models, shocks=CUT, points=[point, point | {"entry": "fixed"}], sector=["s0", "s1"],
        production=fs.Production(inputs=0),
    )  # fmt: skip
    changed = {"s0": fs.Melitz(theta=6, sigma=4), "s1": fs.Melitz(theta=10, sigma=6), "s2": other}
    eq = fs.solve(
        world, changed, shocks=CUT,
        production=fs.Production(top=0.5, inputs=0), demand=fs.StoneGeary(subsistence=0.2),
    )  # fmt: skip
    first = result.sensitivity_outcomes.query("point == 1 and country != ''")
    assert_allclose(first.welfare, eq.countries.welfare, rtol=1e-12)
    assert "sensitivity_points" in fs.figures(result)


def test_points_with_no_equilibrium_are_counted_and_shown(tmp_path):
    options = {
        "shocks": fs.Productivity(0.5, country="c0"),
        "world": TWINS,
        "model": fs.EK(theta=4),
    }
    with pytest.warns(fs.FirmsimWarning, match="1 of 3 points did not converge.*subsistence"):
        result = fs.sensitivity(grid={"demand.subsistence": [0, 0.2, 0.9]}, **options)
    assert result.sensitivity_points.status.tolist() == ["solved", "solved", "not converged"]
    assert "These 1 of 3 points" in (result.save(tmp_path) / "report.html").read_text("utf-8")
    for name, table in fs.load(tmp_path).tables().items():
        pd.testing.assert_frame_equal(table, getattr(result, name), check_dtype=False)
    with pytest.raises(fs.ConvergenceError, match="0 solved, 1 invalid, 1 not converged"):
        fs.sensitivity(grid={"demand.subsistence": [0.9, 2]}, **options)


def test_a_target_is_hit_at_every_point():
    result = fs.sensitivity(TWINS, MELITZ, shocks=CUT, grid={"theta": [5, 8]}, target=fs.Target(2))
    assert_allclose(result.sensitivity_outcomes.exports, 2)
    assert_allclose(result.sensitivity_points.shock_size, (8 / 3) ** (-1 / np.array([5, 8])))


def test_a_task_survives_the_journey_to_a_worker(monkeypatch):
    def elsewhere(task, items, *, threads, scheduler):
        assert (threads, scheduler) == (3, "address")
        return (pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(task))(i))) for i in items)

    options = {"shocks": CUT, "grid": {"theta": [5, 8]}, "threads": 3}
    here = fs.sensitivity(linked(1), MELITZ, **options)
    monkeypatch.setattr(intervals, "ordered_map", elsewhere)
    there = fs.sensitivity(linked(1), MELITZ, scheduler="address", **options)
    assert there.sensitivity.equals(here.sensitivity)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one of"),
        ({"grid": {"thetta": [5, 6]}}, "Did you mean 'theta'"),
        ({"grid": {"sectors.s9.theta": [5, 6]}}, "Unknown sector"),
        ({"grid": {"theta": []}}, "no value for theta"),
        ({"grid": {"theta": 5}}, "1 points"),
        ({"grid": {"theta": [5, None]}}, "Give numbers"),
        ({"grid": {"theta": [1, 2]}}, "No point was solved"),
        ({"grid": {"theta": [5, 6], "theta_tilde": [2]}}, "Keep one"),
        ({"grid": {"theta": [5, 6]}, "level": 95}, "at most 1"),
        ({"points": [{"theta": 5}, {"sigma": 3}]}, "the same parameters"),
        ({"estimate": MELITZ}, "holds no estimates"),
        ({"estimate": estimate_of(None, theta=5)}, "no bootstrap draws"),
        ({"estimate": estimate_of(pd.DataFrame({"rho": [0, 1]}), rho=0)}, "none of them"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(fs.InputError, match=message):
        fs.sensitivity(TWINS, MELITZ, shocks=CUT, **keys)
