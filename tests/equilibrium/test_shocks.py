"""Shocks by label and from files, and the messages for bad ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.random_worlds import linked

import firmsim as fs

WORLD, MODEL = linked(0, countries=3), fs.EK(theta=4)


def after(*shocks):
    return fs.solve(WORLD, MODEL, shocks=shocks).counterfactual


@pytest.mark.parametrize(
    ("labels", "links"),
    [
        ({}, "01 02 10 12 20 21"),
        ({"exporter": "c0"}, "01 02"),
        ({"importer": "c0"}, "10 20"),
        ({"country": "c0"}, "01 02 10 20"),
        ({"exporter": ["c0", "c1"], "importer": ["c0", "c1"]}, "01 10"),
        ({"exporter": "c1", "importer": "c1"}, "11"),
    ],
)
def test_labels_pick_links(labels, links):
    iceberg = after(fs.Iceberg(0.9, sector="s1", **labels)).iceberg
    assert sorted(f"{i}{n}" for n, i in np.argwhere(iceberg[1] != 1)) == links.split()
    assert (iceberg[[0, 2]] == 1).all()


def test_tariffs_are_set_or_scaled_in_order():
    tariffs = after(fs.Tariff(value=0.3, importer="c1"), fs.Tariff(0.5)).tariffs
    assert_allclose(tariffs[:, 1, [0, 2]], 0.15)
    assert_allclose(tariffs[:, 0], WORLD.tariffs[:, 0] / 2)


@pytest.mark.filterwarnings("ignore:.*domestic sales of c2")
def test_a_file_is_its_rows_and_is_read_once(tmp_path):
    path = tmp_path / "shock.csv"
    path.write_text("exporter,importer,factor\nc0,c1,0.9\nc2,c2,1.1\n")
    shock = fs.Iceberg(file=path)
    path.unlink()
    rows = (
        fs.Iceberg(0.9, exporter="c0", importer="c1"),
        fs.Iceberg(1.1, exporter="c2", importer="c2"),
    )
    assert_allclose(after(shock).flows, after(*rows).flows)
    assert "shock.csv" in "".join(fs.solve(WORLD, MODEL, shocks=shock).record()["checksums"])
    table = pd.DataFrame({"country": ["c1"], "sector": ["s2"], "factor": [1.2]})
    assert after(fs.Productivity(file=table)).productivity[2].tolist() == pytest.approx([1, 1.2, 1])


def deficits(state):
    return state.flows.sum(axis=(0, 2)) - state.flows.sum(axis=(0, 1))


def test_countries_not_named_take_up_a_change_in_deficits():
    eq = fs.solve(
        WORLD, MODEL, shocks=[fs.Deficit(value=1, country="c0"), fs.Deficit(value=0, country="c1")]
    )
    assert_allclose(deficits(eq.counterfactual), [1, 0, -1], atol=1e-9)
    change = deficits(after(fs.Deficit(value=2, country="c0"))) - deficits(eq.baseline)
    income = eq.factors.baseline_income
    assert change[1] / change[2] == pytest.approx(income[1] / income[2])
    assert_allclose(deficits(after(fs.Deficit(0))), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.Iceberg(), "no size"),
        (lambda: fs.Iceberg(0), "above 0"),
        (lambda: fs.Iceberg(np.inf), "finite"),
        (lambda: fs.Iceberg("0.9"), "finite"),
        (lambda: fs.Iceberg(value=2), "one of: factor, file"),
        (lambda: fs.Tariff(0.5, value=0.1), "factor and value"),
        (lambda: fs.Tariff(value=-1), "above -1"),
        (lambda: fs.Productivity(1.1, exporter="c0"), "has no exporter"),
        (lambda: fs.Iceberg(0.9, importer="C1"), "Did you mean 'c1'"),
        (lambda: fs.Iceberg(0.9, sector=[]), "empty"),
        (lambda: fs.Deficit(value=1), "sum to 3"),
        (lambda: fs.Iceberg(file=pd.DataFrame({"importer": ["x"], "factor": [1]})), "'x'"),
        (lambda: fs.Iceberg(file=pd.DataFrame({"importer": ["c0"], "value": [1]})), "then factor"),
        (lambda: 0.9, "Give an Iceberg"),
    ],
)
def test_bad_shocks(make, message):
    with pytest.raises(fs.InputError, match=message):
        after(make())


def test_a_tariff_typed_as_a_percentage_warns():
    with pytest.warns(fs.FirmsimWarning, match="2500%. Rates are fractions"):
        after(fs.Tariff(value=25, importer="c1", sector="s0"))


@pytest.mark.parametrize("shock", [fs.FixedCost(0.5), fs.Iceberg(0.5, sector="s2")], ids=repr)
def test_a_shock_that_changes_nothing_warns(shock):
    with pytest.warns(fs.FirmsimWarning, match="changes nothing"):
        assert "changes nothing" in fs.solve(WORLD, MODEL, shocks=shock).summary()


def test_a_summary_of_many_countries_keeps_those_that_the_shock_names():
    world = linked(0, countries=20)
    everywhere = fs.Iceberg(0.9)
    welfare = fs.solve(world, MODEL, shocks=everywhere).countries.set_index("country")["welfare"]
    ranked = welfare.sort_values(ascending=False).index.tolist()

    def rows(*shocks):
        lines = fs.solve(world, MODEL, shocks=[everywhere, *shocks]).summary().splitlines()
        return [line.split()[0] for line in lines[4:] if not line.startswith("Note")]

    assert rows() == [*ranked[:6], "...", *ranked[-6:]]
    table = pd.DataFrame({"importer": ranked[9], "exporter": ranked[:9], "factor": 1.0001})
    for shock in (fs.Iceberg(1.0001, importer=ranked[9]), fs.Iceberg(file=table)):
        assert rows(shock) == [*ranked[:6], "...", ranked[9], "...", *ranked[-6:]]
