"""Input-output tables: each publisher's layout, and each rule, against pandas and NumPy."""

import re
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from support.accounts import (
    MODELS,
    assert_equilibrium,
    assert_matches,
    assert_same_world,
    final_use,
    flat,
    invented_table,
    totals,
    value_added,
)
from support.commands import firmsim, write_config
from support.tables import assert_says, noted, refusal

import firmsim as fs

pytestmark = pytest.mark.filterwarnings(
    "error::firmsim.errors.FirmsimWarning",
    r"ignore:(ICIO|wiot).*does not balance",  # the publishers' layouts hold made-up numbers
)

TABLE = invented_table()


def refused(table, **options):
    return refusal(table, reader=fs.read_input_output, **options)


def oecd_table(release):
    """With China split for production, and the margins of that release."""
    table = invented_table(("AUS", "CHN", "CN1", "CN2"), ("C10_12", "A01"), ("HFCE", "INVNT"))
    table = table.drop(
        columns=[(part, use) for part in ("CN1", "CN2") for use in ("HFCE", "INVNT")]
    )
    table.loc["CHN"] = 0.0
    table.loc[:, [("CHN", "C10_12"), ("CHN", "A01")]] = 0.0
    table.loc[:, [("CHN", "HFCE"), ("AUS", "HFCE")]] *= 4
    file = flat(table)
    industries = list(file.index)
    output = file.sum(axis=1)
    left = output - file[industries].sum()
    if release == 2016:
        file = file.rename(columns=lambda c: c if c in industries else "_".join(c.split("_")[::-1]))
        file["DISC"] = 0.0
        rows = {"VA+TAXSUB": left, "OUT": output}
    elif release == 2018:
        rows = {
            "AUS_TAXSUB": 0.1 * left,
            "CHN_TAXSUB": -0.05 * left,
            "VALU": 0.95 * left,
            "OUTPUT": output,
        }
    else:
        rows = {"TLS": 0.1 * left, "VA": 0.9 * left, "OUT": output}
    file["TOTAL" if release == 2018 else "OUT"] = output
    whole = {"CN1": "CHN", "CN2": "CHN"}
    return pd.concat([file, pd.DataFrame(rows).T]), table.rename(index=whole, columns=whole)


@pytest.mark.parametrize("release", [2016, 2018, 2023])
def test_the_oecds_releases(tmp_path, release):
    file, table = oecd_table(release)
    with zipfile.ZipFile(tmp_path / "icio.zip", "w") as archive:
        archive.writestr("2020_SML.csv", file.to_csv(index_label="V1" if release == 2023 else ""))
    world = fs.read_input_output(tmp_path / "icio.zip")
    assert (world.countries, world.sectors) == (("AUS", "CHN"), ("A01", "C10_12"))
    assert_matches(world, table)
    assert_equilibrium(world, MODELS)
    assert noted(world, "added CN1, CN2 to CHN")
    assert noted(world, f"Their sales are {table.loc['CHN'].sum().sum():,.0f}")
    assert list(world.checksums) == ["icio.zip"]


@pytest.mark.parametrize("name", ["ICIO2016_2003.csv", "ICIO2018_2010.CSV"])
def test_the_oecds_samples(real_data, name):
    path = real_data / "layouts/icio" / name
    file = pd.read_csv(path, index_col=0).drop(columns="TOTAL", errors="ignore")
    file = file.loc[[label for label in file.index if label in file.columns]]
    whole = {"CN1": "CHN", "CN2": "CHN", "MX1": "MEX"}
    if "DISC" in file:
        for label, discrepancy in file.pop("DISC").items():
            file.loc[label, "INV_" + whole.get(label[:3], label[:3])] += discrepancy

    def parts(label):
        first, last = label.split("_")
        if "2016" in name and label not in file.index:
            return last, first
        return whole.get(first, first), last

    down, across = (pd.MultiIndex.from_tuples(map(parts, side)) for side in file.axes)
    world = fs.read_input_output(path)
    assert_matches(world, pd.DataFrame(file.to_numpy(), down, across))
    assert_equilibrium(world, MODELS)


