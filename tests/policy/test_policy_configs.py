import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.commands import firmsim, write_config

import firmsim as fs
from firmsim.data.datasets.examples import synthetic_world
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.core.result import make_estimate

SIZED = """
[data]
dataset = "synthetic"
[model]
kind = "melitz"
theta = 6.2
sigma = 5
[[shock]]
instrument = "iceberg"
factor = 0.9
[target]
ratio = 1.2
importer = "Oak"
"""


def test_every_table_at_once_is_of_the_model_at_the_estimates(tmp_path):
    draws = pd.DataFrame({"theta": [4.5, 5.5, 6.0]})
    make_estimate(
        "test", {"theta": 5.0}, model=None, fit={}, settings={}, remarks=Remarks(), bootstrap=draws
    ).save(tmp_path / "estimate", report=False)
    tables = '[compare]\n[costs]\n[sensitivity]\nestimate = "estimate"\nlevel = 0.5\n'
    config = write_config(tmp_path, SIZED + tables)
    status, out, err = firmsim("solve", config, "--out", tmp_path / "out", "--no-report")
    assert status == 0, err
    assert all(words in out for words in ("Sized shock", "Models at", "Sensitivity to", "Costs in"))
    saved, world, model = fs.load(tmp_path / "out"), synthetic_world(), fs.Melitz(theta=5, sigma=5)
    sized = fs.size_shock(
        world, model, shocks=fs.Iceberg(0.9), target=fs.Target(1.2, importer="Oak")
    )
    welfare = sized.countries.welfare
    assert_allclose(saved.countries.welfare, welfare)
    assert_allclose(saved.comparison.query("model == 'melitz'").welfare[:-1], welfare)
    assert_allclose(saved.sensitivity.query("outcome == 'welfare'").central[:-1], welfare)
    assert_allclose(saved.link_costs.iceberg, fs.calibrate_costs(world, model).link_costs.iceberg)
    assert saved.sized_shock.equals(sized.sized_shock)

    status, _, err = firmsim("solve", config, "--out", tmp_path / "estimate")
    assert status == 2
    assert "is an input of this run" in err


def test_run_draws_firms_at_the_sized_shock(tmp_path):
    config = write_config(tmp_path, SIZED + "[simulation]\ndraws = 50_000\n")
    status, _, err = firmsim("run", config, "--out", tmp_path / "out", "--no-report")
    assert status == 0, err
    saved = fs.load(tmp_path / "out")
    imports = saved.flows.query("importer == 'Oak' and exporter != 'Oak'")
    assert imports.counterfactual.sum() / imports.baseline.sum() == pytest.approx(1.2)
    assert saved.passed
    assert "counterfactual" in set(saved.reconciliation.scenario)


def test_filled_zero_flows_are_in_the_counterfactual(tmp_path):
    flows = synthetic_world().to_frame().query("exporter != 'Elm' or importer != 'Oak'")
    flows.to_csv(tmp_path / "flows.csv", index=False)
    text = SIZED.replace('dataset = "synthetic"', 'flows = "flows.csv"').partition("[target]")[0]
    config = write_config(tmp_path, text + "[costs]\nzero_flows = 1e-9\n")
    status, out, err = firmsim("solve", config, "--out", tmp_path / "out", "--no-report")
    assert status == 0, err
    assert (fs.load(tmp_path / "out").flows.counterfactual > 0).all()
    assert "zero flows: 1" in out
