"""Shock, group, sellers, firms and sample files: however they are saved, and whatever they need."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.commands import firmsim, write_config
from support.tables import table

import firmsim as fs

IVORY = "Côte d'Ivoire"
TYPED = unicodedata.normalize("NFD", IVORY).replace(" ", "\xa0")
COUNTRIES = ["036", IVORY, "NA"]
FLOWS = pd.DataFrame(
    [(i, n, k, 100.0 if i == n else 10.0) for i in COUNTRIES for n in COUNTRIES for k in "aé"],
    columns=["exporter", "importer", "sector", "value"],
)
WORLD = fs.read_world(FLOWS)
ONE_SECTOR = fs.read_world(FLOWS[FLOWS["sector"] == "a"])
EK = fs.EK(theta=4)
SAMPLE = pd.DataFrame({"productivity": np.arange(1, 41) / 40 + 1.5, "weight": 2.0})
FIRMS = pd.DataFrame(
    {
        "firm": ["001", "001", "002", "Société X"],
        "importer": [IVORY, "036", IVORY, "NA"],
        "sales": [1200.5, 20.25, 3000, 8.75],
    }
)

# Each kind of file: a clean table, and the numbers that come of it.
FILES = {
    "shock": (
        pd.DataFrame({"exporter": COUNTRIES, "sector": "é", "tariff": [0.0375, 0.25, 0.0]}),
        lambda file: fs.solve(WORLD, EK, shocks=fs.Tariff(file=file)).counterfactual.tariffs,
    ),
    "groups": (
        pd.DataFrame({"country": COUNTRIES, "group": ["Océanie", "África", "África"]}),
        lambda file: fs.aggregate(WORLD, countries=file).flows,
    ),
    "sellers": (
        pd.DataFrame({"exporter": "NA", "importer": COUNTRIES, "firms": [17.5, 760.25, 23000]}),
        lambda file: fs.read_sellers(file).to_frame().set_index("importer")["firms"][COUNTRIES],
    ),
    "firms": (FIRMS, lambda file: fs.observed_moments(file, home=IVORY)["value"]),
    "sample": (SAMPLE, lambda file: np.sort(fs.Sample(file)._values)),
}


def saved(frame, folder, random):
    """The table in one of the forms in which people save it."""
    frame = frame.sample(frac=1, random_state=random).iloc[:, random.permutation(frame.shape[1])]
    form = random.choice(["text", "text", "text", "xlsx", "parquet", "dta"])
    path = folder / f"table.{form}"
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    if encoding != "cp1252" and random.random() < 0.5:
        frame = frame.replace(IVORY, TYPED)
    frame = frame.rename(columns=random.choice([str.lower, str.upper, str.title]))
    if form == "xlsx":
        frame.to_excel(path, index=False, startrow=random.integers(3))
    elif form == "parquet":
        frame.to_parquet(path, index=False)
    elif form == "dta":
        frame.to_stata(path, write_index=False, version=118)
    else:
        delimiter, decimal = [",.", ";,", "\t.", "\t,"][random.integers(4)]
        text = frame.to_csv(index=False, sep=delimiter, decimal=decimal, lineterminator="\n")
        text = random.choice(["", "Table 3\n\n"]) + text + random.choice(["", "\n\n"])
        path.write_bytes(text.replace("\n", random.choice(["\n", "\r\n"])).encode(encoding))
    return path


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize("name", FILES)
def test_every_saved_form_gives_the_same_result(tmp_path, name):
    clean, result = FILES[name]
    expected = result(clean)
    for seed in range(12):
        assert_allclose(result(saved(clean, tmp_path, np.random.default_rng(seed))), expected)


@pytest.mark.parametrize(
    "result",
    [
        lambda label: fs.solve(WORLD, EK, shocks=fs.Iceberg(0.9, exporter=label)).flows,
        lambda label: fs.aggregate(WORLD, countries={"U": [label, "NA"]}).to_frame(),
        lambda label: fs.aggregate(WORLD, countries={"NA": label, label: label}).to_frame(),
        lambda label: fs.aggregate(
            WORLD, countries={"NA": IVORY}, other_countries=label
        ).to_frame(),
        lambda label: fs.solve(WORLD, EK, demand=fs.StoneGeary(saving={label: 0.2})).countries,
        lambda label: fs.observed_moments(FIRMS, home=label),
        lambda label: fs.simulate(fs.solve(ONE_SECTOR, EK), draws=2_000, home=label).moments,
        lambda label: (
            fs.size_shock(
                WORLD, EK, shocks=fs.Iceberg(0.9), target=fs.Target(1.1, importer=label)
            ).sized_shock
        ),
    ],
)
def test_a_typed_country_is_normalised_as_a_tables_is(result):
    assert result(TYPED).equals(result(IVORY))


def test_a_typed_sector_is_normalised_too():
    typed = unicodedata.normalize("NFD", "é")
    models = fs.sector_models(WORLD, kind="ek", theta=4, sectors={typed: {"theta": 8}})
    assert models["é"].theta == 8
    assert fs.solve(WORLD, {"a": EK, typed: models["é"]}).models == (EK, models["é"])
    with pytest.raises(fs.InputError, match="twice"):
        fs.solve(WORLD, {"a": EK, "é": EK, typed: EK})


def solved(folder, text, flows=FLOWS):
    flows.to_csv(folder / "flows.csv", index=False)
    config = write_config(
        folder, f'[model]\nkind = "ek"\ntheta = 4\n[data]\nflows = "flows.csv"\n{text}'
    )
    return firmsim("solve", config, "--out", folder / "out", "--no-report")


@pytest.mark.parametrize(
    ("data", "own"),
    [
        ("", 'columns = { country = "m49", sector = "isic", group = "Bloc" }'),
        ('columns.mapping = { country = "m49", sector = "isic", group = "Bloc" }', ""),
        (
            "",
            'columns.countries = { country = "m49", group = "Bloc" }\n'
            'columns.sectors = { sector = "isic", group = "Bloc" }',
        ),
    ],
)
def test_tables_of_groups_take_options(tmp_path, data, own):
    with pd.ExcelWriter(tmp_path / "groups.xlsx") as book:
        table("m49 Bloc", "NA X").to_excel(book, sheet_name="draft", index=False)
        table("m49 Bloc", "NA U", "036 U").to_excel(book, sheet_name="final", index=False)
        table("isic Bloc", "a goods", "é goods").to_excel(book, sheet_name="ISIC", index=False)
    files = 'countries = "groups.xlsx"\nsectors = "groups.xlsx"'
    sheets = 'sheet = { countries = "final", sectors = "ISIC" }'
    outcome = solved(tmp_path, f"{data}\n[aggregate]\n{files}\n{sheets}\n{own}")
    assert outcome.status == 0, outcome.err
    flows = fs.load(tmp_path / "out").flows.set_index(["exporter", "importer", "sector"])
    assert flows["baseline"]["U", "U", "goods"] == 440


def test_labels_that_only_the_groups_have_can_be_dropped():
    groups = table("country group", "NA U", "036 U", "ZZ U")
    with pytest.raises(fs.InputError, match=r'drop = \["ZZ"\]'):
        fs.aggregate(WORLD, countries=groups)
    assert fs.aggregate(WORLD, countries=groups, drop=["ZZ"]).countries == ("U", IVORY)


SHOCK = '[[shock]]\ninstrument = "iceberg"\nfile = "shock.csv"\n'
GROUPS = '[aggregate]\ncountries = "groups.csv"\n'


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        ('[aggregate]\nother_countries = "R"\nsheet = "x"', 2, "Remove sheet"),
        (GROUPS + 'decimal = ","', 2, "decimal"),
        (GROUPS + 'sheet.sectors = "x"', 2, "sectors, which is no table"),
        (GROUPS + 'sheet = "x"', 0, "sheet has no effect"),
        ('[aggregate]\nsectors = { b = ["a", "é"] }\nother_sectors = "R"', 0, "is not used"),
        (SHOCK + 'tariff_unit = "percent"', 2, "no use for tariff_unit"),
        (SHOCK + 'sheet = "x"', 0, "sheet has no effect"),
        (SHOCK + 'direction = "imports"', 0, "direction has no effect"),
        (SHOCK + 'drop = "ZZ"', 2, "'ZZ'"),
        (SHOCK + 'encoding.flows = "cp1252"', 0, "encoding.flows has no"),
        (SHOCK + 'columns.output = { output = "x" }', 0, "columns.output has no"),
        (SHOCK + "scale = 1000", 2, "scale has no effect"),
        (SHOCK + "sum_to = 2", 2, "remove sum_to"),
        (SHOCK + 'distance_unit = "km"', 2, "no use for distance_unit"),
        ('tariff_unit.shock = "percent"\n' + SHOCK, 0, "tariff_unit.shock has no"),
        ('columns.shock = { factor = "x" }', 0, "columns.shock has no"),
        ('decimal.mapping = ","\n' + GROUPS, 0, "decimal.mapping has no"),
        ("[equilibrium.production]\ntop = 0.5", 0, "top is not used"),
        ("[simulation]\nseed = 2", 0, "solve does not use [simulation]"),
    ],
)
def test_no_option_is_accepted_and_ignored(tmp_path, text, status, message):
    (tmp_path / "shock.csv").write_text("exporter,factor\nNA,0.9\n")
    (tmp_path / "groups.csv").write_text("country,group\nNA,U\n036,U\n")
    outcome = solved(tmp_path, text)
    assert (outcome.status, message in outcome.err) == (status, True), outcome.err


def test_the_options_that_firms_need_go_to_read_firms(tmp_path):
    panel = pd.concat([FIRMS.assign(year=2018, sales=1.0), FIRMS.assign(year=2019)])
    panel.rename(columns={"firm": "siren"}).to_csv(path := tmp_path / "f.csv", index=False)
    with pytest.raises(fs.InputError, match=r"columns = \{ firm = .*read_firms"):
        fs.observed_moments(path, home=IVORY)
    with pytest.raises(fs.InputError, match=r"year = 2019.*read_firms"):
        fs.observed_moments(fs.read_firms(path, columns={"firm": "siren"}), home=IVORY)
    firms = fs.read_firms(path, columns={"firm": "siren"}, year=2019)
    assert fs.observed_moments(firms, home=IVORY).equals(fs.observed_moments(FIRMS, home=IVORY))
    with pytest.raises(fs.InputError, match="no use for tariff_unit"):
        fs.read_firms(FIRMS, tariff_unit="percent")


def test_a_sample_takes_options_in_python_and_in_a_config(tmp_path):
    SAMPLE.rename(columns={"productivity": "tfp"}).to_csv(path := tmp_path / "s.csv", index=False)
    with pytest.raises(fs.InputError, match=r"columns = \{ productivity"):
        fs.Sample(path)
    assert_allclose(
        fs.Sample(path, columns={"productivity": "tfp"})._values, SAMPLE["productivity"]
    )
    with pytest.raises(fs.InputError, match="no use for sheet"):
        fs.Sample(SAMPLE["productivity"].to_numpy(), sheet="x")
    outcome = solved(
        tmp_path,
        'columns.productivity = { productivity = "tfp" }\n[simulation]\ndraws = 20_000\n'
        '[firm_equilibrium]\ndistribution = "sample"\nproductivity = "s.csv"',
        ONE_SECTOR.to_frame(),
    )
    assert outcome.status == 0, outcome.err
    assert "s.csv" in fs.load(tmp_path / "out").record()["checksums"]


def test_observed_firms_are_put_in_the_unit_of_the_flows():
    world = fs.read_world(ONE_SECTOR.to_frame().rename(columns={"value": "value (1000 USD)"}))
    equilibrium = fs.solve(world, EK)

    def observed(firms):
        return fs.simulate(equilibrium, draws=2_000, home=IVORY, observed=firms).moments["observed"]

    expected = observed(FIRMS.assign(sales=FIRMS["sales"] / 1000))
    assert_allclose(observed(FIRMS.rename(columns={"sales": "sales (USD)"})), expected)
    in_euros = FIRMS.rename(columns={"sales": "sales (EUR)"})
    with pytest.raises(fs.InputError, match=r"scale\.firms = .*read_firms"):
        observed(in_euros)
    assert_allclose(observed(fs.read_firms(in_euros, scale=0.001)), expected)
