import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from support import known_worlds as known

import firmsim as fs

BINS = [f"distance_bin_{index}" for index in range(1, 7)]
ECONOMY = known.Economy.random(np.random.default_rng(1), 14)


def exact_flows():
    return ECONOMY.flows(np.random.default_rng(0)).merge(ECONOMY.covariates)


def noisy_flows():
    return ECONOMY.flows(np.random.default_rng(0), 0.3).merge(ECONOMY.covariates)


def on(table, exporter, importer):
    return (table["exporter"] == exporter) & (table["importer"] == importer)


def test_exact_flows_give_back_source_effects_and_trade_costs():
    found = fs.estimate_gravity(exact_flows(), theta=4)
    assert [found[name] for name in BINS] == pytest.approx(-known.BIN_BARRIERS)
    assert found["border"] == pytest.approx(known.BORDER)
    assert found.source_effects["source_effect"].tolist() == pytest.approx(ECONOMY.source)
    assert found.source_effects["cost_effect"].tolist() == pytest.approx(ECONOMY.exporter_cost)
    assert known.square(found.trade_costs, "iceberg") == pytest.approx(np.exp(ECONOMY.barrier / 4))
    assert found.model == fs.EK(theta=4)


def test_importer_effects_move_the_cost_effect_into_the_source_effect():
    found = fs.estimate_gravity(exact_flows(), effects="importer").source_effects
    assert found["source_effect"].tolist() == pytest.approx(ECONOMY.source - ECONOMY.exporter_cost)
    assert found["cost_effect"].tolist() == pytest.approx(ECONOMY.exporter_cost)


def test_log_distance_and_clustered_errors_match_a_dummy_regression():
    flows = noisy_flows()
    found = fs.estimate_gravity(flows, distance="log").estimates.set_index("parameter")
    rows = flows.query("exporter != importer")
    dummies = pd.get_dummies(rows[["exporter", "importer"]], drop_first=True)
    x = np.column_stack([np.log(rows["distance"]), rows["border"], np.ones(len(rows)), dummies])
    slopes = np.linalg.lstsq(x, np.log(rows["value"]))[0]
    scores = pd.DataFrame(x * (np.log(rows["value"]) - x @ slopes).to_numpy()[:, None])
    pairs = ["".join(sorted(ends)) for ends in rows[["exporter", "importer"]].to_numpy()]
    sums = scores.groupby(pairs).sum().to_numpy() @ np.linalg.inv(x.T @ x)
    factor = len(sums) / (len(sums) - 1) * (len(x) - 1) / (len(x) - x.shape[1])
    ours = found.loc[["log_distance", "border"]]
    assert ours["estimate"].tolist() == pytest.approx(slopes[:2])
    assert ours["std_error"].tolist() == pytest.approx(np.sqrt(factor * (sums**2).sum(axis=0))[:2])


def test_units_and_row_order_change_nothing():
    flows = noisy_flows()
    billions = flows.assign(value=flows["value"] / 1e9).sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(*(fs.estimate_gravity(f).estimates for f in (flows, billions)))


def test_beside_a_covariates_table_the_flows_own_columns_are_used_only_by_name():
    flows = ECONOMY.flows(np.random.default_rng(0)).assign(tonnes=np.arange(14 * 14) ** 0.5 % 1)
    plain, named = (
        fs.estimate_gravity(flows, covariates=ECONOMY.covariates, regressors=names).estimates
        for names in (None, ["tonnes"])
    )
    assert plain["parameter"].tolist() == [*BINS, "border"]
    assert named["parameter"].tolist() == [*BINS, "tonnes"]


def test_spending_includes_tariffs():
    flows = exact_flows()
    tariff = np.random.default_rng(2).uniform(0, 0.4, len(flows)) * (
        flows.exporter != flows.importer
    )
    net = flows.assign(value=flows["value"] / (1 + tariff), tariff=tariff)
    assert fs.estimate_gravity(net)["border"] == pytest.approx(known.BORDER)


def test_zeros_absent_pairs_and_missing_covariates_are_counted():
    flows = exact_flows()
    covariates = ECONOMY.covariates[~on(flows, "C05", "C06")]
    flows.loc[on(flows, "C01", "C02"), "value"] = 0
    flows = flows.loc[~on(flows, "C03", "C04"), ["exporter", "importer", "value"]]
    with pytest.warns(fs.FirmsimWarning, match="C05 to C06"):
        found = fs.estimate_gravity(flows, covariates=covariates)
    assert found.dropped["count"].tolist() == [2, 1]
    assert found.fit["observations"] == 14 * 13 - 3
    expected = ECONOMY.barrier.copy()
    expected[6, 5] = np.nan
    assert known.square(found.trade_costs, "barrier") == pytest.approx(expected, nan_ok=True)


