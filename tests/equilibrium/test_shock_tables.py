"""Shock files: which column is the shock, their checks, and that each remedy works."""

import re
import warnings
from dataclasses import replace

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.commands import firmsim, write_config

import firmsim as fs

FLOWS = "exporter,importer,value\nA,A,800\nA,B,60\nB,A,70\nB,B,300\n"
WORLD = fs.read_world(pd.DataFrame({"exporter": [*"AABB"], "importer": [*"ABAB"]}).assign(
    value=[800, 60, 70, 300]
))  # fmt: skip
BOTH_WAYS = [
    fs.Tariff(value=0.025, exporter="A", importer="B"),
    fs.Tariff(value=0.02, exporter="B", importer="A"),
]
# An option as a message offers it.
REMEDY = re.compile(r'\b[a-z_]+(?:\.shock)? = (?:\{[^}]*\}|\[[^]]*\]|"[^"]*"|\d+)')


def welfare_of(*shocks):
    return fs.solve(WORLD, fs.EK(theta=4), shocks=shocks).countries["welfare"].to_numpy()


@pytest.fixture
def solve(tmp_path):
    """Solve a config with a shock file. Gives the outcome, and welfare if it ran."""

    def run(table, *, shock="", data="", instrument="tariff", flows=FLOWS):
        (tmp_path / "flows.csv").write_text(flows)
        (tmp_path / "shock.csv").write_bytes(table.encode())
        config = write_config(
            tmp_path,
            f'[data]\nflows = "flows.csv"\n{data}\n[model]\nkind = "ek"\ntheta = 4\n'
            f'[[shock]]\ninstrument = "{instrument}"\nfile = "shock.csv"\n{shock}\n',
        )
        outcome = firmsim("solve", config, "--out", tmp_path / "out", "--no-report")
        assert firmsim("check", config).status == outcome.status
        if outcome.status:
            return outcome, None
        return outcome, fs.load(tmp_path / "out").countries["welfare"].to_numpy()

    return run


@pytest.mark.parametrize("place", ["shock", "data"])
def test_percentages_are_refused_and_the_remedy_works(solve, place):
    table = "exporter,importer,tariff\nA,B,2.5\nB,A,2\n"
    refused, _ = solve(table)
    assert refused.status == 2
    assert "looks like a percentage" in refused.err
    _, welfare = solve(table, **{place: REMEDY.search(refused.err)[0]})
    assert 100 * (welfare[1] - 1) == pytest.approx(-0.028, abs=5e-4)
    assert_allclose(welfare, welfare_of(*BOTH_WAYS))


def test_an_empty_label_column_is_not_silently_everyone(solve):
    outcome, _ = solve("exporter,importer,tariff\nA,,0.25\n")
    assert re.search("Warning: .*'importer'", outcome.err)


def test_an_empty_label_cell_is_refused(solve):
    outcome, _ = solve("exporter,importer,tariff\nA,,0.25\nB,A,0.1\n")
    assert outcome.status == 2
    assert "the importer is empty" in outcome.err


def test_a_tariffs_reporter_is_the_importer(solve):
    _, welfare = solve("reporter,partner,tariff\nA,B,0.25\n")
    assert_allclose(welfare, welfare_of(fs.Tariff(value=0.25, exporter="B", importer="A")))


@pytest.mark.parametrize(
    "keys",
    [
        {"data": 'columns.shock = { value = "Simple Average" }'},
        {"shock": 'columns = { value = "Simple Average" }'},
        {"shock": 'columns = { tariff = "Simple Average" }'},
        None,
    ],
)
def test_wits_headings(solve, keys):
    table = "Reporter Name,Partner Name,Simple Average\nA,B,3.5\n"
    if keys is None:
        advice = REMEDY.search(solve(table)[0].err)[0]
        keys = {"shock": advice.replace("...", "Simple Average")}
    advice = REMEDY.search(solve(table, **keys)[0].err)[0]
    outcome, welfare = solve(table, **keys | {"shock": f"{keys.get('shock', '')}\n{advice}"})
    assert "Warning" not in outcome.err
    assert_allclose(welfare, welfare_of(fs.Tariff(value=0.035, exporter="B", importer="A")))


def copy_of_flows(headings, trade=(800, 60, 70, 300), old=None):
    cells = [[*"AABB"], [*"ABAB"], trade, *([old] if old else []), (0, 0.025, 0.02, 0)]
    return "\n".join([headings, *(",".join(map(str, row)) for row in zip(*cells, strict=True))])


@pytest.mark.parametrize("trade", [(800, 60, 70, 300), (0.8, 0.06, 0.07, 0.3), ("NA", 1, "", 2)])
@pytest.mark.parametrize(
    "headings",
    [
        "exporter,importer,value,tariff",
        "iso_o,iso_d,trade,tariff_rate",
        "i,j,v,Tariff",
        "partner,reporter,Trade Value,tariff",
    ],
)
def test_a_copy_of_the_flows_with_a_tariff_column(solve, headings, trade):
    direction = 'direction = "imports"' if "reporter" in headings else ""
    outcome, welfare = solve(copy_of_flows(headings, trade), shock=direction)
    assert_allclose(welfare, welfare_of(*BOTH_WAYS))
    assert "Warning" not in outcome.err


