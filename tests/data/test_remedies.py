"""Each remedy that the reader offers is followed as it is worded, and gives the right numbers."""

import gzip
import io
import tomllib
import warnings
import zipfile
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

from firmsim import FirmsimWarning, InputError
from firmsim.config.data import DataSection

FLOWS = "exporter,importer,value\nA,A,800\nA,B,60\nB,A,70\nB,B,300\n"
ABROAD = "exporter,importer,value\nA,B,60\nB,A,70\n"
OUTPUT = "country,output\nA,860\nB,370\n"
TAXED = "exporter,importer,value,tariff\nA,A,800,0\nA,B,60,0.025\nB,A,70,0.02\nB,B,300,0\n"
PERCENT = TAXED.replace("0.025", "2.5").replace("0.02", "2")
CUSTOMS = "reporter,partner,flow,value\nA,B,Import,70\nB,A,Import,60\n"
PARTS = "A,A,0101,500\nA,A,0102,300\nA,B,0101,60\nB,A,0102,70\nB,B,0101,100\nB,B,0102,200\n"
PRODUCTS = "exporter,importer,sector,value\n" + PARTS
WHOLES = "A,A,01,800\nA,B,01,60\nB,A,01,70\nB,B,01,300\n"
MANY = PRODUCTS + "".join(f"A,B,{code},0\n" for code in range(1000, 2100))
PANEL = "exporter,importer,value,year\nA,A,800,2\nA,B,60,2\nB,A,70,2\nB,B,300,2\n"
INPUTS = "country,share\nA,0.5\nB,0.4\n"
SELLERS = "exporter,importer,firms\nA,A,90\nA,B,12\n"
DISTANCE = "exporter,importer,distance\nA,B,10000\n"
FACTORS = "country,factor,value\nA,L,3\nB,L,2\n"
DEMAND = "country,sector,share\nA,0101,0.6\nA,0102,0.4\nB,0101,0.5\nB,0102,0.5\n"


def workbook(**sheets):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream) as book:
        for title, text in sheets.items():
            pd.read_csv(io.StringIO(text)).to_excel(book, sheet_name=title, index=False)
    return stream.getvalue()


