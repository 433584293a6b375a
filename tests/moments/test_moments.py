"""The streaming moments against pandas on the same firms, and against theory."""

import numpy as np
import pandas as pd
import pytest
from support.populations import FRENCH, MODELS, pick, random_world

import firmsim as fs
from firmsim.data.datasets.examples import french_sellers

HOME, LABOUR = "C1", 0.4


def percentile(values, weight, share):
    order = np.argsort(values.to_numpy())
    cumulative = np.cumsum(weight[values.index].to_numpy()[order])
    return values.to_numpy()[order][np.searchsorted(cumulative, share * cumulative[-1])]


def in_pandas(firms):
    """{(moment, market, group): value}, exact ones and then those read off a histogram."""
    weight = firms.groupby("firm")["weight"].first()
    sales = firms.astype({"importer": str}).pivot(index="firm", columns="importer", values="sales")
    sales = sales.fillna(0)
    home, total, served = sales[HOME], sales.sum(axis=1), (sales.drop(columns=HOME) > 0).sum(axis=1)
    markup = total / (firms["sales"] / firms["markup"]).groupby(firms["firm"]).sum()
    productivity, exporter = np.log((markup - 1 + LABOUR) / LABOUR), served > 0
    intensity = (1 - home / total)[exporter]

    def mean(values):
        return np.average(values, weights=weight[values.index])

    def deviation(values):
        return np.sqrt(mean((values - mean(values)) ** 2))

    def top(values, share):
        edge = percentile(values, weight, 1 - share)
        return (mean((values - edge).clip(lower=0)) + share * edge) / mean(values)

    exact = {
        ("firms", "", ""): weight.sum(),
        ("export_fraction", "", ""): mean(exporter),
        ("size_advantage", "", ""): mean(home[exporter]) / mean(home[~exporter]),
        ("productivity_advantage", "", ""): np.expm1(
            mean(productivity[exporter]) - mean(productivity[~exporter])
        ),
        ("log_sales_sd", "", ""): deviation(np.log(total)),
        ("log_home_sales_sd", "", ""): deviation(np.log(home[home > 0])),
        ("log_productivity_sd", "", ""): deviation(productivity),
        ("mean_markup", "", ""): mean(markup),
        ("export_intensity", "", "10-20"): mean(intensity.between(0.1, 0.2, inclusive="left")),
        ("export_intensity", "", "90-100"): mean(intensity >= 0.9),
        ("firms_by_markets", "", "2"): weight[served >= 2].sum(),
        ("home_sales_by_markets", "", "2"): mean(home[(served >= 2) & (home > 0)]),
    }
    abroad = sales.drop(columns=HOME)
    exports, sellers = weight @ abroad, weight @ (abroad > 0).astype(float)
    slope = np.polyfit(np.log(exports), np.log(exports / sellers), 1)[0]
    exact["mean_sales_elasticity", "", ""] = slope
    near = {
        ("top_sales_share", "", "1"): top(total, 0.01),
        ("top_export_share", "", "5"): top((total - home)[exporter], 0.05),
        ("markup_percentile", "", "25"): percentile(markup, weight, 0.25),
        ("markup_percentile", "", "99"): percentile(markup, weight, 0.99),
    }
    for market in sales.columns.drop(HOME):
        here = sales.loc[sales[market] > 0, market]
        at_home = home[here.index][lambda x: x > 0]
        exact["sellers", market, ""] = weight[here.index].sum()
        exact["mean_markets", market, ""] = mean(served[here.index])
        exact["mean_home_sales", market, ""] = mean(at_home)
        exact["string", "", market] = weight[at_home.index][served == 1].sum()
        efficiency = np.log(firms.groupby("firm")["productivity"].first()[here.index])
        covariance = np.cov(np.log(here), efficiency, aweights=weight[here.index])
        r_squared = covariance[0, 1] ** 2 / np.diag(covariance).prod()
        exact["sales_variance_explained", market, "regression"] = r_squared
        near["top_share", market, "5"] = top(here, 0.05)
        relative = {
            "sales": here / mean(here),
            "home_sales": at_home / mean(home[home > 0]),
            "export_intensity": here[at_home.index] / at_home * mean(home[home > 0]) / mean(here),
        }
        for name, values in relative.items():
            for level in (5, 50, 75, 95):
                near[f"{name}_percentile", market, str(level)] = percentile(
                    values, weight, level / 100
                )
    return exact, near


