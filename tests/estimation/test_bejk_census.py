"""BEJK's estimator on a census of plain NumPy plants."""

import numpy as np
import pytest
from support.commands import firmsim, write_config
from support.whole_firms import bejk_census

import firmsim as fs

FLOWS = np.array([[80.0, 6, 3, 1], [5, 40, 4, 1], [4, 3, 20, 2], [1, 1, 2, 9]])  # [market, source]
WORLD = fs.World(
    countries=tuple("ABCD"), sectors=("all",), flows=FLOWS[None], tariffs=0 * FLOWS[None]
)
OPTIONS = {"home": "A", "draws": 20_000, "bootstrap": 0, "threads": 1}
THETA, SIGMA, LABOUR = 6.0, 3.0, 0.3


@pytest.fixture(scope="module")
def census():
    return bejk_census(THETA, SIGMA, FLOWS, 0, LABOUR, 5_000, np.random.default_rng(0))


def test_the_parameters_and_labours_share_are_recovered(census):
    gaps = census.assign(materials=census["materials"].mask(census.index % 100 == 0))
    with pytest.warns(fs.FirmsimWarning, match="Left out of"):
        estimate = fs.estimate_bejk(WORLD, gaps, **OPTIONS | {"bootstrap": 20})
    _, found, errors = estimate.estimates.to_numpy().T
    assert (np.abs(found - [THETA, SIGMA]) < 3.5 * errors).all()
    assert (errors < 0.1 * found).all()
    assert estimate.fit["labour_share"] == pytest.approx(LABOUR)
    assert estimate.dropped["count"].tolist() == [gaps["materials"].isna().sum()]

    columns = ["value", "std_error"]
    with pytest.warns(fs.FirmsimWarning):
        moments = fs.observed_moments(gaps, home="A").set_index("moment")
    fit = estimate.moment_fit
    np.testing.assert_allclose(fit[["data", "std_error"]], moments.loc[fit["moment"], columns])


def test_doubt_about_labours_share_is_in_the_error_of_theta(census):
    # A few plants book a far larger wage bill. Value added per worker is as it was.
    census = census.assign(wages=census["wages"] * np.where(census.index % 1000, 1, 300))
    options = OPTIONS | {"bootstrap": 12, "draws": 10_000}
    measured = fs.estimate_bejk(WORLD, census, **options)
    given = fs.estimate_bejk(WORLD, census, labour_share=measured.fit["labour_share"], **options)
    assert measured["theta"] == given["theta"]
    share = fs.observed_moments(census, home="A").set_index("moment").loc["labour_share"]
    moved = fs.estimate_bejk(
        WORLD,
        census,
        labour_share=share["value"] + share["std_error"],
        **options | {"bootstrap": 0},
    )
    added = (measured.bootstrap["theta"] - given.bootstrap["theta"]).std()
    # The log of a spread over 12 draws has a standard error of 0.21.
    assert abs(np.log(added / abs(moved["theta"] - given["theta"]))) < 3 * 0.21


def test_sales_and_exports_alone_give_sigma_at_a_given_theta(census):
    sales = census[["plant", "sales", "exports"]].assign(industry=census.index % 3)
    estimate = fs.estimate_bejk(WORLD, sales, fixed={"theta": THETA}, **OPTIONS)
    assert estimate.moment_fit["moment"].tolist() == ["size_advantage"]
    with pytest.raises(fs.InputError, match="Add materials"):
        fs.estimate_bejk(WORLD, sales, **OPTIONS)


@pytest.mark.filterwarnings("ignore::firmsim.FirmsimWarning")
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns="wages"), {}, "set labour_share"),
        (lambda t: t, {"size_advantage": 2}, "Remove it, or remove size_advantage"),
        (lambda t: t.assign(exports=0), {}, "too few exporters"),
        (lambda t: t.assign(employment=t["sales"] ** 3), {}, "productivity_advantage is -"),
    ],
)
def test_a_census_that_cannot_give_the_targets_is_refused(census, change, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.estimate_bejk(WORLD, change(census), **OPTIONS | options)


def test_a_config_gives_what_python_does(census, tmp_path):
    census.to_csv(tmp_path / "plants.csv", index=False)
    WORLD.to_frame().to_csv(tmp_path / "flows.csv", index=False)
    config = write_config(
        tmp_path,
        '[data]\nflows = "flows.csv"\nfirms = "plants.csv"\n[simulation]\nhome = "A"\n'
        'draws = 20000\n[estimate]\nmethod = "bejk"\nbootstrap = 0\n',
    )
    outcome = firmsim("estimate", config, "--out", tmp_path / "out", "--no-report")
    assert outcome.status == 0 and "Warning" not in outcome.err
    found = fs.load(tmp_path / "out").estimates["estimate"]
    np.testing.assert_allclose(
        found, fs.estimate_bejk(WORLD, census, **OPTIONS).estimates["estimate"]
    )