@pytest.mark.parametrize(
    "table",
    [
        copy_of_flows("exporter,importer,value,new_tariff"),
        copy_of_flows("exporter,importer,value,duty", trade=(0, 0.06, 0.07, 0)),
        copy_of_flows("exporter,importer,value,t1"),
        copy_of_flows("exporter,importer,value,tariff,tariff_2030", old=(0, 0.1, 0.1, 0)),
        "exporter,importer,tariff,factor\nA,B,0.025,2\nB,A,0.02,2",
        "exporter,importer,year,tariff\nA,B,2020,0.1\nA,B,2021,0.025\nB,A,2021,0.02",
        "exporter,importer,tariff\nA,B,0.025\nB,A,0.02\nC,A,0.5\nA,D,0.5",
        "exporter,importer,tariff,tariff_rate\nA,B,0.5,0.025\nB,A,0.5,0.02",
        "exporter,importer,mfn,value\nA,B,0.025,60\nB,A,0.02,70",
    ],
)
def test_the_first_remedy_offered_gives_the_right_result(solve, table):
    refused, _ = solve(table)
    assert refused.status == 2
    _, welfare = solve(table, shock=REMEDY.search(refused.err)[0])
    assert_allclose(welfare, welfare_of(*BOTH_WAYS))


@pytest.mark.parametrize("unit", ["", 'tariff_unit = "percent"', 'tariff_unit = "fraction"'])
@pytest.mark.parametrize("heading", ["value", "trade"])
def test_the_flows_alone_are_no_shock(solve, heading, unit):
    outcome, _ = solve(FLOWS.replace("value", heading), shock=unit)
    assert outcome.status == 2
    assert re.search("looks like trade|Give labels, then tariff", outcome.err)


def test_a_mapped_value_beside_a_tariff_is_not_guessed(solve):
    table = copy_of_flows("exporter,importer,usd,tariff")
    outcome, _ = solve(table, shock='columns = { value = "usd" }')
    assert "could each be the shock" in outcome.err
    flows = FLOWS.replace("value", "usd")
    _, welfare = solve(table, data='columns = { value = "usd" }', flows=flows)
    assert_allclose(welfare, welfare_of(*BOTH_WAYS))


def test_a_copy_of_the_flows_with_a_factor_column(solve):
    table = "exporter,importer,value,tariff,factor\nA,A,800,0,1\nA,B,60,0.1,0.9\n"
    outcome, welfare = solve(table, instrument="iceberg")
    assert_allclose(welfare, welfare_of(fs.Iceberg(0.9, exporter="A")))
    assert "Warning" not in outcome.err


def test_a_copy_of_the_output_with_a_deficit_column(solve):
    _, welfare = solve("country,value,deficit\nA,860,-4\n", instrument="deficit")
    assert_allclose(welfare, welfare_of(fs.Deficit(value=-4, country="A")))


def test_the_world_as_partner(solve):
    table = "reporter,partner,tariff\nA,World,0.02\nB,World,0.025\n"
    remedy = REMEDY.findall(solve(table)[0].err)[-1]
    assert_allclose(solve(table, shock=remedy)[1], welfare_of(*BOTH_WAYS))


def test_what_the_data_drop_is_dropped_from_a_shock(solve):
    table = "exporter,importer,tariff\nA,B,0.025\nB,A,0.02\nC,A,0.5"
    _, welfare = solve(table, data='drop = "C"', flows=FLOWS + "C,C,9\nC,A,1\nA,C,1\n")
    assert_allclose(welfare, welfare_of(*BOTH_WAYS))


def test_a_row_may_tax_domestic_sales(solve):
    _, welfare = solve("exporter,importer,tariff\nA,A,0.1\n")
    assert_allclose(welfare, welfare_of(fs.Tariff(value=0.1, exporter="A", importer="A")))


def test_a_single_tariff_that_looks_like_a_percentage():
    with pytest.warns(fs.FirmsimWarning, match='250%.*tariff_unit = "percent" if 2.5% is meant'):
        as_typed = welfare_of(fs.Tariff(value=2.5))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(welfare_of(fs.Tariff(value=2.5, tariff_unit="fraction")), as_typed)
        in_percent = welfare_of(fs.Tariff(value=2.5, tariff_unit="percent"))
    assert_allclose(in_percent, welfare_of(fs.Tariff(value=0.025)))


def test_a_copy_of_a_shock_is_not_converted_again():
    table = pd.DataFrame({"from": ["A"], "mfn": [250]})
    from_file = fs.Tariff(file=table, columns={"tariff": "mfn"}, tariff_unit="percent")
    assert replace(from_file, importer="B").file["value"].tolist() == [2.5]
    assert replace(fs.Tariff(value=250, tariff_unit="percent"), importer="B").value == 2.5