def indexed(moments, column="value"):
    return moments.set_index(["moment", "market", "group"])[column].to_dict()


@pytest.mark.parametrize("kind", ["ek", "bejk", "melitz", "ekk"])
def test_streaming_moments_agree_with_pandas_on_the_saved_firms(kind, tmp_path):
    eq = fs.solve(random_world(5), MODELS[kind], shocks=[fs.Iceberg(0.8)])
    sim = fs.simulate(eq, draws=20_000, home=HOME, labour_share=LABOUR, save_firms="home")
    saved = pd.read_parquet(sim.save(tmp_path, report=False) / "firms.parquet")
    for scenario, firms in saved.groupby("scenario"):
        moments = pick(sim.moments, scenario=scenario)
        ours, errors, (exact, near) = (
            indexed(moments),
            indexed(moments, "std_error"),
            in_pandas(firms),
        )
        assert {key: ours[key] for key in exact} == pytest.approx(exact, rel=1e-8, abs=1e-11)
        assert {key: ours[key] for key in near} == pytest.approx(near, rel=0.005)
        assert np.isfinite([errors[key] for key in exact | near]).all()


@pytest.mark.parametrize("kind", ["bejk", "ekk"])
def test_standard_errors_match_the_spread_between_seeds(kind):
    eq, seeds = fs.solve(random_world(4), MODELS[kind]), range(20)
    runs = pd.concat(fs.simulate(eq, draws=20_000, seed=s, home=HOME).moments for s in seeds)
    cells = runs.groupby(["moment", "market", "group"]).agg({"value": "std", "std_error": "mean"})
    cells = cells[(cells["value"] > 1e-9) & (cells["std_error"] > 0)]
    by_moment = np.log(cells["std_error"] / cells["value"]).groupby("moment").median()
    # A standard deviation from n seeds is off by 1/√(2(n−1)) in logs.
    assert len(by_moment) > 20
    assert by_moment.abs().max() < 4 / np.sqrt(2 * (len(seeds) - 1))


def test_without_shocks_ekk_is_melitz_with_a_strict_hierarchy():
    firms, markets = french_sellers().firms, french_sellers().markets
    table = fs.Sellers(exporter="FR", markets=markets, firms=firms, mean_sales=firms**0.3)
    limit = fs.EKK(theta=4.753, sigma=3.8, lambda_=1e9, sigma_alpha=0, sigma_eta=0, rho=0)
    ekk, melitz = (fs.simulate(table, model).moments for model in (limit, MODELS["melitz"]))
    both = ekk.merge(melitz, on=["moment", "market", "group"], validate="1:1")
    assert len(both) == len(ekk) == len(melitz)
    both = both[both["moment"] != "entry_variance_explained"]  # its bins are coarse at a cutoff
    allowed = 5 * np.hypot(both["std_error_x"], both["std_error_y"]) + 1e-9
    allowed += 0.004 * both["value_y"] * both["moment"].str.endswith("percentile")  # one bin
    assert both[(both["value_x"] - both["value_y"]).abs() > allowed].empty
    strings = pick(ekk, moment="string").query("value > 0")["group"]
    assert list(strings) == ["-".join(markets[1:k]) for k in range(2, 9)]
    assert (pick(ekk, moment="entry_variance_explained")["value"] > 0.9).all()


