"""GTAP's accounts as a World, against the headers themselves."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from support import har_files as har
from support.accounts import (
    MODELS,
    assert_equilibrium,
    assert_same_world,
    final_use,
    input_use,
    value_added,
)
from support.commands import firmsim, write_config
from support.tables import assert_says, noted, refusal

import firmsim as fs
from firmsim.data.gtap.files import open_har

pytestmark = pytest.mark.filterwarnings("error")

DATA = har.invented_gtap()
SINGLE = 1e-6  # the files' numbers have seven digits


def assert_booked(world, data, regions, goods, margins):
    """`data` are in the file's order, and `margins` are positions in it."""
    n = [world.country_index(label) for label in regions]
    k = [world.sector_index(label) for label in goods]
    flows = world.flows[np.ix_(k, n, n)].transpose(0, 2, 1)
    revenue = flows * world.tariffs[np.ix_(k, n, n)].transpose(0, 2, 1)
    np.testing.assert_allclose(revenue, data["VMSB"] - data["VCIF"], rtol=1e-9, atol=1e-9)

    expected = data["VCIF"].copy()
    home = data["VDFB"].sum(axis=1) + data["VDPB"] + data["VDGB"] + data["VDIB"]
    use = data["VDFB"] + data["VMFB"]
    for r in range(len(regions)):
        expected[:, r, r] += home[:, r]
    for m, good in enumerate(margins):
        carried = data["VTWR"][m].sum(axis=2)
        expected[good] += np.outer(data["VST"][m] / data["VST"][m].sum(), carried.sum(axis=0))
        use[good] += carried
    np.testing.assert_allclose(flows, expected, rtol=1e-12)
    ours = input_use(world)[np.ix_(n, k, k)].transpose(1, 2, 0)
    np.testing.assert_allclose(ours, use, rtol=SINGLE)
    final = sum(data[f"V{origin}{user}B"] for origin in "DM" for user in "PGI")
    np.testing.assert_allclose(final_use(world)[np.ix_(n, k)].T, final, rtol=SINGLE)

    taxes = (data["MAKB"] - data["MAKS"]).sum(axis=0) + (data["VFOB"] - data["VXSB"]).sum(axis=2)
    taxes += (data["VDFP"] + data["VMFP"] - data["VDFB"] - data["VMFB"]).sum(axis=0)
    ours = value_added(world)[np.ix_(n, k)].T
    np.testing.assert_allclose(ours, data["EVFP"].sum(axis=0) + taxes, rtol=3 * SINGLE)


@pytest.fixture
def path(tmp_path):
    return har.write_gtap(tmp_path, DATA)


@pytest.mark.parametrize("version", [6, 7])
@pytest.mark.parametrize(
    "layout", [{}, {"sparse": True, "most": 5}, {"most": 3}, {"labelled": False}], ids=str
)
def test_every_layout_of_both_versions_gives_the_same_world(tmp_path, path, version, layout):
    world = fs.read_gtap(har.write_gtap(tmp_path / "other", DATA, version=version, **layout))
    assert noted(world, f"version {version}")
    assert_same_world(world, expected := fs.read_gtap(path))
    np.testing.assert_array_equal(world.factor_payments, expected.factor_payments)
    assert world.elasticities == expected.elasticities


def test_the_accounts_are_the_files_and_an_equilibrium(path):
    world = fs.read_gtap(path)
    assert_booked(world, DATA, har.REGIONS, har.GOODS, margins=[2, 3])
    assert_equilibrium(world, MODELS)
    assert world.factors == ("labour", "land")
    land = world.factor_payments[world.country_index("usa"), 1, world.sector_index("agr")]
    assert land == DATA["EVFP"][0, 1, 0]
    assert world.parameters["agr"] == {"sigma": round(DATA["ESBM"][1, 0], 2)}
    assert world.elasticities["domestic"]["agr"] == round(DATA["ESBD"][1, 0], 2)
    assert world.elasticities["factors"]["sea"] == round(DATA["ESBV"][2, 0], 2)
    assert world.unit == "1000000 USD"
    assert set(world.checksums) == {"basedata.har", "sets.har", "default.prm"}


