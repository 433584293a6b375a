"""BEJK's estimator, on advantages from plain NumPy plants."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.whole_firms import bejk_advantages

import firmsim as fs
from firmsim.estimation.bejk.coordinates import Coordinates
from firmsim.estimation.bejk.model import Advantages, observed_sector
from firmsim.firms.continuum.goods.rivalry import directions_by_rivalry

COUNTRIES = ["A", "B", "C", "D"]
FLOWS = np.array([[80.0, 6, 3, 1], [5, 40, 4, 1], [4, 3, 20, 2], [1, 1, 2, 9]])  # [market, source]
OPTIONS = {"home": "A", "labour_share": 0.3, "draws": 40_000, "bootstrap": 0, "threads": 1}
TARGETS = {"size_advantage": 2.0, "productivity_advantage": 0.2}


@pytest.fixture(scope="module")
def world():
    pairs = pd.MultiIndex.from_product([COUNTRIES] * 2, names=["importer", "exporter"])
    return fs.read_world(pd.DataFrame({"value": FLOWS.ravel()}, pairs).reset_index())


# Plain draws have a standard error only where sales have a variance: (σ−1)/θ below a half.
@pytest.mark.parametrize(
    ("theta", "sigma", "start"), [(3.6, 2.4, {"theta": 20, "sigma": 20}), (9, 3, {"theta": 1})]
)
def test_known_parameters_are_recovered(world, theta, sigma, start):
    rng = np.random.default_rng(0)
    runs = pd.DataFrame(
        [bejk_advantages(theta, sigma, FLOWS, 0, 0.3, 30_000, rng) for _ in range(16)]
    )
    options = OPTIONS | {"draws": 100_000, "bootstrap": 15, "start": start}
    estimate = fs.estimate_bejk(world, **runs.mean(), std_errors=runs.sem().to_dict(), **options)
    _, found, errors = estimate.estimates.to_numpy().T
    assert (np.abs(found - [theta, sigma]) < 3 * errors).all()
    assert (errors < 0.03 * found).all()


def test_the_simulator_gives_the_targets_back_where_sales_have_no_variance(world):
    targets = {"size_advantage": 4.8, "productivity_advantage": 0.33}
    estimate = fs.estimate_bejk(world, **targets, **OPTIONS | {"draws": 200_000})
    assert "infinite variance" in " ".join(estimate.notes)
    options = {"home": "A", "labour_share": 0.3, "draws": 200_000, "seed": 2, "threads": 1}
    moments = fs.simulate(fs.solve(world, estimate.model), **options).moments.set_index("moment")
    for name, target in targets.items():
        value, error = moments.loc[name, ["value", "std_error"]]
        assert abs(value - target) < 3.5 * np.sqrt(2) * error


def test_errors_are_the_spread_over_seeds_and_grow_with_the_targets_own(world):
    options = OPTIONS | TARGETS | {"draws": 10_000, "start": {"theta": 5, "sigma": 3}}
    thetas = [fs.estimate_bejk(world, **options, seed=seed)["theta"] for seed in range(12)]
    plain = fs.estimate_bejk(world, **options | {"bootstrap": 40})
    # The log of a ratio of two such spreads has a standard error of 0.24.
    assert abs(np.log(plain.bootstrap["theta"].std() / np.std(thetas, ddof=1))) < 3 * 0.24
    assert "as exact" in " ".join(plain.notes)
    errors = {"productivity_advantage": 0.03}
    wider = fs.estimate_bejk(world, **options | {"bootstrap": 40}, std_errors=errors)
    assert wider.bootstrap["theta"].std() > 2 * plain.bootstrap["theta"].std()


@pytest.mark.parametrize(("held", "free"), [("theta", "sigma"), ("sigma", "theta")])
@pytest.mark.parametrize("given", [["size_advantage"], list(TARGETS)], ids=["one", "both"])
def test_a_parameter_held_at_its_estimate_gives_the_other_back(world, held, free, given):
    both = fs.estimate_bejk(world, **TARGETS, **OPTIONS)
    targets = {name: TARGETS[name] for name in given}
    one = fs.estimate_bejk(world, **targets, fixed={held: both[held]}, **OPTIONS | {"bootstrap": 2})
    assert one[held] == both[held] and list(one.bootstrap) == [free]
    assert one[free] == pytest.approx(both[free], rel=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"size_advantage": 0.8, "productivity_advantage": 0.2},
        {"productivity_advantage": 0.001, "fixed": {"theta": 3}},
    ],
)
def test_targets_out_of_reach_say_so(world, options):
    with pytest.raises(fs.ConvergenceError, match=r"cannot reach.*The nearest"):
        fs.estimate_bejk(world, **OPTIONS | options | {"draws": 10_000})


def test_who_exports_follows_spending_with_its_tariffs(world):
    tariffs = 0.8 * (1 - np.eye(4))[None]
    taxed = replace(world, flows=world.flows / (1 + tariffs), tariffs=tariffs)
    options = OPTIONS | {"size_advantage": 2.0, "fixed": {"theta": 5}, "draws": 10_000}
    sigma = fs.estimate_bejk(world, **options)["sigma"]
    assert fs.estimate_bejk(taxed, **options)["sigma"] == pytest.approx(sigma, rel=1e-4)


def test_the_labour_share_comes_from_the_inputs_or_with_a_warning(world):
    options = OPTIONS | TARGETS | {"labour_share": None, "draws": 10_000}
    with pytest.warns(fs.FirmsimWarning, match="Set labour_share"):
        assert fs.estimate_bejk(world, **options).fit["labour_share"] == 1
    inputs = pd.DataFrame({"country": COUNTRIES, "share": 0.5})
    estimate = fs.estimate_bejk(fs.read_world(world.to_frame(), inputs=inputs), **options)
    assert estimate.fit["labour_share"] == pytest.approx(1 - 0.5 * (1 + 1 / estimate["theta"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"theta": 1e5}}, "less extreme"),
        ({"productivity_advantage": -0.1}, "cannot reach a productivity_advantage"),
        ({"size_advantage": None}, "need both"),
        ({"fixed": {"theta": 3, "sigma": 2}}, "Every parameter is held"),
        ({"fixed": {"sigma": 1}}, "sigma"),
        ({"start": {"theta": 2, "sigma": 5}}, "theta"),
        ({"std_errors": {"size": 1}}, "Unknown target"),
        ({"labour_share": 21}, "at most 1"),
        ({"home": "E"}, "'E'"),
    ],
)
def test_bad_input_is_refused(world, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.estimate_bejk(world, **OPTIONS | TARGETS | options)


def advantages(world, draws, seed=1):
    return Advantages(
        sector_state=observed_sector(world, None, "A"),
        home=0,
        coordinates=Coordinates({}),
        moments=tuple(TARGETS),
        labour_share=0.3,
        draws=draws,
        seed=seed,
        threads=1,
    )


def at(q):
    return {"(sigma − 1)/theta": q, "theta": 4.0}


def test_nearby_trials_have_the_same_goods(world):
    path = np.array([advantages(world, 10_000)(at(q)) for q in np.linspace(0.6, 0.7, 41)])
    redrawn = np.array([advantages(world, 10_000, seed)(at(0.65)) for seed in range(16)])
    # With new goods at each trial, second differences would spread √6 times as far as the seeds.
    assert (np.diff(path, 2, axis=0).std(axis=0) < 0.5 * redrawn.std(axis=0)).all()


def test_sources_that_tie_keep_their_coordinates_when_rounding_moves_their_shares():
    shares = np.array([[[0.9, 0.1], [0.3, 0.7]]])
    rounding = np.array([1e-14, 0])
    above = directions_by_rivalry(shares + rounding, with_runners_up=True)
    below = directions_by_rivalry(shares - rounding, with_runners_up=True)
    assert (above == below).all()
