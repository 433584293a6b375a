"""Product rows are summed to sectors, and codes that overlap are refused."""

import numpy as np
import pandas as pd
import pytest
from support.tables import assert_says, noted, refusal, table

from firmsim import FirmsimWarning, read_world
from firmsim.data.inputs import Inputs
from firmsim.data.reader.formats import opening as formats
from firmsim.data.reader.layout import body
from firmsim.data.table import read_table
from firmsim.runtime import display

pytestmark = pytest.mark.filterwarnings("error::firmsim.errors.FirmsimWarning")

BACI = table(
    "t i j k v", "2020 4 8 010121 5", "2020 8 4 010121 7", "2020 4 8 020110 3", "2020 8 4 020110 2"
)
LINK = ["exporter", "importer", "sector"]


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(formats, "BATCH_ROWS", 100)
    monkeypatch.setattr(body, "PIECE_BYTES", 10_000)


def nested(whole="01", parts=("0101", "0102")):
    rows = []
    for pair, first, second in (
        ("A A", 400, 400),
        ("A B", 54, 6),
        ("B A", 14, 56),
        ("B B", 1, 299),
    ):
        rows += [f"{pair} {whole} {first + second}", f"{pair} {parts[0]} {first}"]
        rows += [f"{pair} {parts[1]} {second}"]
    return table("exporter importer cmdCode value", *rows)


def products(seed, count=1200):
    rng = np.random.default_rng(seed)
    codes = [f"{code:06}" for code in rng.choice(np.arange(10_000, 130_000), count, replace=False)]
    cells = pd.MultiIndex.from_product([list("ABC"), list("ABC"), codes], names=LINK)
    frame = cells.to_frame(index=False).sample(frac=0.4, random_state=seed)
    abroad = frame["exporter"] != frame["importer"]
    tariff = rng.uniform(0, 0.3, len(frame)) * abroad
    return frame.assign(value=rng.lognormal(0, 1, len(frame)), tariff=tariff)


@pytest.mark.parametrize("columns", [None, {"flows": {"sector": False}}])
def test_all_products_to_one_sector(columns):
    output = table("country output", "4 100", "8 120")
    world = read_world(BACI, output=output, sum_to="all", columns=columns)
    assert world.flows.tolist() == [[[92, 9], [8, 111]]]


def test_output_is_summed_by_the_same_rule_or_is_already_by_sector():
    by_chapter = table("country sector output", "4 01 50", "8 01 60", "4 02 30", "8 02 40")
    by_product = table(
        "country sector output", "4 0101 20", "4 0105 30", "8 0101 60", "4 0201 30", "8 0202 40"
    )
    for output in (by_chapter, by_product):
        world = read_world(BACI, output=output, sum_to=2)
        assert world.sectors == ("01", "02")
        assert world.flows.tolist() == [[[45, 7], [5, 53]], [[27, 2], [3, 38]]]


def test_a_table_of_sectors_for_each_classification(saved):
    by_hs = saved("hs6,sector\n010121,food\n020110,food\n999999,other\n", "hs.csv")
    output = table("country sector output", "4 C10 60", "4 C11 40", "8 C10 120")
    by_isic = table("product sector", "C10 food", "C11 food")
    world = read_world(BACI, output=output, sum_to={"flows": by_hs, "output": by_isic})
    assert (world.sectors, world.flows.tolist()) == (("food",), [[[92, 9], [8, 111]]])
    assert "hs.csv" in world.checksums


@pytest.mark.parametrize("seed", range(3))
def test_sums_and_weighted_tariffs_match_pandas(seed, small_pieces):
    frame = products(seed)
    by_chapter = frame.assign(sector=frame["sector"].str[:2], paid=frame["value"] * frame["tariff"])
    right = by_chapter.groupby(LINK)[["value", "paid"]].sum()
    read = read_table(frame, "flows", sum_to=2).set_index(LINK).sort_index()
    np.testing.assert_allclose(read["value"], right["value"], rtol=1e-12)
    np.testing.assert_allclose(read["tariff"], right["paid"] / right["value"], rtol=1e-12)


def test_a_file_in_many_pieces_with_units_a_footer_and_two_years(saved, monkeypatch):
    monkeypatch.setattr(body, "PIECE_BYTES", 1)
    frame = products(1, count=15_000)
    panel = pd.concat([frame.assign(year=2019, value=1.0), frame.assign(year=2020)])
    header, rows = panel.to_csv(index=False, sep=";", decimal=",").split("\n", 1)
    path = saved(f"Title\n{header}\n;;;1000 USD;;\n{rows}Source: invented\n")
    world = read_world(path, sum_to=2, year=2020)
    assert world.flows.sum() == pytest.approx(frame["value"].sum(), rel=1e-12)
    assert world.unit == "1000 USD"
    assert noted(world, "skipped the footer")


def test_progress_is_shown(small_pieces, monkeypatch, capsys):
    monkeypatch.setattr(display, "QUIET_SECONDS", 0)
    monkeypatch.setattr(display, "LOG_SECONDS", 0)
    with display.command_line():
        read_table(products(0), "flows", sum_to=2)
    shown = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Reading")]
    assert len(shown) > 5
    assert shown[-1].endswith("100%")


