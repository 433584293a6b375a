"""Everything that needs pyfixest, in one file so that one process imports it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import known_worlds as known

import firmsim as fs
from firmsim.estimation.gravity import fixed_effects

pytestmark = pytest.mark.filterwarnings("error::firmsim.FirmsimWarning")


def poisson_flows():
    rng = np.random.default_rng(1)
    distance, treaty = known.distances(rng, 16), known.pair_dummy(rng, 16, 0.3)
    size = rng.normal(0, 0.5, (16, 1)) + rng.normal(0, 0.5, 16)
    flows = rng.poisson(np.exp(8 + size - np.log(distance) + 0.4 * treaty)).astype(float)
    return known.link_table(value=flows, distance=distance, treaty=treaty)


def ppml(flows, **options):
    return fs.estimate_gravity(flows, estimator="ppml", **options)


def test_ppml_matches_a_dummy_poisson_in_any_units():
    flows = poisson_flows()
    rows = flows.query("exporter != importer")
    dummies = pd.get_dummies(rows[["exporter", "importer"]], drop_first=True)
    x = np.column_stack([np.log(rows["distance"]), rows["treaty"], np.ones(len(rows)), dummies])
    y = rows["value"].to_numpy()
    slopes = np.linalg.lstsq(x, np.log(y + 0.5))[0]
    for _ in range(20):
        mean = np.exp(x @ slopes)
        slopes += np.linalg.solve(x.T * mean @ x, x.T @ (y - mean))
    results = [ppml(flows.assign(value=flows["value"] * unit)).estimates for unit in (1e9, 1e-9)]
    assert results[0]["estimate"].tolist() == pytest.approx(slopes[:2], abs=1e-6)
    pd.testing.assert_frame_equal(*results)
    explained = 1 - np.sum((y - mean) ** 2) / np.sum((y - y.mean()) ** 2)
    assert ppml(flows).fit == pytest.approx({"observations": len(y), "r_squared": explained})


def test_ols_equals_the_regression_on_flows_over_home_flows():
    flows = poisson_flows()
    ols, ek = (
        fs.estimate_gravity(flows, estimator=name, distance="log").estimates.set_index("parameter")
        for name in ("ols", "ek")
    )
    pd.testing.assert_frame_equal(ols, ek.drop("cross_border"), rtol=1e-5)


def test_the_wage_regression_matches_pyfixest():
    import pyfixest

    rng = np.random.default_rng(3)
    source = fs.estimate_gravity(poisson_flows(), distance="log").source_effects
    research, workforce, noise = rng.normal(size=(3, 16))
    wage = 0.3 * (research - workforce - source["source_effect"]) + 0.05 * noise
    logs = pd.DataFrame({"wage": wage, "research": research, "workforce": workforce})
    with pytest.warns(fs.FirmsimWarning, match="not a valid model"):
        found = fs.estimate_gravity(
            poisson_flows(),
            distance="log",
            wages=np.exp(logs).assign(country=source["country"]),
            instruments="workforce",
        )
    peer = pyfixest.feols(
        "source_effect ~ research | wage ~ workforce", logs.join(source), "hetero"
    )
    expected = [-peer.coef()["wage"], peer.se()["wage"]]
    assert found.estimates.iloc[0, 1:].tolist() == pytest.approx(expected)


def test_a_regressor_that_predicts_zeros_gets_no_estimate():
    flows = poisson_flows().query("exporter != importer")
    embargo = (flows["value"] == 0) & (flows["exporter"] < "C04")
    with pytest.warns(fs.FirmsimWarning) as caught:
        found = ppml(flows.assign(embargo=embargo * 1.0))
    assert "Separation" in str(caught[0].message)
    assert found.estimates["parameter"].tolist() == ["log_distance", "treaty"]
    assert found.dropped["count"].tolist() == [embargo.sum(), 1]


def test_separation_by_a_combination_of_regressors_is_found():
    flows = poisson_flows().query("exporter != importer")
    embargo = (flows["value"] == 0) & (flows["exporter"] < "C04")
    with pytest.warns(fs.FirmsimWarning) as caught:
        found = ppml(flows.assign(other=flows["treaty"] + embargo))
    assert "Separation" in str(caught[0].message)
    assert found.fit["observations"] == len(flows) - embargo.sum()
    assert found.estimates["estimate"].abs().max() < 2


def test_a_country_that_never_exports_is_counted():
    flows = poisson_flows().query("exporter != importer")
    found = ppml(flows.assign(value=flows["value"] * (flows["exporter"] != "C03")))
    assert found.dropped.to_numpy().tolist() == [
        ["flows", 15, "zero, and separated by a fixed effect"]
    ]


def test_panel_options_recover_exact_coefficients():
    rng, base = np.random.default_rng(2), poisson_flows()
    years = []
    for year in (2000, 2004, 2008):
        foreign = base["exporter"] != base["importer"]
        tariff = rng.uniform(0, 0.3, len(base)) * foreign
        value = np.repeat(rng.lognormal(size=16), 16) * (1 + tariff) ** -5 / base["distance"]
        years.append(base.assign(year=year, tariff=tariff, value=value * np.exp(-2 * foreign)))
    panel = pd.concat(years).rename(columns={"treaty": "a treaty ~ (1|x)"})
    found = ppml(panel, domestic=True, regressors=["tariff"], cluster=["exporter", "importer"])
    assert found.estimates["estimate"].tolist() == pytest.approx([-2, -1, -5], abs=1e-5)
    effects = ["exporter-year", "importer-year", "exporter-importer"]
    with pytest.warns(fs.FirmsimWarning, match="No estimate for log_distance"):
        within = ppml(panel, regressors=["tariff"], fixed_effects=effects)
    assert within["log_tariff"] == pytest.approx(-5, abs=1e-5)
    with pytest.raises(fs.InputError, match="No regressor is identified"):
        ppml(panel, fixed_effects=effects)


def clustered_by_hand(rows, groups):
    """The variance of OLS's slope on log distance, without any small-sample factor."""
    dummies = pd.get_dummies(rows[["exporter", "importer"]]).to_numpy(float)
    x, y = (
        values - dummies @ np.linalg.lstsq(dummies, values)[0]
        for values in np.log(rows[["distance", "value"]].to_numpy()).T
    )
    scores = pd.Series(x * (y - x * (x @ y) / (x @ x)) / (x @ x), rows.index)
    return (scores.groupby([rows[name] for name in groups]).sum() ** 2).sum()