def test_a_distance_bin_with_no_trade_is_closed_not_free():
    flows = exact_flows()
    flows.loc[flows["distance"] >= 6000, "value"] = 0
    with pytest.warns(fs.FirmsimWarning, match="No estimate for distance_bin_6"):
        costs = fs.estimate_gravity(flows).trade_costs.merge(flows)
    assert (np.isinf(costs["barrier"]) == (costs["distance"] >= 6000)).all()


def test_an_absorbed_regressor_and_an_idle_country_get_no_estimate():
    flows = exact_flows().assign(landlocked=lambda table: (table["exporter"] == "C03") * 1.0)
    flows.loc[on(flows, "C07", "C07"), "value"] = 0
    with pytest.warns(fs.FirmsimWarning) as caught:
        found = fs.estimate_gravity(flows)
    assert ["C07" in str(caught[0].message), "landlocked" in str(caught[1].message)] == [True] * 2
    assert "landlocked" not in set(found.estimates["parameter"])
    assert "C07" not in set(found.source_effects["country"])


def wage_table(theta, share=1.0):
    """Technology moves the wage too, and the workforce is orthogonal to its unexplained part."""
    rng = np.random.default_rng(3)
    competitiveness = ECONOMY.source + (1 - share) / share * np.log(np.diag(ECONOMY.shares))
    research, luck = rng.normal(0, 0.5, (2, 14))
    research_part = np.column_stack([np.ones(14), research])
    luck -= research_part @ np.linalg.lstsq(research_part, luck)[0]
    log_wage = (0.8 * research + luck - competitiveness) / theta
    workforce = -log_wage + rng.normal(0, 0.05, 14)
    workforce -= luck * (workforce @ luck) / (luck @ luck)
    logs = {"wage": log_wage, "research": research, "workforce": workforce}
    return np.exp(pd.DataFrame(logs)).assign(country=known.labels(14))


@pytest.mark.filterwarnings("ignore:The instrument is weak")
@pytest.mark.parametrize("share", [1.0, 0.21])
def test_the_instrumented_wage_regression_recovers_theta(share):
    found = fs.estimate_gravity(
        exact_flows(), wages=wage_table(3.6, share), instruments=["workforce"], labour_share=share
    )
    assert [found["theta"], found["source_log_research"]] == pytest.approx([3.6, 0.8])
    assert found.model.theta == pytest.approx(3.6)


def test_wages_without_a_good_instrument_warn():
    wages = wage_table(3.6).drop(columns="workforce")
    with pytest.warns(fs.FirmsimWarning, match="biased down"):
        assert fs.estimate_gravity(exact_flows(), wages=wages)["theta"] < 3.5
    wages["noise"] = np.random.default_rng(4).lognormal(size=14)
    with pytest.warns(fs.FirmsimWarning) as caught:
        fs.estimate_gravity(exact_flows(), wages=wages, instruments="noise")
    assert "instrument is weak" in str(caught[0].message)
    with pytest.raises(fs.InputError, match="not identified"):
        fs.estimate_gravity(exact_flows(), wages=wages.assign(noise=2.0), instruments="noise")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"estimator": "pmpl"}, "Did you mean 'ppml'"),
        (None, {"regressors": ["bordr"]}, "Did you mean 'border'"),
        (None, {"cluster": ["pair"]}, "not an option"),
        (None, {"instruments": ["workforce"]}, "needs wages"),
        (None, {"sector": "cars"}, "no sectors"),
        (None, {"theta": -1}, "above 0"),
        (lambda f: f.drop(columns="distance"), {}, "no distance"),
        (lambda f: f.assign(distance=0.0), {}, "not positive"),
        (lambda f: f.query("exporter != importer"), {}, "domestic sales"),
        (lambda f: pd.concat([f.assign(year=1990), f.assign(year=1994)]), {}, "one cross-section"),
        (lambda f: f.assign(value=f.value * ((f.exporter < "C07") == (f.importer < "C07"))), {},
         "not identified"),
    ],
)  # fmt: skip
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.estimate_gravity(change(exact_flows()) if change else exact_flows(), **options)


def test_one_sector_of_several_can_be_chosen():
    both = pd.concat([exact_flows().assign(sector="a"), noisy_flows().assign(sector="b")])
    assert fs.estimate_gravity(both, sector="a")["border"] == pytest.approx(known.BORDER)


def test_the_result_is_frozen_and_equals_its_files(tmp_path):
    found = fs.estimate_gravity(noisy_flows(), theta=4)
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.model = None
    table = found.trade_costs
    table["barrier"] = 0.0
    assert found.trade_costs["barrier"].max() > 0
    saved = fs.load(found.save(tmp_path / "out", report=False))
    for other in (saved, copy.deepcopy(found), pickle.loads(pickle.dumps(found))):
        for name, table in found.tables().items():
            pd.testing.assert_frame_equal(getattr(other, name), table)
    with pytest.raises(AttributeError, match="source_effects"):
        _ = found.source_effect