def test_a_copy_in_a_later_piece_is_refused(small_pieces):
    frame = products(0)
    twice = pd.concat([frame, frame.iloc[:1]])
    assert_says(refusal(twice, sum_to=2), f"row {len(twice)}", "duplicate")


def test_a_few_of_many_products_are_kept(small_pieces):
    frame = products(0)
    codes = list(frame["sector"].unique()[:3])
    read = read_table(frame, "flows", keep=codes)
    assert read["value"].tolist() == frame.loc[frame["sector"].isin(codes), "value"].tolist()


def test_products_and_summed_sectors_can_be_dropped_and_kept():
    for options in ({"drop": "020110"}, {"drop": "02"}, {"keep": "01"}, {"keep": "010121"}):
        assert read_table(BACI, "flows", sum_to=2, **options)["value"].tolist() == [5, 7]


def test_a_tariff_with_no_trade_is_the_simple_mean():
    rows = table("exporter importer sector value tariff", "A B 0101 0 0.1", "A B 0102 0 0.3")
    assert read_table(rows, "flows", sum_to=2)["tariff"].tolist() == [0.2]


def test_a_sum_with_a_missing_part_is_missing():
    rows = table("exporter importer sector value", "A B 0101 NA", "A B 0102 3", "B A 0101 2")
    read = read_table(rows, "flows", sum_to=2, missing="drop")
    assert read["value"].tolist() == [2]
    assert read.attrs["missing"] == ({"exporter": "A", "importer": "B", "sector": "01"},)


def test_codes_that_lost_their_zero_are_not_summed_to_another_chapter():
    rows = table("exporter importer sector value", "A B 10121 5", "A B 100110 3")
    assert "code_digits = 6" in refusal(rows, "flows", reader=read_table, sum_to=2)
    read = read_table(rows, "flows", sum_to=2, code_digits=6)
    assert dict(zip(read["sector"], read["value"], strict=True)) == {"01": 5, "10": 3}
    with pytest.warns(FirmsimWarning, match="leading zero"):
        read_table(rows.iloc[:1], "flows", sum_to=2)


def test_other_tables_are_summed_where_they_add_up():
    flows = table("exporter importer sector value", "A A 0101 5", "A A 0102 3", "A A 0201 2")
    demand = table("country sector share", "A 0101 0.5", "A 0102 0.25", "A 0201 0.25")
    paid = table("country factor sector value", "A L 0101 5", "A L 0102 3", "A L 0201 2")
    world = read_world(flows, final_demand=demand, factors=paid, sum_to=2)
    assert world.final_demand.tolist() == [[0.75, 0.25]]
    assert world.factor_payments.tolist() == [[[8, 2]]]
    assert "shares within" in refusal(flows, factors=paid.assign(value=1), sum_to=2)
    sellers = table("exporter importer sector firms", "A A 0101 5")
    assert "cannot add up a table of sellers" in refusal(flows, sellers=sellers, sum_to=2)
    firms = table("firm importer sector sales weight", "1 A 0101 5 2", "1 A 0102 3 2")
    read = Inputs(tables={"flows": flows, "firms": firms}, options={"sum_to": 2}).firms
    assert read[["sector", "sales", "weight"]].to_numpy().tolist() == [["01", 8, 2]]


@pytest.mark.parametrize(
    ("whole", "parts"),
    [
        ("01", ("0101", "0102")),
        ("1", ("101", "102")),
        ("15", ("151", "152")),
        ("0101", ("0101.21", "0101.29")),
        ("C", ("C10", "C11")),
        ("HS01", ("HS0101", "HS0102")),
    ],
)
@pytest.mark.parametrize("sum_to", [None, "all"])
def test_nested_codes_are_refused(whole, parts, sum_to):
    assert "counted twice" in refusal(nested(whole, parts), sum_to=sum_to)
    assert read_world(nested(whole, parts), sum_to=sum_to, drop=whole).flows.sum() == 1230


def test_one_level_of_nested_codes_is_read():
    assert read_world(nested(), code_digits=2).flows.tolist() == [[[800, 70], [60, 300]]]
    summed = read_world(nested(), code_digits=4, sum_to=2)
    assert (summed.sectors, summed.flows.tolist()) == (("01",), [[[800, 70], [60, 300]]])
    world = read_world(nested(), code_digits=4)
    assert (world.sectors, world.flows.sum()) == (("0101", "0102"), 1230)
    with pytest.warns(FirmsimWarning, match="stands for '99'"):
        read_world(nested().replace({"01": "99"}), code_digits=4)


def test_nested_codes_in_output_are_refused():
    flows = nested().query("cmdCode == '0101'")
    output = table("country sector output", "A 01 900", "A 0101 454", "A 0102 446")
    assert_says(refusal(flows, output=output), "output DataFrame", "counted twice")


@pytest.mark.parametrize("prefix", ["", "s"])
def test_sectors_that_are_merely_numbered_are_not_nested(prefix):
    sectors = [f"{prefix}{number}" for number in range(1, 121)]
    frame = pd.DataFrame({"exporter": "A", "importer": "A", "sector": sectors, "value": 1.0})
    frame.loc[0, "value"] = 10  # the sum of 10 to 19
    assert len(read_world(frame).sectors) == 120