def test_wiods_workbook(real_data):
    path = real_data / "layouts/wiod/wiot09_row_sep12.xlsx"
    sheet = pd.read_excel(path, header=None, dtype=object, engine="calamine")
    down = pd.MultiIndex.from_arrays([sheet.iloc[6:54, 2], sheet.iloc[6:54, 0].map(str)])
    across = pd.MultiIndex.from_arrays([sheet.iloc[4, 4:82], sheet.iloc[2, 4:82].map(str)])
    table = pd.DataFrame(
        sheet.iloc[6:54, 4:82].to_numpy(float), down.set_names([0, 1]), across.set_names([0, 1])
    )
    world = fs.read_input_output(path)
    assert world.sectors == ("15t16", "17t18", "19", "20", "21t22", "AtB", "C", "P")
    assert world.unit == "1000000 USD"
    assert_matches(world, table)
    assert_equilibrium(world, MODELS)
    assert "Read as an input-output table" in firmsim("check", path).out


@pytest.mark.filterwarnings("ignore")  # pymrio's own, from pandas
def test_pymrios_systems_and_files(real_data, tmp_path):
    pymrio = pytest.importorskip("pymrio")
    folder = real_data / "layouts/eora26"
    system = pymrio.parse_eora26(folder, year=2010)
    world = fs.read_input_output(system)
    np.testing.assert_allclose(
        world.flows, totals(pd.concat([system.Z, system.Y], axis=1))[0], rtol=1e-12
    )
    assert world.unit == "1000 USD"
    assert_equilibrium(fs.read_input_output(system, min_value_added=0.15), MODELS)
    assert_same_world(fs.read_input_output(folder), world)
    assert_same_world(fs.read_input_output(folder, year=2010), world)
    assert "has Eora26 for 2010" in refused(folder, year=2011)
    assert "6 countries, 8 sectors" in firmsim("check", folder).out

    # EXIOBASE 3 comes as an archive of coefficients and final demand.
    sales = TABLE[TABLE.index]
    exiobase = pymrio.IOSystem(A=sales / TABLE.sum(axis=1), Y=TABLE.drop(columns=TABLE.index))
    assert_matches(fs.read_input_output(exiobase), TABLE)
    assert exiobase.Z is None
    exiobase.unit = pd.DataFrame({"unit": "M.EUR"}, TABLE.index)
    assert fs.read_input_output(exiobase).unit == "1000000 EUR"
    letters = invented_table(sectors=("x", "y")).rename_axis(
        index=["region", "sector"], columns=["region", "sector"]
    )
    saved = pymrio.IOSystem(Z=letters[letters.index], Y=letters.drop(columns=letters.index))
    saved.save(tmp_path / "text")
    pymrio.archive(tmp_path / "text", tmp_path / "IOT.zip", path_in_arc="IOT_2011_ixi/")
    for source in (tmp_path / "text", tmp_path / "IOT.zip"):
        assert_matches(fs.read_input_output(source), letters)
    saved.save(tmp_path / "pickled", table_format="pkl")
    assert "pickle" in refused(tmp_path / "pickled")


def test_eora_without_pymrio_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymrio", None)
    (tmp_path / "Eora26_2010_bp_T.txt").write_text("1")
    assert "firmsim[mrio]" in refused(tmp_path)


def test_negative_final_use_is_set_to_zero_and_output_recomputed():
    table = TABLE.copy()
    table.loc[("A", "01"), ("B", "INV")] = -table.loc[("A", "01"), ("B", "HFCE")] - 50
    table.loc[("C", "02"), ("C", "INV")] = -10  # which the country's other final uses outweigh
    world = fs.read_input_output(table)
    flows, use, final = totals(table)
    shares = use / flows.sum(axis=1).T[:, None]
    final[1, 0] += 50
    raised = flows.copy()
    raised[0, 1, 0] += 50
    sourcing = raised / raised.sum(axis=2, keepdims=True)
    leontief = np.einsum("sni,nsk->isnk", sourcing, shares).reshape(6, 6)
    output = np.linalg.solve(np.eye(6) - leontief, np.einsum("sni,ns->is", sourcing, final).ravel())
    np.testing.assert_allclose(world.sales.T.ravel(), output, rtol=1e-12)
    np.testing.assert_allclose(world.inputs, shares, rtol=1e-12)
    np.testing.assert_allclose(final_use(world), final, rtol=1e-12)
    assert_says(
        world.notes[-1],
        "1 negative total",
        "(-50)",
        f"moved {np.abs(world.flows - flows).sum():.4g}",
    )
    assert_equilibrium(world, MODELS)


