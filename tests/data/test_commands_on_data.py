"""The reader's options, through the commands."""

import pytest
from support.commands import firmsim, write_config

PRODUCTS = "i,j,k,v\n4,8,0101,50\n4,8,0102,10\n4,8,01,60\n8,4,0101,70\n4,4,0101,1\n4,9,0101,3\n"


@pytest.mark.parametrize("sum_to", ["2", "all", "sectors.csv"])
def test_check_takes_the_options_as_flags(saved, tmp_path, monkeypatch, sum_to):
    monkeypatch.chdir(tmp_path)
    saved(PRODUCTS)
    saved("country,output\n4,860000\n8,370000\n", "output.csv")
    saved("product,sector\n0101,food\n0102,food\n", "sectors.csv")
    flags = "--output output.csv --scale.output 0.001 --domestic output --keep 4 --keep 8"
    outcome = firmsim("check", "flows.csv", *flags.split(), "--code-digits", 4, "--sum-to", sum_to)
    assert outcome.status == 0, outcome.err
    assert "Total sales 1,230, of which 130" in outcome.out


def test_an_option_for_the_file_of_a_shock_is_not_called_unused(saved, tmp_path):
    saved("exporter,importer,value\nA,A,800\nA,B,60\nB,A,70\nB,B,300\n")
    saved("exporter,importer,rate\nA,B,0.1\n", "shock.csv")
    config = """
        data = { flows = "flows.csv", columns.shock = { value = "rate" } }
        model = { kind = "ek", theta = 4 }
        shock = [{ instrument = "tariff", file = "shock.csv" }]
    """
    path = write_config(tmp_path, config)
    outcome = firmsim("solve", path, "--out", tmp_path / "out", "--no-report")
    assert (outcome.status, "no effect" in outcome.err) == (0, False)
