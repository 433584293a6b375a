"""Each refusal of country data, and the estimate once its remedy is followed."""

import numpy as np
import pandas as pd
import pytest
from support import known_worlds as known
from support.gravity_files import on

import firmsim as fs

pytestmark = pytest.mark.filterwarnings("ignore::firmsim.FirmsimWarning")

ECONOMY = known.Economy.random(np.random.default_rng(1), 10)
FLOWS = ECONOMY.flows(np.random.default_rng(2), 0.2)
COVARIATES = ECONOMY.covariates
BOTH = FLOWS.merge(COVARIATES)
PRICES = ECONOMY.prices(np.random.default_rng(3), 30, 4.0)
WAGES = pd.DataFrame({"country": known.labels(10), "wage": np.exp(-ECONOMY.source / 4)})
WITH_ZEROS = known.akgul_world(np.random.default_rng(1), 40, 4.0, 3.0)
MELITZ = known.melitz_world(np.random.default_rng(1), 9, 4.75, 3.8, 0.27)[0]
TWO_YEARS = pd.concat([COVARIATES.assign(year=2000), COVARIATES.assign(year=2004)])
TWO_GROUPS = BOTH.assign(value=BOTH["value"] * ((BOTH.exporter < "C05") == (BOTH.importer < "C05")))
FIRST_GROUP = list(known.labels(5))


def gravity(data=BOTH, **options):
    return fs.estimate_gravity(data, **options)


def ppml(data=BOTH, **options):
    return fs.estimate_gravity(data, estimator="ppml", **options)


def gaps(data=BOTH, prices=PRICES, **options):
    return fs.estimate_price_gaps(data, prices=prices, simulations=3, bootstrap=0, **options)


def two_stage(data=WITH_ZEROS, **options):
    return fs.estimate_two_stage(data, theta=4, **options)


def melitz(data=MELITZ, **options):
    return fs.estimate_melitz(data, sigma=3.8, starts=1, **options)


def without_a_distance(table, instead=np.nan):
    return table.assign(distance=table["distance"].mask(on(table, "C01", "C02"), instead))


def relabelled(table, *columns):
    return table.assign(**{name: "X" + table[name].str[::-1] for name in columns})


# The remedy, the estimator, the arguments that it refuses, and those that follow the remedy.
REMEDIES = [
    ("Give covariates with", gravity, {"data": FLOWS}, {"data": FLOWS, "covariates": COVARIATES}),
    ("C01 to C02. Correct it", gravity, {"data": without_a_distance(BOTH, 0)}, {}),
    ("no sectors. Leave it out", gravity, {"sector": "cars"}, {}),
    ("Keep the covariates of one year", gravity, {"covariates": TWO_YEARS},
     {"covariates": TWO_YEARS.query("year == 2004")}),
    ("Give at least 4", gravity, {"keep": FIRST_GROUP[:3], "distance": "log"},
     {"keep": FIRST_GROUP, "distance": "log"}),
    ("each group on its own", gravity, {"data": TWO_GROUPS, "distance": "log"},
     {"data": TWO_GROUPS, "keep": FIRST_GROUP, "distance": "log"}),
    ('distance = "bins" or "log"', gravity, {"distance": "none", "regressors": "distance"},
     {"distance": "log", "regressors": []}),
    ("Give a table of wages", gravity, {"labour_share": 0.5},
     {"labour_share": 0.5, "wages": WAGES}),
    ("Leave out one of the two", gravity, {"wages": WAGES, "theta": 4}, {"wages": WAGES}),
    ("Check their labels", gravity, {"wages": relabelled(WAGES, "country")}, {"wages": WAGES}),
    ("vary on their own", gravity, {"wages": WAGES.assign(pay=WAGES["wage"])}, {"wages": WAGES}),
    ("use the same labels", ppml, {"data": FLOWS, "covariates": relabelled(COVARIATES, "exporter")},
     {"data": FLOWS, "covariates": COVARIATES}),
    ("Use fewer of them", ppml, {"fixed_effects": ["exporter", "exporter-importer"]},
     {"fixed_effects": ["exporter"]}),
    ("use fewer effects", ppml, {"fixed_effects": ["exporter", "pair"]},
     {"fixed_effects": ["exporter"]}),
    ("cluster by pair", ppml, {"data": BOTH.assign(year=2000), "cluster": "year"},
     {"data": BOTH.assign(year=2000), "cluster": "pair"}),
    ("Give at least one regressor", ppml, {"distance": "none", "regressors": []},
     {"distance": "none", "regressors": "border"}),
    ("Give a table of country, good and price", gaps, {"prices": None}, {}),
    ("C01 to C02. Add them", gaps, {"data": without_a_distance(BOTH)}, {}),
    ("Add goods", gaps, {"prices": PRICES[PRICES["good"].astype(int) < 4]},
     {"prices": PRICES[PRICES["good"].astype(int) < 5]}),
    ("differ from good to good", gaps, {"prices": PRICES.assign(price=2.0)}, {}),
    ("Use data with zeros", two_stage, {"data": BOTH}, {}),
    ("Use fewer effects", two_stage, {"fixed_effects": ["exporter", "pair"]},
     {"fixed_effects": ["exporter"]}),
    ("C01 to C02. Add it", melitz, {"data": without_a_distance(MELITZ)}, {}),
]  # fmt: skip


@pytest.mark.parametrize(
    ("remedy", "estimator", "refused", "mended"), REMEDIES, ids=[case[0] for case in REMEDIES]
)
def test_the_remedy_gives_an_estimate(remedy, estimator, refused, mended):
    with pytest.raises(fs.InputError) as caught:
        estimator(**refused)
    assert remedy in str(caught.value)
    estimates = estimator(**mended).estimates["estimate"]
    assert len(estimates)
    assert np.isfinite(estimates).all()