def test_a_two_way_variance_that_fails_gives_way_to_the_larger_one_way():
    sides, found = ["exporter", "importer"], {}
    for seed in range(200):
        rng = np.random.default_rng(seed)
        distance = known.distances(rng, 8)
        rows = known.link_table(value=rng.lognormal(size=(8, 8)) / distance, distance=distance)
        rows = rows.query("exporter != importer")
        one_way = [clustered_by_hand(rows, [side]) for side in sides]
        share = (sum(one_way) - clustered_by_hand(rows, sides)) / max(one_way)
        found.setdefault(int(np.digitize(share, [-0.1, 0.03, 0.15, 0.5])), rows)
        if {0, 2, 4} <= found.keys():
            break

    def error(rows, cluster):
        estimate = fs.estimate_gravity(rows, estimator="ols", cluster=cluster)
        assert any("only 8 clusters" in note for note in estimate.notes)
        return estimate.estimates["std_error"].item()

    for negative_or_tiny in (found[0], found[2]):
        with pytest.warns(fs.FirmsimWarning, match="variance of log_distance is negative"):
            two_way = error(negative_or_tiny, sides)
        assert two_way == pytest.approx(max(error(negative_or_tiny, [side]) for side in sides))
    assert error(found[4], sides) > 0  # and no warning


def test_ppml_that_stops_early_is_an_error(monkeypatch):
    monkeypatch.setattr(fixed_effects, "_ITERATIONS", 2)
    with pytest.raises(fs.ConvergenceError):
        ppml(poisson_flows())


def test_without_pyfixest_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyfixest", None)
    with pytest.raises(fs.InputError, match=r"pip install 'firmsim\[gravity\]'"):
        ppml(poisson_flows())
    assert fs.estimate_gravity(poisson_flows(), distance="log")["log_distance"] < 0


