import subprocess
import sys
from collections.abc import Sequence

import numpy as np
import pytest
from pydantic import ValidationError
from support import known_worlds as known

import firmsim as fs
from firmsim.config.document import Config
from firmsim.config.estimate import EstimateSection, section_of
from firmsim.estimation.methods import METHODS, Method

ECONOMY = known.Economy.random(np.random.default_rng(1), 10)


@pytest.fixture
def run(tmp_path):
    rng = np.random.default_rng(2)
    tables = {
        "flows": ECONOMY.flows(rng, 0.2),
        "covariates": ECONOMY.covariates,
        "prices": ECONOMY.prices(rng, 30, 4.0),
    }
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)

    def run(estimate, **sections):
        keys = {"data": {name: f"{name}.csv" for name in tables}, "estimate": estimate, **sections}
        config = Config.model_validate(keys, context={"folder": tmp_path})
        return config.estimate.run(config, config.data.load(), threads=1)

    run.tables = tables
    return run


def test_a_config_gives_the_functions_numbers_and_takes_the_kind_from_model(run):
    options = {"bootstrap": 0, "simulations": 5}
    with pytest.warns(fs.FirmsimWarning, match=r"does not use \[model\] theta"):
        found = run(
            {"method": "price_gaps", **options}, model={"kind": "bejk", "sigma": 2.5, "theta": 9}
        )
    flows, *_ = run.tables.values()
    others = {name: run.tables[name] for name in ("covariates", "prices")}
    direct = fs.estimate_price_gaps(flows, kind="bejk", sigma=2.5, **others, **options)
    assert found["theta"] == pytest.approx(direct["theta"])
    assert found.model == fs.BEJK(theta=found["theta"], sigma=2.5)
    assert set(found.record()["checksums"]) == {"flows.csv", "covariates.csv", "prices.csv"}


def test_a_key_that_a_method_needs_is_asked_for(run):
    with pytest.raises(fs.InputError, match="needs sigma"):
        run({"method": "melitz"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "Set method"),
        ({"method": "pricegaps"}, "Did you mean 'price_gaps'"),
        ({"method": "price_gaps", "simulation": 5}, "Did you mean 'simulations'"),
        ({"method": "gravity", "varieties": 5}, "Unknown key for method 'gravity'"),
        ({"method": "gravity", "bootstrap": -1}, "greater than or equal to 0"),
    ],
)
def test_mistyped_keys_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        EstimateSection.model_validate(keys)


def test_the_resolved_config_keeps_a_methods_own_keys():
    keys = {"method": "melitz", "sigma": 3.8, "start": {"theta": 9.0}}
    config = Config.model_validate({"data": {"dataset": "synthetic"}, "estimate": keys})
    assert config.model_dump(mode="json")["estimate"] == keys


RELEASED_KEYS = {
    "gravity": "estimator regressors distance theta effects wages instruments labour_share "
    "fixed_effects cluster domestic",
    "price_gaps": "kind sigma order moments weighting measurement_error varieties distance "
    "effects regressors simulations start",
    "two_stage": "theta regressors excluded fixed_effects",
    "melitz": "sigma distance_elasticity start starts",
    "ekk": "min_count percentiles table moments fixed start starts weighting scale "
    "fit threshold distribution bins",
    "ekk_table": "min_count percentiles threshold",
    "bejk": "size_advantage productivity_advantage std_errors fixed start starts",
}


@pytest.mark.parametrize("name", METHODS)
def test_each_method_has_its_released_keys_and_no_other(name):
    expected = {"method", "bootstrap", "seed", "sector", *RELEASED_KEYS[name].split()}
    assert set(section_of(METHODS[name]).model_fields) == expected


def test_a_new_estimator_needs_only_its_signature_and_a_line_in_the_list(run, monkeypatch):
    def estimate_toy(data, *, theta: float, names: Sequence[str] = (), rounds: int = 7):
        return theta, names, rounds

    monkeypatch.setitem(vars(fs), "estimate_toy", estimate_toy)
    monkeypatch.setitem(METHODS, "toy", Method("estimate_toy", from_model=("theta",)))
    assert run({"method": "toy", "names": ["a"]}, model={"theta": 4}) == (4, ("a",), 7)
    with pytest.raises(fs.InputError, match="needs theta"):
        run({"method": "toy"})
    with pytest.raises(ValidationError, match=r"estimate\.rounds"):
        run({"method": "toy", "theta": 4, "rounds": "many"})


def test_a_config_with_no_estimate_imports_no_estimator():
    script = (
        "import sys; from firmsim.config.document import Config; "
        "Config.model_validate({'data': {'dataset': 'synthetic'}}); "
        "print(*(name for name in sys.modules if name.startswith('firmsim.estimation.')))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["firmsim.estimation.methods"]
