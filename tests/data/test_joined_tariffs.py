"""A table of tariffs joined to a World."""

import numpy as np
import pandas as pd
import pytest
from support import har_files as har
from support.accounts import (
    MODELS,
    assert_equilibrium,
    assert_same_world,
    flat,
    input_use,
    invented_table,
    value_added,
)
from support.commands import firmsim, write_config
from support.tables import assert_says, noted, refusal, table

import firmsim as fs

pytestmark = pytest.mark.filterwarnings("error")

TABLE = invented_table()
WORLD = fs.read_input_output(TABLE)
RATES = table("exporter importer sector tariff", "B A 01 0.25", "C A 01 0.1", "A C 02 0.05")


def test_by_hand():
    """A buys 30 of its 100 from B. A tariff of 50% makes everything that A buys 15% dearer."""
    uses = ["A_x", "B_x", "A_final", "B_final"]
    file = pd.DataFrame([[30, 5, 40, 25], [10, 20, 20, 50]], uses[:2], uses)
    world = fs.read_input_output(file, tariffs=table("importer tariff", "A 0.5"))
    assert world.flows.tolist() == [[[70, 30], [30, 70]]]
    assert world.tariffs.tolist() == [[[0, 0.5], [0, 0]]]
    np.testing.assert_allclose(value_added(world).ravel(), [100 - 46, 100 - 25])
    assert_says(world.notes[-1], "1 of 2 cross-border flows", "from 0 to 15", "changes by -6,")


def test_flows_stay_and_the_world_is_still_an_equilibrium():
    world = fs.join_tariffs(WORLD, RATES)
    assert_same_world(world, fs.read_input_output(TABLE, tariffs=RATES))
    np.testing.assert_array_equal(world.flows, WORLD.flows)
    assert (world.tariffs[0, 0].tolist(), world.tariffs.sum()) == (
        [0, 0.25, 0.1],
        pytest.approx(0.4),
    )
    assert_equilibrium(world, MODELS)
    assert_same_world(fs.join_tariffs(world, RATES.assign(tariff=0)), WORLD, rtol=1e-14)


def test_any_world(tmp_path):
    flows = WORLD.to_frame()
    assert fs.read_world(flows, tariffs=RATES).tariffs[0, 0, 1] == 0.25
    one = table("importer tariff", "Alder 0.1")
    assert fs.load_dataset("synthetic", tariffs=one).tariffs[0, 0].tolist() == [0] + [0.1] * 11

    merged = fs.join_tariffs(
        fs.aggregate(WORLD, countries={"BC": ["B", "C"]}), one.assign(importer="A")
    )
    assert_equilibrium(merged)
    freed = fs.solve(merged, fs.EK(theta=4), shocks=fs.Tariff(0, exporter="B", importer="A"))
    from_c = WORLD.flows[:, 0, 2] / WORLD.flows[:, 0, 1:].sum(axis=1)
    np.testing.assert_allclose(freed.counterfactual.tariffs[:, 0, 1], 0.1 * from_c)

    gtap = fs.read_gtap(har.write_gtap(tmp_path, har.invented_gtap()))
    free = fs.join_tariffs(gtap, table("importer exporter tariff", "eu usa 0", "eu eu 0"))
    assert_equilibrium(free)
    assert not free.tariffs[:, 1, 2].any()
    np.testing.assert_array_equal(free.tariffs[:, 1, :2], gtap.tariffs[:, 1, :2])


def test_tariffs_that_would_take_all_of_value_added():
    world = fs.join_tariffs(WORLD, table("importer tariff", "A 20"), tariff_unit="fraction")
    np.testing.assert_allclose(input_use(world)[0].sum(axis=0), 0.99 * world.sales[:, 0])
    assert noted(world, "The excess is booked as final use")
    assert_equilibrium(world)


def test_a_schedule_as_it_is_published(tmp_path):
    flat(TABLE).to_csv(tmp_path / "io.csv")
    lines = ["Reporter;Partner;Product;Year;Simple Average", "A;B;01;2020;12,5", "A;B;01;2019;30"]
    (tmp_path / "wits.csv").write_text("\n".join([*lines, "Z;B;01;2020;n/a"]))
    text = """
        [data]
        input_output = "io.csv"
        tariffs = "wits.csv"
        year = 2020
        columns.tariffs = { tariff = "Simple Average" }
        tariff_unit = "percent"
    """
    status, out, err = firmsim("check", write_config(tmp_path, text))
    assert status == 0, err
    assert_says(out, "highest 12.50%", "skipped 1 row")


def test_a_unit_for_the_table_spares_the_data_sets_own_tariffs(real_data):
    from firmsim.data.inputs import Inputs

    tables = {"tariffs": table("importer exporter tariff", "USA China 25")}
    world = Inputs(dataset="nafta1993", tables=tables, options={"tariff_unit": "percent"}).world
    expected = np.array(fs.load_dataset("nafta1993").tariffs)
    expected[:, world.country_index("USA"), world.country_index("China")] = 0.25
    np.testing.assert_array_equal(world.tariffs, expected)


def test_rates_for_the_whole_world_are_never_dropped_unasked():
    schedule = table("reporter partner tariff", "A World 0.1", "A B 0.2")
    assert "exporter = false" in refusal(WORLD, schedule[:1], reader=fs.join_tariffs)
    general = fs.join_tariffs(WORLD, schedule[:1], columns={"tariffs": {"exporter": False}})
    assert 'drop = ["World"]' in refusal(WORLD, schedule, reader=fs.join_tariffs)
    assert fs.join_tariffs(general, schedule, drop="World").tariffs[0, 0].tolist() == [0, 0.2, 0.1]


def test_faults():
    def refused(rates, **options):
        return refusal(WORLD, rates, reader=fs.join_tariffs, **options)

    assert "looks like a percentage" in refused(RATES.assign(tariff=25))
    assert "unknown sector" in refused(RATES.assign(sector="1"))
    assert "unknown country" in refused(table("importer tariff", "USA 0.1"))
    assert "domestic sales" in refused(RATES.assign(exporter="A")[:1])
    assert "duplicate" in refused(pd.concat([RATES, RATES]))
    assert "Choose one" in refused(RATES.assign(year=[2019, 2020, 2020]))
    assert "min_value_added has no effect" in refusal(
        "synthetic", reader=fs.load_dataset, min_value_added=0.1
    )
    assert "share of sales" in refusal(TABLE, reader=fs.read_input_output, min_value_added=15)
    for others in (["A 0.1"], ["A 0.1", "B 0.1", "C 0.1"]):
        with pytest.warns(fs.FirmsimWarning, match="'EU'"):
            fs.join_tariffs(WORLD, table("importer tariff", "EU 0.05", *others))
    with pytest.warns(fs.FirmsimWarning, match="on 0 of 12"):
        fs.join_tariffs(WORLD, table("importer exporter tariff", "A A 0"))