def fisher_scoring(rows, terms, effects):
    """A textbook probit. pyfixest's stops early here, where a probability rounds to 1."""
    dummies = pd.get_dummies(rows[effects].astype(str), drop_first=True)
    x, y = np.column_stack([rows[terms], np.ones(len(rows)), dummies]), rows["trades"].to_numpy()
    slopes = np.zeros(x.shape[1])
    for _ in range(20):
        index = x @ slopes
        weight = norm.pdf(index) / (norm.cdf(index) * norm.sf(index))
        scaled = x * np.sqrt(weight * norm.pdf(index))[:, None]
        slopes += np.linalg.solve(scaled.T @ scaled, x.T @ (weight * (y - norm.cdf(index))))
    return pd.Series(slopes[: len(terms)], terms), pd.Series(x @ slopes, rows.index)


def test_two_stage_agrees_with_separate_regressions_on_the_panel(real_data):
    import pyfixest

    panel = pd.read_csv(real_data / "gravity_panel" / "panel.csv")
    with pytest.warns(fs.FirmsimWarning, match="biased|breaks theta > sigma − 1"):
        found = fs.estimate_two_stage(panel, theta=4)
    rows = panel.query("exporter != importer").reset_index(drop=True)
    rows = rows.assign(log_distance=np.log(rows["distance"]), trades=(rows["value"] > 0) * 1)
    unsure = rows
    for _ in range(5):  # countries that always trade have no finite effect
        for side in ("exporter", "importer"):
            unsure = unsure[unsure.groupby(side)["trades"].transform("min") == 0]
    terms, effects = "log_distance + border + colony + rta", "exporter + importer + year"
    probit, index = fisher_scoring(unsure, [*terms.split(" + "), "language"], effects.split(" + "))
    index = index.reindex(rows.index).fillna(40)
    rows = rows.assign(
        selection=norm.pdf(index) / norm.cdf(index), heterogeneity=norm.logcdf(index)
    )
    rows = rows.query("value > 0").assign(y=lambda table: np.log(table["value"]))
    separate = {
        "probit": probit,
        "benchmark": pyfixest.feols(f"y ~ {terms} + language | {effects}", rows).coef(),
        "corrected": pyfixest.feols(
            f"y ~ {terms} + selection + heterogeneity | {effects}", rows
        ).coef(),
    }
    for stage, slopes in separate.items():
        ours = {name: found[f"{stage}_{name}"] for name in slopes.index}
        assert ours == pytest.approx(slopes.to_dict(), abs=1e-5)
    ratio = probit["log_distance"] / separate["corrected"]["log_distance"]
    assert [found["power_law"], found["sigma"]] == pytest.approx([ratio, 1 + 4 / ratio], rel=1e-4)
    assert found.model is None


PAIR_EFFECTS = {
    "fixed_effects": ["exporter-year", "importer-year", "pair"],
    "distance": "none",
    "domestic": True,
}


def test_pair_effects_leave_no_coefficient_on_what_is_fixed_for_a_pair(real_data):
    """pyfixest alone gives the border −1.5 on these flows."""
    panel = fs.load_table("gravity_panel", "flows").merge(
        fs.load_table("gravity_panel", "covariates")
    )
    panel["abroad"] = 1.0 * (panel["exporter"] != panel["importer"])
    with pytest.warns(fs.FirmsimWarning, match="No estimate for abroad, not"):
        found = ppml(panel, regressors=["abroad", "rta"], **PAIR_EFFECTS)
    assert found.estimates["parameter"].tolist() == ["rta"]


def test_identified_regressors_are_those_that_add_to_the_rank():
    rng = np.random.default_rng(0)
    effects = pd.DataFrame(rng.integers(0, 30, (120, 2)), columns=["f", "g"])
    by_f, by_g = rng.normal(size=(2, 30))
    free, other = rng.normal(size=(2, 120))
    additive = by_f[effects["f"]] + by_g[effects["g"]]
    columns = {
        "additive": additive,
        "free": free,
        "combined": additive - 2 * free,
        "zero": 0 * free,
        "barely": additive + 1e-4 * other,
    }
    assert fixed_effects._identified(pd.DataFrame(columns), effects) == ["free", "barely"]


def test_loading_pyfixest_leaves_the_users_log_alone():
    """Otherwise each PDF figure prints a hundred lines about its fonts."""
    code = (
        "import logging; from firmsim.estimation.gravity.fixed_effects import require_pyfixest;"
        "require_pyfixest().fepois; print(logging.root.level, logging.root.handlers)"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert ran.stdout.split() == [b"30", b"[]"]