def archive(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as packed:
        for name, text in members.items():
            packed.writestr(f"{name}.csv", text)
    return stream.getvalue()


@dataclass
class Case:
    """`says` is in the message. It is also the remedy, unless that is other `keys` or `files`."""

    faulty: dict
    says: str
    given: str = ""  # the keys of [data] that came with the fault
    keys: str | None = None  # those that take their place
    files: dict | None = None  # the tables after an edit
    right: dict = field(default_factory=dict)  # parts of the World, beside the flows


def edit(table, good, old, new, says, **more):
    """A fault made by one replacement in a table, whose remedy is to undo it."""
    assert old in good
    beside = more.pop("beside", {} if table == "flows" else {"flows": FLOWS})
    faulty = {**beside, table: good.replace(old, new)}
    return Case(faulty, says, files={table: good}, **more)


def flows(text, says, **more):
    return Case({"flows": text}, says, **more)


def output(text, says, trade=ABROAD, **more):
    return Case({"flows": trade, "output": text}, says, **more)


TARIFFS = {"tariffs": [[[0, 0.02], [0.025, 0]]]}
SHARES = {"inputs": [[[0.5]], [[0.4]]]}
IMPORTS = 'direction = "imports"'
ACCENTS = FLOWS.replace("B", "Český")
BY_PRODUCT = {"flows": PRODUCTS}

CASES = [
    # Headings
    flows(FLOWS.replace("value", "usd"), 'columns = { value = "..." }', keys='columns.value="usd"'),
    edit("flows", FLOWS, "value", "usd", "Rename them in a header row"),
    output(
        OUTPUT.replace("output", "usd"),
        'columns.output = { output = "..." }',
        keys='columns.output = { output = "usd" }',
    ),
    flows(
        FLOWS, "Correct it in columns", given='columns.value = "x"', keys='columns.value="value"'
    ),
    output(
        "country,jahr,output\nA,1,860\nB,1,370\n",
        'columns.output = { year = "jahr" }',
        given='columns.year = "jahr"',
        keys='columns.output = { year = "jahr" }',
    ),
    flows(
        FLOWS.replace("value", "usd"),
        'value = "usd"',
        given='columns.usd = "value"',
        keys='columns.value = "usd"',
    ),
    flows(TAXED.replace("value,tariff", "trade,flow"), 'columns = { value = "trade" }'),
    flows(
        "value (kg),exporter,importer,value (USD)\n1,A,A,800\n1,A,B,60\n1,B,A,70\n1,B,B,300\n",
        'columns = { value = "value (USD)" }',
    ),
    edit("flows", TAXED, "tariff", "value", "Delete or rename all but one."),
    flows(TAXED.replace("tariff", "tarrif"), 'columns = { tariff = "tarrif" }', right=TARIFFS),
    flows(TAXED.replace("tariff", "tarrif"), "columns = { tariff = false }"),
    flows(TAXED.replace("tariff", "mfn_tariff"), 'columns = { tariff = "mfn_tariff" }'),
    edit("covariates", "exporter,importer,a,b\nA,B,1,2\n", ",b", ",A", "Rename or delete one"),
    # Direction
    flows(FLOWS.replace("exporter,importer", "reporter,partner"), 'direction = "exports"'),
    flows(FLOWS.replace("exporter,importer", "partner,reporter"), IMPORTS),
    flows(",A,B\nA,800,60\nB,70,300\n", 'direction = "exports"'),
    flows(",A,B\nA,800,70\nB,60,300\n", IMPORTS),
    output(OUTPUT, IMPORTS, trade=CUSTOMS + "A,B,Export,55\n"),
    output(OUTPUT, IMPORTS, trade=CUSTOMS, given='direction = "exports"', keys=IMPORTS),
    edit(
        "flows",
        CUSTOMS,
        "Import",
        "1",
        "Write Export or Import",
        given=IMPORTS,
        beside={"output": OUTPUT},
    ),
    Case(
        {"flows": FLOWS, "sellers": "partner,reporter,firms\nA,B,12\n"},
        'direction.sellers = "imports"',
        right={"sellers": [[[np.nan, np.nan], [12, np.nan]]]},
    ),
    # Years
    flows(PANEL + "A,A,5,1\n", "year = 2"),
    flows(PANEL, "Choose one of 2", given="year = 3", keys="year = 2"),
    flows(FLOWS, "Leave year out", given="year = 3", keys=""),
    flows(PANEL.replace("year", "t") + "A,A,5,1\n", "name it", keys='year=2\ncolumns.year="t"'),
    flows(PANEL.replace(",2\n", ",1994/95\n"), "columns = { year = false }"),
    Case(
        {"flows": PANEL, "output": "country,year,output\nA,1,860\nB,1,370\n"},
        "columns.output = { year = false }",
    ),
    Case(
        {"flows": PANEL, "output": "country,year,output\nA,1,860\nB,1,370\nA,3,9\n"},
        "keep only one year's and set columns.output = { year = false }",
        files={"output": "country,year,output\nA,1,860\nB,1,370\n"},
        keys="columns.output = { year = false }",
    ),
    output("country,year,output\nA,2,860\nB,2,370\nA,1,9\n", "year = 2"),
    # Labels
    flows(FLOWS + "A,World,60\n", 'drop = ["World"]'),
    edit("flows", FLOWS.replace("B", "Rest of world"), "Rest of world", "World", "'Rest of world'"),
    flows(PRODUCTS + "A,B,Total,60\n", 'drop = ["Total"]'),
    Case(
        {"flows": PRODUCTS, "output": "country,sector,output\nA,0101,560\nA,Total,9\n"},
        'drop = ["Total"]',
    ),
    edit("factors", FACTORS, "B,L,2\n", "B,L,2\nB,Total,2\n", "Delete its rows"),
    flows(FLOWS + "A,C,5\n", 'drop = ["C"]'),
    flows(FLOWS + "A,C,5\nC,C,5\n", "leave it out with drop", keys='drop = "C"'),
    flows(
        FLOWS + "A,World,60\n", "Did you mean 'World'", given='drop="world"', keys='drop="World"'
    ),
    flows(FLOWS, "Drop fewer", given='drop = ["A", "B"]', keys=""),
    edit("flows", FLOWS, "B,A", "b,A", "Spell it one way"),
    edit("flows", FLOWS, "B,A", ",A", "Fill it in on every row"),
    edit("flows", FLOWS, "B,A", "B\x07,A", "Remove it"),
    edit("output", OUTPUT, "B,", "b,", "Spell labels the same way", beside={"flows": ABROAD}),
    Case({"flows": FLOWS, "inputs": INPUTS + "Z,0.1\n"}, 'drop = ["Z"]', right=SHARES),
    flows(
        "exporter,importer,sector,value\n" + WHOLES.replace("01", "A") + "C,C,A,1\n",
        "keep.countries",
        given='keep = ["A", "B"]',
        keys='keep.countries = ["A", "B"]',
    ),
    # Numbers
    edit("flows", FLOWS, "60", "sixty", "Correct it"),
    edit("flows", FLOWS, "60", "-60", "Correct it"),
    edit("flows", FLOWS, "60", "inf", "Give a finite number"),
    edit("flows", FLOWS, "60", "NA", "Fill it in"),
    edit("flows", FLOWS, "0\n", "0%\n", "Write it as a plain number"),
    edit("flows", FLOWS, "60\nB,A,70", "$60\nB,A,€70", "Convert them to one currency"),
    edit("flows", FLOWS.replace("60", '"60,0"'), '"', "", "Put quotation marks"),
    edit("flows", FLOWS, "A,B", '"A,B', "Close it or remove it"),
    edit("prices", "country,good,price\nA,rice,1\n", ",1", ",0", "Correct it"),
    flows(FLOWS.replace(",", ";").replace("0\n", "0,000\n"), 'decimal = ","'),
    flows(FLOWS.replace(",", ";").replace("0\n", "0.000\n"), 'decimal = "."'),
    output(
        OUTPUT.replace("0\n", "0.0\n"),
        'decimal.flows = ","',
        trade=ABROAD.replace(",", ";").replace("0\n", "0,000\n"),
    ),
    output(OUTPUT.replace(",", ";").replace("0\n", "0,000\n"), 'decimal.output = ","'),
    output(
        OUTPUT.replace("0\n", "0.0\n"),
        'decimal.output = "."',
        given='decimal = ","',
        keys='decimal.output = "."',
    ),
    edit(
        "flows", FLOWS.replace(",", ";").replace("0\n", "0,0\n"), "60,0", "60.0", "one convention"
    ),
    # Tariffs
    flows(PERCENT, 'tariff_unit = "percent"', right=TARIFFS),
    flows(PERCENT, 'tariff_unit = "fraction"', right={"tariffs": [[[0, 2], [2.5, 0]]]}),
    edit("flows", TAXED, ",0.0", ",1.0", "subtract 1", right=TARIFFS),
    edit("flows", TAXED, "800,0", "800,0.1", "Set it to 0", right=TARIFFS),
    edit("flows", TAXED, "0.025", "-1", "Give a rate above -1", right=TARIFFS),
    edit("flows", TAXED, "0.025", "", "Fill it in, or write 0", right=TARIFFS),
    edit("flows", TAXED, "0.025", "2.5%", "on every number or on none", right=TARIFFS),
    edit("flows", TAXED, "tariff", "tariff (%)", "take the unit out", right=TARIFFS),
    edit("flows", TAXED, "tariff", "tariff (USD/kg)", "Divide it by the value", right=TARIFFS),
    # Units
    output(
        "country,output (EUR)\nA,860000\nB,370000\n",
        "scale.output = 0.001",
        trade=ABROAD.replace("value", "value (1000 USD)"),
    ),
    output("country,output\nA,860000\nB,370000\n", "scale.output = 0.001"),
    output("country,output\nA,0.86\nB,0.37\n", "scale.output = 1000"),
    flows(FLOWS.replace("value", "value (kg)"), "scale.flows = 1"),
    flows(
        "value (kg),exporter,importer,usd\n1,A,A,800\n1,A,B,60\n1,B,A,70\n1,B,B,300\n",
        'columns = { value = "..." }',
        keys='columns.value = "usd"',
    ),
    Case(
        {"flows": FLOWS, "sellers": "exporter,importer,firms (%),n\nA,B,5,12\n"},
        'columns.sellers = { firms = "..." }',
        keys='columns.sellers = { firms = "n" }',
        right={"sellers": [[[np.nan, np.nan], [12, np.nan]]]},
    ),
    Case(
        {"flows": FLOWS, "covariates": DISTANCE.replace("10000", "16093.44")},
        'distance_unit = "km"',
        right={"distance": [10000]},
    ),
    Case(
        {"flows": FLOWS, "covariates": DISTANCE.replace("distance", "distance (miles)")},
        "Leave distance_unit out",
        given='distance_unit = "km"',
        keys="",
        right={"distance": [10000]},
    ),
    # Rows that overlap, and products
    edit("flows", FLOWS, "A,B,60\n", "A,B,60\nA,B,60\n", "Delete the copies"),
    flows(
        PRODUCTS.replace("sector", "hs"), 'columns = { sector = "..." }', keys='columns.sector="hs"'
    ),
    flows(PRODUCTS, 'sum_to = "all"', given="columns.flows.sector = false"),
    flows(PRODUCTS + WHOLES, "code_digits = 4"),
    flows(
        (PRODUCTS + WHOLES).replace(",01", ",C"), "all but one level with drop", keys='drop = "C"'
    ),
    flows(MANY, "sum_to = 2"),
    flows(MANY, "choose some with keep", keys='keep = ["0101", "0102"]'),
    flows(
        FLOWS + "".join(f"r{at},r{at},1\n" for at in range(2100)),
        "choose some with keep",
        keys='keep = ["A", "B"]',
    ),
    flows(
        PRODUCTS.replace("0101", "101").replace("0102", "1002"),
        "code_digits = 4",
        given="sum_to = 2",
    ),
    flows(PRODUCTS + "A,B,X9,5\n", 'drop = ["X9"]', given="sum_to = 2"),
    edit(
        "flows",
        PRODUCTS,
        "A,B,0101,60\n",
        "A,B,0101,60\n" * 2,
        "Delete the copies",
        given="sum_to = 2",
    ),
    edit(
        "sum_to",
        "product,sector\n0101,x\n0102,x\n",
        "0102",
        "102",
        "same leading zeros",
        beside=BY_PRODUCT,
    ),
    Case(
        {"flows": PRODUCTS, "sum_to": "sector,group\n0101,x\n0102,x\n"},
        'columns.sum_to = { product = "..." }',
        keys='columns.sum_to = { product = "sector" }',
    ),
    output("country,sector,output\nA,x,800\nA,y,60\nB,x,370\n", 'sum_to.output = "all"'),
    edit(
        "sellers",
        "exporter,importer,sector,firms\nA,B,01,5\n",
        "01",
        "0101",
        "by the sectors of the flows",
        given="sum_to = 2",
        beside=BY_PRODUCT,
    ),
    # Domestic sales
    Case({"flows": ABROAD}, "give gross output", files={"output": OUTPUT}),
    Case({"flows": ABROAD}, "Add rows whose exporter and importer", files={"flows": FLOWS}),
    output(OUTPUT, 'domestic = "output"', trade=CUSTOMS + "A,A,Import,5\n", given=IMPORTS),
    output(OUTPUT.replace("860", "900"), 'domestic = "flows"', trade=FLOWS),
    output(OUTPUT, 'domestic = "output"', trade=FLOWS.replace("800", "700")),
    Case(
        {"flows": ABROAD + "A,A,1\nB,B,1\n"},
        'give output and set domestic = "output"',
        files={"output": OUTPUT},
        keys='domestic = "output"',
    ),
    output(OUTPUT, 'drop = ["C"]', trade=ABROAD + "A,C,5\nC,A,5\n"),
    output(OUTPUT + "C,1\n", "or use drop", trade=ABROAD + "A,C,5\nC,A,5\n", keys='drop = "C"'),
    edit("output", OUTPUT, "370", "..", "Fill it in", beside={"flows": ABROAD}),
    edit(
        "output",
        "country,sector,output\nA,0101,560\n",
        "sector,output\nA,0101",
        "output\nA",
        "Add the column",
        beside=BY_PRODUCT,
    ),
    # Production and sellers
    Case(
        {"flows": FLOWS, "inputs": "country,share\nA,50\nB,40\n"},
        "head the column 'share (%)'",
        files={"inputs": "country,share (%)\nA,50\nB,40\n"},
        right=SHARES,
    ),
    edit("inputs", INPUTS, "0.5\nB,0.4", "1\nB,1", "over the sector's sales", right=SHARES),
    edit("inputs", "country,share\nA,0.5\nB,0\n", "B,0\n", "", "with 0 where zero is meant"),
    Case(
        {
            "flows": PRODUCTS,
            "final_demand": DEMAND.replace("0.6", "60").replace("0.4", "40").replace("0.5", "50"),
        },
        "divide by 100",
        files={"final_demand": DEMAND},
        right={"final_demand": [[0.6, 0.4], [0.5, 0.5]]},
    ),
    edit("factors", FACTORS, "B,L,2", "B,L,0", "Add them"),
    edit("sellers", SELLERS, "A,B,12", "A,B,0", "Correct one of the two"),
    # Files
    flows(workbook(new=FLOWS, old=TAXED), 'sheet = "new"'),
    output(workbook(a=OUTPUT), 'sheet.flows = "new"', trade=workbook(new=ABROAD, old=FLOWS)),
    output(workbook(new=OUTPUT, old=OUTPUT), 'sheet.output = "new"', trade=workbook(a=ABROAD)),
    flows(archive(a=FLOWS, b=TAXED), '"flows/a.csv"', keys='flows = "flows/a.csv"'),
    flows(gzip.compress(FLOWS.encode())[:-12], "save it again", files={"flows": FLOWS}),
    flows("", "Give a table with a header row", files={"flows": FLOWS}),
    flows("exporter,importer,value\n", "Give a table with data", files={"flows": FLOWS}),
    flows("<html>", "save the table as CSV", files={"flows": FLOWS}),
    flows(
        ACCENTS.encode("cp1250"),
        "give the encoding",
        keys='encoding = "cp1250"',
        right={"countries": ("A", "Český")},
    ),
    flows(
        ACCENTS.encode("cp1250"),
        "true encoding",
        given='encoding="utf-8"',
        keys='encoding="cp1250"',
        right={"countries": ("A", "Český")},
    ),
    flows(
        b"\xef\xbb\xbf" + ACCENTS.encode("cp1250"),
        "save the file as UTF-8",
        files={"flows": ACCENTS},
    ),
    flows(
        ACCENTS.encode() + "Č,Č,1".encode("cp1250"), "save each as UTF-8", files={"flows": ACCENTS}
    ),
]


def read(folder, files, keys):
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    section = {name: name for name in files} | tomllib.loads(keys)
    with warnings.catch_warnings():
        warnings.simplefilter("error", FirmsimWarning)
        return DataSection.model_validate(section, context={"folder": folder}).load().world


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.says)
def test_the_remedy_works(tmp_path, case):
    with pytest.raises((InputError, FirmsimWarning)) as caught:
        read(tmp_path, case.faulty, case.given)
    assert case.says in str(caught.value)

    if case.keys is not None:
        keys = case.keys
    elif case.files is not None:
        keys = case.given
    else:
        keys = f"{case.given}\n{case.says}"
    world = read(tmp_path, case.faulty | (case.files or {}), keys)
    np.testing.assert_allclose(world.flows.sum(axis=0), [[800, 70], [60, 300]], rtol=1e-12)
    for name, right in case.right.items():
        found = world.covariates[name] if name == "distance" else getattr(world, name)
        np.testing.assert_array_equal(found, right)