@pytest.mark.parametrize("version", [6, 7])
def test_the_notes_give_the_size_of_each_margin_and_tax(tmp_path, version):
    world = fs.read_gtap(har.write_gtap(tmp_path, DATA, version=version))
    total = {name: values.sum() for name, values in DATA.items()}
    final = [f"V{origin}{user}" for origin in "DM" for user in "PGI"]
    assert_says(
        " ".join(world.notes),
        f"supply them: {total['VTWR']:.4g}",
        f"output ({total['MAKB'] - total['MAKS']:.4g})",
        f"inputs ({total['VDFP'] + total['VMFP'] - total['VDFB'] - total['VMFB']:.4g})",
        f"factor use ({total['EVFP'] - total['EVFB']:.4g})",
        f"exports ({total['VFOB'] - total['VXSB']:.4g})",
        f"Taxes on it ({sum(total[name + 'P'] - total[name + 'B'] for name in final):.4g})",
        f"revenue, {(DATA['VMSB'] - DATA['VCIF'])[:, 1, 1].sum():.4g}, stays",
    )


def test_the_published_sample(real_data):
    path = real_data / "layouts/gtap7/basedata.har"
    world = fs.read_gtap(path)
    file = open_har(path)
    size = {"COMM": 3, "ACTS": 3, "ENDW": 3, "REG": 2, "MARG": 1}
    data = {
        name: file.header(name).values(tuple(size[axis] for axis in axes.split()))
        for name, axes in har.AXES.items()
        if name in file
    }
    assert_booked(world, data, ("USA", "ROW"), ("AGR", "MFG", "SER"), margins=[2])
    assert_equilibrium(world, MODELS)
    assert_says(" ".join(world.notes), "(3.5% of cif trade)", "(76.", "version 7")


def test_labels_may_differ_in_prefix_case_and_order(tmp_path, path):
    sets = {"COMM": [f"c_{good}" for good in har.GOODS], "ACTS": [f"a_{g}" for g in har.GOODS]}
    other = har.write_gtap(tmp_path / "other", DATA, sets=sets)
    labels = [("MARG", ("AIR", "SEA")), ("REG", ("USA", "EU", "CHN"))]
    content = other.read_bytes().replace(har.record(b"VST "), har.record(b"OLD "))
    other.write_bytes(content + har.reals("VST", DATA["VST"][::-1], labels))
    assert_same_world(fs.read_gtap(other), fs.read_gtap(path))


@pytest.mark.parametrize("version", [6, 7])
@pytest.mark.parametrize("prefix", ["", "c_"])
def test_sugar_cane_keeps_its_code_which_looks_like_a_prefix(tmp_path, version, prefix):
    goods = ("c_b", "b", "sea", "air")
    sets = {"COMM": [prefix + good for good in goods]}
    world = fs.read_gtap(har.write_gtap(tmp_path, DATA, version=version, sets=sets))
    assert_booked(world, DATA, har.REGIONS, goods, margins=[2, 3])


def test_a_sigma_too_large_for_theta_is_said_to_be_the_datas(path):
    world = fs.read_gtap(path)
    keys = {"kind": "melitz", "theta": 2.5, "sigma": 3}
    message = refusal(world, reader=fs.sector_models, **keys)
    assert_says(message, "The data set this sector's sigma", "data_parameters to false")
    assert fs.sector_models(world, data_parameters=False, **keys)["agr"].sigma == 3


def test_an_activity_that_makes_two_goods_shares_its_costs_by_value(tmp_path):
    data = dict(DATA)
    for name in ("VDFB", "VMFB", "VDFP", "VMFP", "EVFB", "EVFP", "MAKS", "MAKB"):
        data[name] = np.concatenate([DATA[name][:, :2].sum(axis=1)[:, None], DATA[name][:, 2:]], 1)
    data["ESBV"] = DATA["ESBV"][1:]
    world = fs.read_gtap(har.write_gtap(tmp_path, data, sets={"ACTS": ("goods", "sea", "air")}))
    assert_equilibrium(world)
    usa = world.country_index("usa")
    agr = world.sector_index("agr")
    share = data["MAKB"][1, 0, 0] / data["MAKB"][:, 0, 0].sum()
    expected = share * (data["VDFB"] + data["VMFB"])[1, 0, 0]
    assert input_use(world)[usa, agr, agr] == pytest.approx(expected, rel=SINGLE)
    assert world.elasticities["factors"]["agr"] == world.elasticities["factors"]["mfg"]
    assert noted(world, "split among its goods")