def test_efficiency_explains_the_shares_of_entry_that_quadrature_gives():
    from scipy.stats import norm

    model, sellers = fs.EKK(**FRENCH), french_sellers()
    rank = np.exp(np.linspace(-5, 20, 20_001))
    hurdle = sellers.firms / model.kappa2
    enters = norm.cdf(np.log(hurdle / rank[:, None]) / (model.theta_tilde * model.sigma_eta))
    active = -np.expm1(np.log1p(-np.minimum(enters, 1 - 1e-16)).sum(axis=1))
    chance, firms = enters / np.maximum(active, 1e-300)[:, None], rank * active
    overall = np.average(chance, axis=0, weights=firms)
    within = np.average(chance * (1 - chance), axis=0, weights=firms)
    ours = pick(fs.simulate(sellers, model).moments, moment="entry_variance_explained").iloc[1:]
    gap = ours["value"] - (1 - within / (overall * (1 - overall)))[1:]
    assert (gap.abs() < 4 * ours["std_error"] + 0.001).all()  # binning loses under 0.001


@pytest.fixture(scope="module")
def bejk():
    return fs.solve(random_world(5), MODELS["bejk"])


def test_observed_firms_get_the_same_definitions(bejk):
    sim = fs.simulate(bejk, draws=5_000, home=HOME, labour_share=LABOUR)
    observed = fs.observed_moments(sim.firms(), home=HOME, labour_share=LABOUR)
    exact, near = in_pandas(sim.firms(exporter=HOME))
    exact = {key: value for key, value in exact.items() if "variance" not in key[0]}
    ours = indexed(observed)
    assert {key: ours[key] for key in exact} == pytest.approx(exact, rel=1e-8, abs=1e-11)
    assert {key: ours[key] for key in near} == pytest.approx(near, rel=0.005)


def test_model_and_data_stand_side_by_side_in_any_row_order(bejk):
    firms = fs.simulate(bejk, draws=1_000, home=HOME).firm_sample(4_000)[
        ["firm", "importer", "sales"]
    ]
    moments = fs.simulate(bejk, draws=50_000, home=HOME, observed=firms).moments
    shuffled = fs.simulate(
        bejk, draws=50_000, home=HOME, observed=firms.sample(frac=1, random_state=0)
    )
    pd.testing.assert_frame_equal(moments, shuffled.moments)
    row = pick(moments, moment="export_fraction").iloc[0]
    binomial = np.sqrt(row["value"] * (1 - row["value"]) / 4_000)
    assert abs(row["observed"] - row["value"]) < 4 * np.hypot(binomial, row["std_error"])
    assert abs(np.log(row["observed_std_error"] / binomial)) < 4 / np.sqrt(2 * 31)
    assert pick(moments, moment="mean_markup")["observed"].isna().all()

    customs = fs.simulate(bejk, draws=1_000, home=HOME, observed=firms[firms["importer"] != HOME])
    seen = set(customs.moments.dropna(subset="observed")["moment"])
    assert {"mean_markets", "mean_sales_elasticity"} <= seen
    assert not seen & {"export_fraction", "size_advantage", "firms", "top_sales_share", "string"}
    assert pick(customs.moments, market=HOME)["observed"].isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"importer": ["C1", "c2"]}, "Did you mean 'C2'"),
        ({"weight": [1, 2]}, "more than one weight"),
        ({"markup": [1.2, 0.2]}, "below 1"),
        ({"markup": [1.2, np.inf]}, "infinite"),
        ({"sales": [0, 0]}, "No firm"),
        ({"year": [2000, 2001]}, "2000, 2001"),
    ],
)
def test_bad_observed_firms_name_the_remedy(bejk, change, message):
    firms = pd.DataFrame({"firm": "a", "importer": ["C1", "C2"], "sales": 1.0} | change)
    with pytest.raises(fs.InputError, match=message):
        fs.simulate(bejk, draws=1_000, home=HOME, observed=firms)


def test_a_home_that_is_not_among_the_markets_is_pointed_out():
    firms = pd.DataFrame({"firm": ["a", "a", "b"], "importer": ["FR", "BE", "FR"], "sales": 1.0})
    with pytest.warns(fs.FirmsimWarning, match="every row is taken as an export"):
        moments = fs.observed_moments(firms, home="France")
    assert indexed(moments)["exporters", "", ""] == 2
