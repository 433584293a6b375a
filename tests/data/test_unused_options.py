"""No option is accepted and then ignored."""

import pandas as pd
import pytest
from support.tables import refusal, table

from firmsim import EK, FirmsimWarning, InputError, read_sellers, read_world, solve
from firmsim.config.document import build_config
from firmsim.config.side_files import load_inputs
from firmsim.data.inputs import Inputs
from firmsim.data.options import ReadingOptions

pytestmark = pytest.mark.filterwarnings("error::firmsim.errors.FirmsimWarning")

FLOWS = table("exporter importer value", "A A 800", "A B 60", "B A 70", "B B 300")
FLOWS = FLOWS.astype({"value": float})
SELLERS = pd.DataFrame({"exporter": "A", "importer": ["A", "B"], "firms": [90, 12]})
HARMLESS = [
    {"sheet": "2017"},
    {"encoding": "cp1252"},
    {"decimal": ","},
    {"direction": "imports"},
    {"tariff_unit": "percent"},
    {"sheet": {"flows": "2017"}},
    {"sheet": {"output": "2017"}},
    {"columns": {"price": "p"}},
    {"columns": {"shock": {"value": "rate"}}},
]
CHANGING = [
    {"year": 2017},
    {"drop": "C"},
    {"keep": ["A", "B", "C"]},
    {"scale": {"output": 2}},
    {"sum_to": 2},
    {"code_digits": 6},
    {"domestic": "output"},
    {"distance_unit": "km"},
    {"min_value_added": 0.15},
]


def test_every_option_is_tried():
    tried = {name for options in HARMLESS + CHANGING for name in options}
    assert set(ReadingOptions.__annotations__) - tried == {"missing"}
    with pytest.raises(InputError, match="missing has no effect"):
        _ = Inputs(tables={"sellers": SELLERS}, options={"missing": "drop"}).sellers


@pytest.mark.parametrize("options", HARMLESS, ids=str)
def test_a_result_that_stands_comes_with_a_warning(options):
    with pytest.warns(FirmsimWarning, match=f"{next(iter(options))}.* has no effect"):
        assert read_world(FLOWS, **options).flows.sum() == 1230
    with pytest.warns(FirmsimWarning, match="has no effect"):
        assert len(Inputs(tables={"flows": FLOWS}, options=options).flows) == 4
    if "tariff_unit" not in options:
        with pytest.warns(FirmsimWarning, match="has no effect"):
            assert read_sellers(SELLERS, **options).firms.sum() == 102


@pytest.mark.parametrize("options", CHANGING, ids=str)
def test_an_option_that_should_have_changed_the_numbers_is_refused(options):
    assert next(iter(options)) in refusal(FLOWS, **options)
    inputs = Inputs(tables={"flows": FLOWS}, options=options)
    for name in ("flows", "world"):
        with pytest.raises(InputError, match=next(iter(options))):
            getattr(inputs, name)


def test_an_option_that_the_table_overrules():
    with pytest.warns(FirmsimWarning, match="tariff_unit has no effect"):
        world = read_world(FLOWS.assign(tariff=["0%", "5%", "0%", "0%"]), tariff_unit="fraction")
    assert world.tariffs.max() == 0.05
    reported = FLOWS.set_axis(["reporter", "partner", "value"], axis=1)
    columns = {"exporter": "reporter", "importer": "partner"}
    with pytest.warns(FirmsimWarning, match="direction has no effect"):
        read_world(reported, columns=columns, direction="imports")


def test_a_mapping_to_an_optional_column_that_is_absent_is_refused():
    firms = table("firm importer sales wt", "1 A 5 2")
    inputs = Inputs(tables={"flows": FLOWS, "firms": firms}, options={"columns": {"weight": "w"}})
    with pytest.raises(InputError, match="no column 'w'"):
        _ = inputs.world


def test_an_option_may_be_for_a_table_that_is_read_later():
    tables = {
        "flows": FLOWS.assign(DIST=5.0),
        "firms": table("firm importer usd", "1 C 5", "1 A 5"),
    }
    options = {"columns": {"distance_km": "DIST", "firms": {"sales": "usd"}}, "drop": "C"}
    assert Inputs(tables=tables, options=options).world.flows.sum() == 1230


def test_options_for_a_shock_need_its_file(saved, tmp_path):
    saved(FLOWS.to_csv(index=False))
    data = {"flows": "flows.csv", "columns": {"shock": {"value": "rate"}}}

    def world(**shock):
        keys = {"data": data, "shock": [{"instrument": "tariff", **shock}]}
        return load_inputs(build_config(keys, folder=tmp_path, source="test")).world

    assert world(file="shock.csv").notes == ()
    with pytest.warns(FirmsimWarning, match="no shock file"):
        world(value=0.1)


@pytest.mark.parametrize(
    ("written", "mark", "same", "other"),
    [
        ("utf-8", "\ufeff", ["UTF8", "utf-8-sig"], ["cp1252", "utf-16"]),
        ("utf-16-le", "\ufeff", ["utf-16", "utf-16-le"], ["utf-8", "utf-16-be"]),
        ("utf-16-be", "", ["utf-16", "UTF-16BE"], ["cp1250", "utf-16-le"]),
        ("utf-32-le", "\ufeff", ["utf-32", "utf-32-le"], ["utf-16", "shift_jis"]),
    ],
)
def test_an_encoding_that_the_file_contradicts(saved, written, mark, same, other):
    path = saved((mark + FLOWS.replace("A", "Côte").to_csv(index=False)).encode(written))
    for encoding in same:
        assert read_world(path, encoding=encoding).notes == ()
    for encoding in other:
        with pytest.warns(FirmsimWarning, match=f"encoding '{encoding}' has no effect"):
            assert read_world(path, encoding=encoding).countries == ("B", "Côte")


@pytest.mark.parametrize(
    ("option", "value"), [("sheet", "2017"), ("direction", "imports"), ("scale", 2.0)]
)
def test_an_option_for_a_shock_that_its_file_has_no_use_for(saved, tmp_path, option, value):
    saved(FLOWS.to_csv(index=False))
    saved("exporter,importer,tariff\nA,B,10\n", "shock.csv")
    data = {"flows": "flows.csv", "tariff_unit": {"shock": "percent"}}

    def check(data):
        keys = {"data": data, "shock": [{"instrument": "tariff", "file": "shock.csv"}]}
        config = build_config(keys, folder=tmp_path, source="test")
        return solve(
            load_inputs(config).world, EK(theta=4), shocks=[config.shock[0].build(config.data)]
        )

    check(data)
    with pytest.warns(FirmsimWarning, match=f"{option}.shock has no effect on shock.csv"):
        check(data | {option: {"shock": value}})


def test_an_option_for_the_table_of_sectors_that_it_has_no_use_for(saved):
    sectors = saved("product,sector\nwheat,food\n", "sectors.csv")
    with pytest.warns(FirmsimWarning, match="sheet.sum_to has no effect on sectors.csv"):
        world = read_world(FLOWS.assign(sector="wheat"), sum_to=sectors, sheet={"sum_to": "HS"})
    assert world.sectors == ("food",)