def frame(**columns):
    return pd.DataFrame({name: [cell] for name, cell in columns.items()})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.Iceberg(0.9, sheet="x"), "no file, so it has no use for sheet"),
        (lambda: fs.Tariff(0.5, tariff_unit="percent"), "no use for tariff_unit"),
        (lambda: fs.Tariff(value=5, tariff_unit="%"), "tariff_unit"),
        (lambda: fs.Iceberg(file=frame(exporter="A", factor=2), tariff_unit="percent"), "no use"),
        (lambda: fs.Tariff(file=frame(exporter="A", factor=2), tariff_unit="percent"), "factors"),
        (lambda: fs.Deficit(file=frame(country="A", value=2), direction="imports"), "no use"),
        (lambda: fs.Deficit(file=frame(country="A", value="2%")), "not a rate"),
        (lambda: fs.Iceberg(file=frame(exporter="A", factor="90%")), "not a rate"),
        (lambda: fs.Iceberg(file=frame(exporter="A", **{"factor (%)": 90})), "says percent"),
        (lambda: fs.Iceberg(file=frame(exporter="A", factor=0)), "the factor is 0"),
        (lambda: fs.Iceberg(file=frame(exporter="A", factor=-0.1)), "negative"),
        (lambda: fs.Iceberg(file=frame(exporter="A", tariff=0.1)), "then factor"),
        (lambda: fs.Iceberg(file=frame(exporter="A", x=2), columns={"value": "x"}), 'factor = "x"'),
        (lambda: fs.Tariff(file=frame(exporter="A", deficit=0.1)), "then tariff"),
        (lambda: fs.Tariff(file=frame(exporter="A", tariff=0.1), year=2020), "no year column"),
        (lambda: fs.Tariff(file=frame(exporter="A", tariff=0.1), columns={"factor": "x"}), "'x'"),
    ],
)
def test_options_and_columns_that_do_not_fit_are_refused(make, message):
    with pytest.raises(fs.InputError, match=message):
        make()


def test_a_deficit_may_be_a_surplus_whose_factor_is_negative():
    assert fs.Deficit(file=frame(country="A", factor=-1)).file["factor"].tolist() == [-1]


BY_PRODUCT = """exporter,importer,product,value,tariff
A,A,0101,800,0
A,B,0101,45,{}
A,B,0102,15,{}
B,A,0101,70,{}
B,B,0102,300,0
"""


@pytest.mark.parametrize("data", ["sum_to = 2", 'sum_to = "all"', "sum_to = 2\nscale = 1000"])
def test_tariffs_by_product_are_weighted_by_their_trade(solve, data):
    shock = BY_PRODUCT.format(0.01, 0.07, 0.02)  # (45 × 0.01 + 15 × 0.07) / 60 = 0.025
    _, welfare = solve(shock, data=data, flows=BY_PRODUCT.format(0, 0, 0))
    assert_allclose(welfare, welfare_of(*BOTH_WAYS))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("exporter,importer,product,value,tariff\nA,B,0102,15,0.1", "15, and the data have 60"),
        ("exporter,importer,product,tariff\nA,B,0102,0.1", "give the shock by sector"),
        ("exporter,importer,product,factor\nA,B,0102,0.5", "give the shock by sector"),
    ],
)
def test_some_of_a_sectors_products_are_refused(solve, table, message):
    keys = {"data": "sum_to = 2", "flows": BY_PRODUCT.format(0, 0, 0)}
    assert message in solve(table, **keys)[0].err
    _, welfare = solve("exporter,importer,sector,tariff\nA,B,01,0.025\nB,A,01,0.02", **keys)
    assert_allclose(welfare, welfare_of(*BOTH_WAYS))


def test_deficits_are_put_in_the_unit_of_the_flows(solve):
    keys = {"instrument": "deficit", "flows": FLOWS.replace("value", "value (1000 USD)")}
    expected = welfare_of(fs.Deficit(value=4, country="A"))
    assert_allclose(solve("country,deficit (USD)\nA,4000", **keys)[1], expected)
    assert_allclose(solve("country,deficit\nA,4", **keys)[1], expected)
    in_euros = "country,deficit (EUR)\nA,2000"
    assert "scale.shock = " in solve(in_euros, **keys)[0].err
    assert_allclose(solve(in_euros, shock="scale.shock = 0.002", **keys)[1], expected)
    assert_allclose(solve(in_euros, data="scale.shock = 0.002", **keys)[1], expected)


@pytest.mark.filterwarnings("ignore:.*ignored 1 column")
@pytest.mark.parametrize(
    ("columns", "size"),
    [
        ({"value": 0.1, "factor": None}, "value"),
        ({"value": None, "factor": 0.1}, "factor"),
        ({"value": 0.1, "rate_source": "WTO"}, "value"),
        ({"value": 0.1, "share": 3}, "value"),
        ({"tariff": 0.1, "old_tariff": 0.2}, "value"),
    ],
)
def test_columns_that_cannot_be_the_shock_leave_no_doubt(columns, size):
    assert fs.Tariff(file=frame(exporter="A", **columns)).file[size].tolist() == [0.1]


def test_an_empty_tariff_column_does_not_make_trade_the_shock():
    with pytest.raises(fs.InputError, match="the tariff is empty"):
        fs.Tariff(file=frame(exporter="A", importer="B", value=0.06, tariff=None))