def test_an_idle_industrys_purchases_and_inputs_above_sales_become_final_use():
    table = TABLE.copy()
    table.loc[("A", "01")] = 0.0
    table.loc[("B", "02")] *= 0.05
    world = fs.read_input_output(table)
    flows, use, final = totals(table)
    np.testing.assert_allclose(world.flows, flows, rtol=1e-12)
    excess = use[1, :, 1].sum() - 0.99 * flows[1, :, 1].sum()
    assert noted(world, f"purchases are booked as final use: {use[0, :, 0].sum():,.0f}")
    assert noted(
        world, f"(02 in B). The excess is booked as final use, which changes no flow: {excess:,.0f}"
    )
    assert final_use(world).sum() == pytest.approx(final.sum() + use[0, :, 0].sum() + excess)
    assert_equilibrium(world, [fs.EK(theta=4), fs.Melitz(theta=8, sigma=7)])

    with pytest.raises(fs.InputError, match=r"exceed value added.*min_value_added = 0\.11,"):
        fs.solve(world, fs.Melitz(theta=8, sigma=7, entry="fixed"))
    advised = fs.read_input_output(table, min_value_added=0.11)  # (σ − 1)/(σθ) is 0.107
    assert_equilibrium(advised, [fs.Melitz(theta=8, sigma=7, entry="fixed")])
    roomy = fs.read_input_output(table, min_value_added=0.15)
    np.testing.assert_array_equal(roomy.flows, world.flows)
    assert value_added(roomy)[1, 1] == pytest.approx(0.15 * flows[1, :, 1].sum())
    assert_equilibrium(roomy, MODELS)


def test_an_industry_that_sells_only_from_its_stocks_is_not_called_idle():
    table = TABLE.copy()
    table.loc[("A", "01")] = 0.0
    table[("A", "01")] = 0.0
    table.loc[("A", "01"), [("B", "HFCE"), ("A", "INV")]] = [40, -40]
    table.loc[("B", "02"), ("A", "01")] = 10
    world = fs.read_input_output(table)
    assert world.flows[0, :, 0] == pytest.approx([0, 40, 0], rel=1e-3)
    assert world.inputs[0, :, 0].tolist() == [0, 0.25]
    assert not noted(world, "idle")
    assert noted(world, "cancelled by negative ones (01 in A)")
    assert_equilibrium(world)


@pytest.mark.parametrize("parts", ["HFCE INV", "01 02", "01 02 HFCE INV", "HFCE INV, 01 02"])
def test_a_subtotal_that_passes_for_a_final_use_is_named(parts):
    file = flat(TABLE)
    subtotals = {
        f"B_S{at}": file[[f"B_{part}" for part in group.split()]].sum(axis=1).round()
        for at, group in enumerate(parts.split(", "))
    }
    with pytest.warns(fs.FirmsimWarning, match="If it is a subtotal") as caught:
        fs.read_input_output(file.assign(**subtotals))
    drop = re.findall(r'"(.*?)"', str(caught[0].message))
    assert_matches(fs.read_input_output(file.assign(**subtotals), drop=drop), TABLE)


def test_a_discrepancy_is_final_use_at_home():
    world = fs.read_input_output(flat(TABLE).assign(DISC=[7, 0, 0, 0, 0, -3]))
    table = TABLE.copy()
    table.loc[("A", "01"), ("A", "INV")] += 7
    table.loc[("C", "02"), ("C", "INV")] -= 3
    assert_matches(world, table)
    assert noted(world, "seller's own country: 10 (")


@pytest.mark.parametrize("seed", range(20))
def test_any_table_however_ragged_is_an_equilibrium_and_stays_one_when_merged(seed):
    rng = np.random.default_rng(seed)
    table = invented_table(tuple("ABCD"), tuple("xyz"), seed=seed)
    table *= rng.choice([0, -0.3, 1], table.shape, p=[0.25, 0.08, 0.67])
    table = table.mul(rng.choice([0, 0.01, 1], len(table), p=[0.05, 0.1, 0.85]), axis=0)
    world = fs.read_input_output(
        table.drop(index=("D", "z"), columns=("D", "z")), min_value_added=0.15
    )
    assert_equilibrium(world, [MODELS[seed % len(MODELS)]])
    assert_equilibrium(
        fs.aggregate(world, countries={"AB": ["A", "B"]}, sectors={"xy": ["x", "y"]})
    )


