"""EKK's own moments, against counts of whole firms from plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from support.commands import firmsim, write_config
from support.whole_firms import HEAVY, ekk_firms

import firmsim as fs

pytestmark = pytest.mark.filterwarnings("ignore::firmsim.FirmsimWarning")

OPTIONS = {"home": "FR", "bins": True, "starts": 1, "bootstrap": 0, "threads": 1}
HELD = {name: HEAVY[name] for name in ("theta_tilde", "lambda", "rho")}
SELLERS = pd.Series({"FR": 20_000, "BE": 6_000, "DE": 2_500})


@pytest.fixture(scope="module")
def firms():
    return ekk_firms(HEAVY, SELLERS, np.random.default_rng(0))


def three_distributions(firms, market):
    logs = np.log(firms.pivot(index="firm", columns="importer", values="sales"))
    both = logs[["FR", market]].dropna()
    return {
        "sales_bin": logs[market].dropna(),
        "home_sales_bin": both["FR"],
        "export_intensity_bin": both[market] - both["FR"],
    }


def test_the_models_shares_are_those_of_its_firms_between_the_datas_percentiles(firms):
    # With too small a demand shock, so that the shares are far from the data's.
    wrong = HELD | {"sigma_alpha": 0.4}
    found = fs.estimate_ekk(firms, fixed=wrong, weighting="identity", **OPTIONS)
    rows = found.moment_fit.query("market == 'DE'").set_index("moment")
    sellers = firms["importer"].value_counts()[SELLERS.index]
    parameters = wrong | {"sigma_eta": found["sigma_eta"]}
    in_model = three_distributions(
        ekk_firms(parameters, 10 * sellers, np.random.default_rng(1)), "DE"
    )
    in_data = three_distributions(firms, "DE")
    for name, logs in in_model.items():
        bins = rows.loc[name]
        cuts = np.quantile(in_data[name], bins["data"].cumsum()[:-1])
        # Levels are fitted, so these firms are placed where the model's first bin ends.
        cuts += np.quantile(logs, bins["model"].iloc[0]) - cuts[0]
        counted = np.bincount(np.searchsorted(cuts, logs)) / len(logs)
        # Four errors of a count, and a percentile's window of 10 firms at each of two cuts.
        allowed = 4 * np.sqrt(0.25 / len(logs)) + 2 * np.sqrt(10) / len(in_data[name])
        assert bins["model"].to_numpy() == pytest.approx(counted, abs=allowed)
    assert rows.loc["sales_bin", "group"].tolist() == ["0-50", "50-75", "75-95", "95-100"]
    assert np.abs(rows["model"] - rows["data"]).max() > 0.05


def test_the_estimate_minimises_the_gaps_in_the_bins(firms):
    def fitted(fixed):
        return fs.estimate_ekk(firms, fixed=HELD | fixed, weighting="identity", **OPTIONS)

    def loss(found):
        rows = found.moment_fit
        return ((rows["model"] / rows["data"] - 1) ** 2).sum()

    best = fitted({})
    assert best.fit["loss"] == pytest.approx(loss(best), rel=1e-2)
    for other in (best["sigma_alpha"] - 0.01, best["sigma_alpha"] + 0.01):
        assert loss(fitted({"sigma_alpha": other})) > loss(best)


@pytest.mark.parametrize("options", [{"scale": "mean"}, {"threshold": 20_000}], ids=str)
def test_under_optimal_weights_they_tell_what_the_percentiles_do(firms, options):
    # To first order each set is a linear function of the other, in every bootstrap draw too.
    options = OPTIONS | options | {"fixed": HELD, "bootstrap": 4}
    by_bins = fs.estimate_ekk(firms, **options)
    by_percentiles = fs.estimate_ekk(firms, **options | {"bins": False})
    for name in ("sigma_alpha", "sigma_eta"):
        error = by_percentiles.bootstrap[name].std()
        assert 0 < abs(by_bins[name] - by_percentiles[name]) < error
        assert by_bins.bootstrap[name].std() == pytest.approx(error, rel=0.25)


def test_a_config_fits_bins_from_the_table_alone_and_the_report_draws_them(firms, tmp_path):
    fs.ekk_moment_table(firms, home="FR").save(tmp_path / "table", report=False)
    text = """
        [data]
        sellers = "table/sellers.csv"
        [estimate]
        method = "ekk"
        table = "table/ekk_moments.csv"
        bins = true
        starts = 1
        bootstrap = 0
        fixed = { theta_tilde = 1.5, lambda = 2.0, rho = 0.4 }
    """
    done = firmsim("estimate", write_config(tmp_path, text), "--out", tmp_path / "out")
    assert done.status == 0, done.err
    saved = fs.load(tmp_path / "out")
    assert "export_intensity_bin" in set(saved.moment_fit["moment"])
    assert "The fit by bin" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_bins_with_no_percentiles_warn(firms):
    fixed = HELD | {"sigma_alpha": 0.8}
    with pytest.warns(fs.FirmsimWarning, match="bins has no effect"):
        fs.estimate_ekk(firms, fixed=fixed, moments="string", **OPTIONS)
