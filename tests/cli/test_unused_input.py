"""Input that would otherwise be ignored, or read as something else, without a word."""

import pytest
from support.commands import firmsim, write_config

FLOWS = "exporter,importer,sector,value,{}\nA,A,x,9,0\nA,B,x,2,2.5\nB,A,x,2,2.5\nB,B,x,7,0\n"
MODEL = '[model]\nkind = "melitz"\ntheta = 5\nsigma = 3.5\n'
SECTORS = 'sectors = "more.csv"\n'
EKK = """[model]
kind = "ekk"
theta_tilde = 2
lambda = 1
sigma_alpha = 1
sigma_eta = 0.3
rho = 0
"""


def shock(instrument):
    return MODEL + f'[[shock]]\ninstrument = "{instrument}"\nfile = "more.csv"\n'


@pytest.mark.parametrize(
    ("config", "table", "status", "message"),
    [
        (SECTORS + MODEL, "sector,thetha\nx,9", 2, "Did you mean 'theta'"),
        (SECTORS + MODEL, "sector,theta,remark\nx,9,old", 0, "'remark' is no model parameter"),
        (SECTORS + EKK, "sector,theta\nx,9", 0, "theta_tilde = 2 is not used"),
        (shock("tariff"), "exporter,year,value\nA,2000,0.1\nA,2001,0.5", 2, "2000, 2001"),
        (shock("iceberg"), "exporter,importer,factor\nA,A,0.9\nA,B,0.9", 0, "domestic sales of A"),
        (shock("iceberg"), "exporter,sectr,factor\nA,x,0.9", 2, "'sectr' the sector?"),
        (MODEL, "", 0, "'duty'"),
        (MODEL.replace("= 5", "= 2.51") + "[firm_equilibrium]", "", 2, "too large to draw"),
    ],
)
def test_it_is_refused_or_named(tmp_path, config, table, status, message):
    (tmp_path / "flows.csv").write_text(FLOWS.format("duty"))
    (tmp_path / "more.csv").write_text(table)
    path = write_config(tmp_path, f'[data]\nflows = "flows.csv"\n{config}')
    outcome = firmsim("solve", path, "--out", tmp_path / "out", "--no-report")
    assert outcome.status == status
    assert message in outcome.err


def test_a_tariff_unit_is_said_not_to_reach_shocks(tmp_path):
    (tmp_path / "flows.csv").write_text(FLOWS.format("tariff"))
    data = '[data]\nflows = "flows.csv"\ntariff_unit = "percent"\n'
    path = write_config(tmp_path, data + MODEL + '[[shock]]\ninstrument = "tariff"\nvalue = 0.5')
    assert "does not apply to shocks" in firmsim("solve", path, "--out", tmp_path / "out").err