def test_drop_keep_and_scale():
    without = TABLE.drop(index="C", columns="C", level=0)
    for options in ({"drop": "C"}, {"keep": ["A", "B"]}, {"drop": {"countries": ["C"]}}):
        world = fs.read_input_output(TABLE, **options)
        assert_matches(world, without)
    assert noted(world, f"flows of {TABLE.sum().sum() - without.sum().sum():,.0f}")
    assert_matches(fs.read_input_output(TABLE, scale=0.001), TABLE / 1000)
    assert "label to drop" in refused(TABLE, drop="D")
    assert "label to drop" in refused(oecd_table(2023)[0], drop="CN1")  # only CHN as a whole
    assert "sum_to has no effect" in refused(TABLE, sum_to=1)


def test_a_table_that_disagrees_with_its_own_totals_warns():
    file = flat(TABLE)
    file["OUT"] = file.sum(axis=1)
    with pytest.warns(fs.FirmsimWarning, match="does not balance"):
        fs.read_input_output(file.drop(columns=["A_INV"]))


def test_faults_are_named_with_a_remedy():
    file = flat(TABLE)
    assert_says(refused(file.drop(index="C_02")), "column for the industry 'C_02'", "cut short")
    assert_says(refused(file.drop(index=["C_01", "C_02"])), "'C_01'", "cut short")
    assert "row for 'C_02', and no column" in refused(file.drop(columns="C_02"))
    assert "row for 'A_02'" in refused(file.rename(columns=lambda c: c.replace("_02", "_2")))
    assert "no column of final use for 'B'" in refused(file.drop(columns=["B_HFCE", "B_INV"]))
    assert "no column of final use" in refused(file[file.index])
    assert "more than one row for 'A_01'" in refused(pd.concat([file, file[:1]]))
    assert "transposed" in refused(oecd_table(2023)[0].T)
    assert 'drop = ["Exports"]' in refused(file.assign(Exports=1.0))
    assert_matches(fs.read_input_output(file.assign(Exports=1.0), drop="Exports"), TABLE)
    assert "goes in flows" in refused(pd.DataFrame(np.ones((2, 2)), ["US", "CN"], ["US", "CN"]))
    assert "no labelled matrix" in refused(file.reset_index(drop=True))
    coefficients = (file[file.index] / file.sum(axis=1)).join(file.drop(columns=file.index))
    assert "input coefficients" in refused(coefficients)
    assert "Give a path" in refused(file.to_numpy())
    for cell in (np.nan, np.inf, "n/a", "5%"):
        holed = file.astype(object)
        holed.loc["B_01", "C_INV"] = cell
        assert "row 4 (B_01), column 'C_INV'" in refused(holed)


def test_check_and_a_config(tmp_path):
    flat(TABLE).to_csv(tmp_path / "io.csv")
    TABLE.to_csv(tmp_path / "levels.csv", sep=";")
    for name in ("io.csv", "levels.csv"):
        status, out, _ = firmsim("check", tmp_path / name)
        assert status == 0
        assert_says(out, "Read as an input-output table", "3 countries, 2 sectors", "Inputs: ")
    text = '[data]\ninput_output = "io.csv"\n{}\n[aggregate]\ncountries = {{ AB = ["A", "B"] }}'
    out = firmsim("check", write_config(tmp_path, text.format("inputs = false"))).out
    assert ("2 countries" in out, "Inputs: " in out) == (True, False)
    for line, message in [('flows = "io.csv"', "Keep one"), ('inputs = "io.csv"', "Remove inputs")]:
        assert message in firmsim("check", write_config(tmp_path, text.format(line))).err


def test_a_regression_takes_the_tables_flows(tmp_path):
    from firmsim.data.inputs import Inputs

    flat(TABLE).to_csv(tmp_path / "io.csv")
    inputs = Inputs(tables={"input_output": tmp_path / "io.csv"}, options={"scale": 2})
    assert inputs.flows["value"].sum() == pytest.approx(2 * TABLE.sum().sum())
    assert list(inputs.checksums) == ["io.csv"]