def test_a_folder_an_archive_and_data_with_nothing_beside_them(tmp_path, path):
    expected = fs.read_gtap(path)
    with zipfile.ZipFile(tmp_path / "agg.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("BaseData.HAR", "SETS.har", "Default.prm"):
            archive.write(tmp_path / name.lower(), f"out/{name}")
    for source in (tmp_path, tmp_path / "agg.zip", tmp_path / "agg.zip/out/BaseData.HAR"):
        world = fs.read_gtap(source)
        assert_same_world(world, expected)
        assert world.parameters == expected.parameters
    (tmp_path / "sets.har").unlink()
    (tmp_path / "default.prm").unlink()
    alone = fs.read_gtap(path)
    assert_same_world(alone, expected)
    assert (alone.parameters, noted(alone, "no default.prm")) == ({}, True)


def test_wrong_files_are_named(tmp_path, path):
    def refused(source, **options):
        return refusal(source, reader=fs.read_gtap, **options)

    assert "Give basedata.har" in refused(tmp_path / "sets.har")
    assert "read_gtap" in refusal(path)
    assert "aggregate" in refused(path, drop="usa")
    assert "no year column" in refused(path, year=2011)
    lacking = {name: values for name, values in DATA.items() if name != "VTWR"}
    assert "version 7 without VTWR" in refused(har.write_gtap(tmp_path / "a", lacking))
    other = har.write_gtap(tmp_path / "b", DATA, sets={"REG": ("usa", "eu", "jpn")})
    (tmp_path / "b/sets.har").write_bytes((tmp_path / "sets.har").read_bytes())
    assert_says(refused(other), "'chn'", "one aggregation")


def test_data_that_do_not_balance(tmp_path):
    def with_more_imported_use(factor):
        return har.write_gtap(tmp_path, DATA | {"VMPB": DATA["VMPB"] * factor})

    with pytest.warns(fs.FirmsimWarning, match="imports and their uses differ"):
        assert_equilibrium(fs.read_gtap(with_more_imported_use(1.02)))
    assert "does not balance" in refusal(with_more_imported_use(2), reader=fs.read_gtap)


def test_merging_keeps_revenue_and_the_equilibrium(path):
    world = fs.read_gtap(path)
    merged = fs.aggregate(
        world, countries={"west": ["usa", "eu"]}, sectors={"goods": ["agr", "mfg"]}
    )
    assert_equilibrium(merged, MODELS)
    assert (merged.flows * merged.tariffs).sum() == pytest.approx(
        (DATA["VMSB"] - DATA["VCIF"]).sum()
    )
    weights = DATA["EVFP"].sum(axis=(0, 2))[:2]
    expected = np.average(DATA["ESBV"][:2, 0], weights=weights)
    assert merged.elasticities["factors"]["goods"] == pytest.approx(expected, rel=SINGLE)


def test_a_config_takes_the_elasticities_and_a_table_adds_to_them(tmp_path, path):
    pd.DataFrame({"sector": ["mfg"], "kind": "melitz", "theta": 9}).to_csv(
        tmp_path / "s.csv", index=False
    )
    text = """
        data = { gtap = "basedata.har", sectors = "s.csv" }
        model = { kind = "armington" }
        equilibrium = { production = { factors = "data" } }
        shock = [{ instrument = "tariff", factor = 0 }]
    """
    config = write_config(tmp_path, text)
    status, _, err = firmsim("solve", config, "--out", tmp_path / "out", "--no-report")
    assert status == 0, err
    world = fs.read_gtap(path)
    models = fs.sector_models(
        world, kind="armington", sectors={"mfg": {"kind": "melitz", "theta": 9}}
    )
    production = fs.Production(factors=world.elasticities["factors"])
    expected = fs.solve(world, models, shocks=fs.Tariff(0), production=production).countries
    saved = pd.read_csv(tmp_path / "out/countries.csv")
    np.testing.assert_allclose(saved["welfare"], expected["welfare"], rtol=1e-12)
    assert_says(
        firmsim("check", path).out, "Read as GTAP's data", "3 countries, 4 sectors", "Elasticity"
    )
    (tmp_path / "default.prm").unlink()
    config.write_text(text.replace('"armington"', '"armington", sigma = 4'))
    assert "only GTAP's data" in firmsim("solve", config, "--out", tmp_path / "again").err


def test_a_shock_to_all_tariffs_says_that_those_within_regions_stay(path):
    world = fs.read_gtap(path)
    inner = np.diagonal(world.tariffs, axis1=1, axis2=2).any(axis=0)
    regions = [name for name, taxed in zip(world.countries, inner, strict=True) if taxed]

    def said(*shocks):
        notes = fs.solve(world, fs.sector_models(world, kind="armington"), shocks=shocks).notes
        return [note for note in notes if note.startswith("The tariffs within")]

    (note,) = said(fs.Tariff(value=0))
    assert f"within {', '.join(regions)} stay" in note
    assert not said(fs.Tariff(0), *(fs.Tariff(0, exporter=r, importer=r) for r in regions))
    assert not said(fs.Tariff(0, importer=regions[0]))
    assert not said(fs.Iceberg(0.99))
