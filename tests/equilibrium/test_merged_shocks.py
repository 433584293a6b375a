"""Shocks that name the members of a merged world, against hand calculations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.commands import firmsim, write_config

import firmsim as fs

FLOWS = pd.DataFrame(
    [
        ("A", "A", 500, 0.0),
        ("A", "B", 40, 0.05),
        ("A", "C", 30, 0.10),
        ("B", "A", 60, 0.10),
        ("B", "B", 200, 0.0),
        ("B", "C", 10, 0.30),
        ("C", "A", 50, 0.02),
        ("C", "B", 25, 0.08),
        ("C", "C", 400, 0.0),
        ("C", "D", 20, 0.0),
        ("D", "C", 20, 0.0),
        ("D", "D", 100, 0.0),
    ],
    columns=["exporter", "importer", "value", "tariff"],
)
WORLD = fs.read_world(FLOWS)
MERGED = fs.aggregate(WORLD, countries={"U": ["A", "B"]})
U, C, D = range(3)
EK = fs.EK(theta=4)


def rows(size, *cells):
    return pd.DataFrame(cells, columns=["exporter", "importer", size])


def after(*shocks, world=MERGED, model=EK, **options):
    return fs.solve(world, model, shocks=shocks, **options).counterfactual


def deficits(state):
    return state.flows.sum(axis=(0, 2)) - state.flows.sum(axis=(0, 1))


def test_an_unlisted_member_keeps_its_tariff():
    tariffs = after(fs.Tariff(file=rows("tariff", ("A", "C", 0.5)))).tariffs[0]
    expected = MERGED.tariffs[0].copy()
    expected[C, U] = (30 * 0.5 + 10 * 0.3) / 40
    assert_allclose(tariffs, expected, rtol=1e-12)


def test_a_factor_multiplies_the_members_own_rate():
    tariffs = after(fs.Tariff(file=rows("factor", ("B", "C", 0.5)))).tariffs[0]
    assert tariffs[C, U] == pytest.approx((30 * 0.1 + 10 * 0.15) / 40)


def test_a_link_inside_a_region_is_part_of_its_domestic_sales():
    shock = fs.Tariff(file=rows("tariff", ("B", "A", 0.0), ("C", "A", 0.0)))
    tariffs = after(shock).tariffs[0]
    assert tariffs[U, U] == pytest.approx(40 * 0.05 / 800)
    assert tariffs[U, C] == pytest.approx(25 * 0.08 / 75)


def test_shocks_to_members_and_to_groups_build_on_each_other():
    tariffs = after(
        fs.Tariff(file=rows("tariff", ("A", "C", 0.5))),
        fs.Tariff(0.5, exporter="U"),
        fs.Tariff(value=0.2, exporter="B", importer="C"),
    ).tariffs[0]
    assert tariffs[C, U] == pytest.approx((30 * 0.25 + 10 * 0.2) / 40)
    assert tariffs[U, U] == pytest.approx(MERGED.tariffs[0, U, U])


def test_a_group_in_one_column_and_members_in_the_other():
    tariffs = after(fs.Tariff(file=rows("tariff", ("A", "U", 0.4)))).tariffs[0]
    assert tariffs[U, U] == pytest.approx((40 * 0.4 + 60 * 0.1) / 800)  # not A's sales at home


def test_an_embargo_on_one_member_leaves_the_others_trade():
    state = after(fs.Iceberg(file=rows("factor", ("B", "C", 1e9))))
    assert state.iceberg[0, C, U] ** -4 == pytest.approx(30 / 40)
    assert (state.iceberg != 1).sum() == 1


def test_fixed_costs_and_productivity_use_their_own_elasticities():
    table = pd.DataFrame({"country": ["B"], "factor": [1.2]})
    state = after(fs.Productivity(file=table))
    assert state.productivity[0, U] == pytest.approx(((570 + 270 * 1.2**4) / 840) ** (1 / 4))

    melitz = fs.Melitz(theta=6, sigma=5)
    power = 1 - 6 / 4
    merged = ((30 * 2**power + 10) / 40) ** (1 / power)
    by_member = after(fs.FixedCost(file=rows("factor", ("A", "C", 2))), model=melitz)
    by_hand = after(fs.FixedCost(merged, exporter="U", importer="C"), model=melitz)
    assert_allclose(by_member.flows, by_hand.flows, rtol=1e-9)


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        # A's deficit is 110 − 70 and B's is 65 − 70.
        ({"country": ["A"], "deficit": [12]}, {}, 12 - 5),
        ({"country": ["A"], "factor": [0.5]}, {}, 20 - 5),
        ({"country": ["A", "B"], "deficit": [12, 3]}, {}, 15),
        ({"country": ["A"], "deficit": [12]}, {"deficits": "remove"}, 12),
    ],
)
def test_deficits_add_up(table, options, expected):
    state = after(fs.Deficit(file=pd.DataFrame(table)), **options)
    assert deficits(state)[U] == pytest.approx(expected)


def test_a_groups_deficit_is_not_counted_for_each_member():
    state = after(fs.Iceberg(0.9, exporter="A"), fs.Deficit(value=9, country="U"))
    assert deficits(state)[U] == pytest.approx(9)


def test_a_world_merged_twice_knows_both_sets_of_members():
    twice = fs.aggregate(MERGED, countries={"V": ["U", "D"]})
    by_first = after(fs.Tariff(value=0.5, exporter="A", importer="C"), world=twice)
    by_second = after(fs.Tariff(value=0.5, exporter="U", importer="C"), world=twice)
    assert by_first.tariffs[0, 1, 0] == pytest.approx((30 * 0.5 + 10 * 0.3) / 60)
    assert by_second.tariffs[0, 1, 0] == pytest.approx(40 * 0.5 / 60)


def test_tariffs_given_to_the_merged_world_replace_the_members():
    world = replace(MERGED, tariffs=0.2 * (1 - np.eye(3))[None])
    tariffs = after(fs.Tariff(file=rows("tariff", ("A", "C", 0.0))), world=world).tariffs[0]
    assert tariffs[C, U] == pytest.approx(10 * 0.2 / 40)


@pytest.mark.parametrize("seed", range(5))
def test_translating_a_shock_is_merging_the_shocked_tariffs(seed):
    random = np.random.default_rng(seed)
    labels = [list("ABCDE"), list("ABCDE"), list("xyz")]
    flows = pd.MultiIndex.from_product(labels, names=["exporter", "importer", "sector"])
    flows = flows.to_frame(index=False)
    abroad = flows["exporter"] != flows["importer"]
    flows["value"] = random.uniform(1, 9, len(flows)) * np.where(abroad, 1, 20)
    flows["tariff"] = random.uniform(0, 0.3, len(flows)) * abroad
    listed = flows[abroad].sample(25, random_state=seed).assign(tariff=random.uniform(0, 0.5, 25))
    regions = dict(zip("ABCDE", "PQPRQ", strict=True))
    branches = {"x": "m", "y": "n", "z": "m"}
    world = fs.aggregate(fs.read_world(flows), countries=regions, sectors=branches)

    tariffs = after(fs.Tariff(file=listed), world=world).tariffs

    flows.loc[listed.index, "tariff"] = listed["tariff"]
    flows["revenue"] = flows["value"] * flows["tariff"]
    keys = [
        flows["sector"].map(branches),
        *(flows[end].map(regions) for end in flows.columns[1::-1]),
    ]
    sums = flows.groupby(keys)[["revenue", "value"]].sum()
    assert_allclose(tariffs.ravel(), sums["revenue"] / sums["value"], rtol=1e-12)


def test_a_config_translates_its_shock_file(tmp_path):
    FLOWS.to_csv(tmp_path / "flows.csv", index=False)
    rows("tariff", ("A", "C", 0.5)).to_csv(tmp_path / "shock.csv", index=False)
    config = write_config(
        tmp_path,
        '[data]\nflows = "flows.csv"\n[aggregate]\ncountries = { U = ["A", "B"] }\n'
        '[model]\nkind = "ek"\ntheta = 4\n[[shock]]\ninstrument = "tariff"\nfile = "shock.csv"\n',
    )
    assert firmsim("check", config).status == 0
    assert firmsim("solve", config, "--out", tmp_path / "out", "--no-report").status == 0
    by_hand = fs.solve(MERGED, EK, shocks=fs.Tariff(value=0.45, exporter="U", importer="C"))
    assert_allclose(fs.load(tmp_path / "out").countries["welfare"], by_hand.countries["welfare"])


def test_an_equilibrium_on_firms_translates_too():
    shocks = [
        fs.Iceberg(file=rows("factor", ("A", "C", 0.8), ("B", "C", 0.8))),
        fs.Iceberg(0.8, exporter="U", importer="C"),
    ]
    by_member, by_group = (
        fs.solve_on_firms(MERGED, EK, shocks=shock, draws=20_000).countries for shock in shocks
    )
    assert_allclose(by_member["welfare"], by_group["welfare"], rtol=1e-6)


def test_groups_and_members_in_one_column_are_refused_and_work_apart():
    with pytest.raises(fs.InputError, match=r"groups \('U'\) and members of groups \('A'\)"):
        after(fs.Tariff(file=rows("tariff", ("U", "C", 0.2), ("A", "C", 0.4))))
    tariffs = after(
        fs.Tariff(file=rows("tariff", ("U", "C", 0.2))),
        fs.Tariff(file=rows("tariff", ("A", "C", 0.4))),
    ).tariffs[0]
    assert tariffs[C, U] == pytest.approx(0.35)


def test_a_label_of_both_a_group_and_a_member_is_the_group_with_a_warning():
    world = fs.aggregate(WORLD, countries={"A": ["A", "B"]})
    with pytest.warns(fs.FirmsimWarning, match="the whole of A"):
        state = after(fs.Tariff(file=rows("tariff", ("A", "C", 0.5))), world=world)
    assert state.tariffs[0, C, U] == pytest.approx(0.5)
    # Beside another member it can only be the member.
    state = after(fs.Tariff(file=rows("tariff", ("A", "C", 0.5), ("B", "C", 0.1))), world=world)
    assert state.tariffs[0, C, U] == pytest.approx(0.4)


def test_a_member_with_no_trade_changes_nothing():
    with pytest.warns(fs.FirmsimWarning, match="changes nothing"):
        after(fs.Iceberg(0.5, exporter="A", importer="D"))
