"""The table that leaves a secure room: what it says, and what it must not."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, milp
from scipy.special import ndtri
from support.commands import firmsim, write_config
from support.whole_firms import FRENCH, HEAVY, ekk_firms, french_markets

import firmsim as fs
from firmsim.estimation.ekk.disclosure import publishable_strings

ONLY_SIGMA_ETA = {name: value for name, value in HEAVY.items() if name != "sigma_eta"}


@pytest.fixture(scope="module")
def firms():
    sellers = pd.Series({"FR": 20_000, "BE": 3_000, "DE": 2_000, "US": 700, "IS": 25, "TV": 3})
    return ekk_firms(HEAVY, sellers, np.random.default_rng(0))


@pytest.fixture(scope="module")
def table(firms):
    return fs.ekk_moment_table(firms, home="FR")


def cells(table):
    return table.ekk_moments.set_index(["moment", "market", "group"])["value"]


def test_cells_are_what_pandas_gives(firms):
    ours = cells(fs.ekk_moment_table(firms, home="FR", min_count=3))
    wide = firms.pivot(index="firm", columns="importer", values="sales")
    wide, sells = wide / wide.mean(), wide.notna()
    series = {
        "sales_percentile": wide["BE"],
        "home_sales_percentile": wide["FR"].where(sells["BE"]),
        "export_intensity_percentile": wide["BE"] / wide["FR"],
    }
    for name, values in series.items():
        # Repeating each firm makes the window's edges whole: it spans three firms round the 75th.
        logs = np.sort(np.log(values.dropna())).repeat(4)
        centre = 3 * len(logs) // 4
        assert ours[name, "BE", "75"] == pytest.approx(
            np.exp(logs[centre - 6 : centre + 6].mean()), rel=5e-4
        )
    assert (
        ours["string", "", "BE-DE"]
        == (sells[["FR", "BE", "DE"]].all(axis=1) & (sells.sum(axis=1) == 3)).sum()
    )
    assert ours["sellers", "US", ""] == sells["US"].sum()


def test_cells_are_the_observed_moments_of_the_same_names(firms):
    large = firms[firms["importer"].isin(["FR", "BE", "DE"])]
    ours = fs.ekk_moment_table(large, home="FR").ekk_moments
    both = ours.merge(fs.observed_moments(large, home="FR"), on=["moment", "market", "group"])
    assert len(both) == len(ours) - 2  # all but the format and the minimum count
    # Averaging ten neighbours moves a percentile by much less than its sampling error.
    room = both["std_error"] / 2 * both["moment"].str.endswith("percentile")
    assert ((both["value_x"] - both["value_y"]).abs() <= room).all()


def test_no_amount_of_money_and_no_order_of_rows_reaches_the_table(firms, table):
    rates = dict(zip(firms["importer"].unique(), [2.0, 8, 0.25, 64, 4, 0.5], strict=False))
    changed = firms.assign(sales=firms["sales"] * firms["importer"].map(rates))
    changed = changed.assign(firm="x" + firms["firm"].astype(str)).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(
        fs.ekk_moment_table(changed, home="FR").ekk_moments, table.ekk_moments
    )


def test_no_percentile_is_one_firms_even_with_no_minimum_count():
    sales = 2.0 ** np.arange(13) ** 1.3
    firms = pd.DataFrame({"firm": range(13), "importer": "BE", "sales": sales})
    with pytest.warns(fs.FirmsimWarning, match="no record of home sales"):
        median = cells(fs.ekk_moment_table(firms, home="FR", min_count=1))["sales_percentile"]
    assert list(median.index) == [("BE", "50"), ("BE", "75")]
    assert np.abs(np.log(median.to_numpy()[:, None] * sales.mean() / sales)).min() > 0.01


def test_small_cells_and_markets_are_left_out(firms, table):
    ours = cells(table)
    assert 0 < (firms["importer"] == "TV").sum() < 10
    assert "TV" not in table.ekk_moments.to_csv() + table.sellers.to_csv() + table.summary()
    assert 20 <= ours["sellers", "IS", ""] < 40
    assert list(ours["sales_percentile"]["IS"].index) == ["50"]
    assert ours["string"].min() >= 10
    assert set(table.dropped["what"]) == {"markets", "strings", "percentiles"}


def feasible_range(strings, shown, cell):
    """What whole numbers of firms allow for a blank, given the margins and the grand total."""
    top = len(strings).bit_length() - 1
    sums = np.vstack([np.arange(len(strings)) >> np.arange(top)[:, None] & 1, strings >= 0])
    known = np.vstack([sums, np.eye(len(strings))[shown]])
    same = LinearConstraint(known, known @ strings, known @ strings)
    aim = np.eye(len(strings))[cell]
    return [sign * milp(sign * aim, constraints=same, integrality=1).fun for sign in (1, -1)]


@pytest.mark.parametrize("seed", range(6))
def test_no_small_string_follows_from_the_totals(seed):
    rng = np.random.default_rng(seed)
    strings = rng.integers(10, 300, 2 ** (2 + seed % 3)).astype(float)
    small = rng.choice(len(strings), 2, replace=False)
    strings[small] = rng.integers(0, 10, 2)
    # Blanking the small ones alone would give them away.
    assert feasible_range(strings, strings >= 10, small[0]) == pytest.approx(
        [strings[small[0]]] * 2
    )
    shown = publishable_strings(strings, np.zeros(0), 10, others=True)
    for cell in small if shown.any() else ():
        low, high = feasible_range(strings, shown, cell)
        assert low == pytest.approx(0) and high >= 10 - 1e-6
    assert not shown[small].any()
    assert shown.sum() >= len(strings) - 8


def test_a_few_exporters_with_no_home_sales_do_not_follow_from_the_totals():
    strings = np.array([50.0, 400, 300, 200])
    assert publishable_strings(strings, np.array([640.0, 500, 5000]), 10, others=True).all()
    # Two firms sell in the first market and not at home: its sellers, less its strings.
    assert not publishable_strings(strings, np.array([602.0, 500, 5000]), 10, others=True)[
        [1, 3]
    ].all()


def test_the_empty_string_needs_no_cover_and_gives_none_where_it_cannot_occur():
    strings = np.array([0.0, 400, 300, 200, 100, 90, 80, 70])
    assert publishable_strings(strings, np.zeros(0), 10, others=False)[1:].all()
    strings[7] = 3
    shown = publishable_strings(strings, np.zeros(0), 10, others=False)
    low, high = feasible_range(strings, np.append(True, shown[1:]), 7)
    assert low == pytest.approx(0) and high >= 10


def test_the_command_writes_a_table_that_gives_the_firms_estimates(firms, tmp_path):
    labels = {"FR": "NA", "BE": "=1+1", "DE": "036"}
    firms = firms.assign(firm="Secret" + firms["firm"].astype(str)).replace({"importer": labels})
    firms.to_csv(tmp_path / "firms.csv", index=False)
    inside = '[data]\nfirms = "firms.csv"\n[simulation]\nhome = "NA"\n[estimate]\nmin_count = 12\n'
    config = write_config(tmp_path, inside + 'method = "ekk_table"')
    status, out, err = firmsim("estimate", config, "--out", tmp_path / "table")
    assert (status, "Warning" in err) == (0, False), err
    written = out + "".join(path.read_text() for path in (tmp_path / "table").iterdir())
    assert "Secret" not in written
    assert [x for x in firms["sales"].nlargest(200) if f"{x:.9g}"[:8] in written] == []
    assert json.loads((tmp_path / "table" / "run.json").read_text())["format_version"] == 1

    fit = 'method = "ekk"\nbootstrap = 0\nstarts = 1\n[estimate.fixed]\nlambda = 2\nrho = 0.4'
    outside = '[data]\nsellers = "table/sellers.csv"\n[estimate]\ntable = "table/ekk_moments.csv"\n'
    for name, head in (("inside", inside), ("outside", outside)):
        config = write_config(tmp_path, head + fit)
        assert firmsim("estimate", config, "--out", tmp_path / name, "--no-report").status == 0
    inside, outside = (fs.load(tmp_path / name) for name in ("inside", "outside"))
    pd.testing.assert_frame_equal(inside.estimates, outside.estimates)
    pd.testing.assert_frame_equal(inside.moment_fit, outside.moment_fit)
    assert inside.record()["checksums"].keys() == {"firms.csv"}


def test_a_warning_that_quotes_a_firm_is_shown_and_not_saved(firms, tmp_path):
    named = firms.assign(firm="Société Générale d'Électricité " + firms["firm"].astype(str))
    named.to_csv(tmp_path / "firms.csv", index=False, encoding="cp1252")
    text = (
        '[data]\nfirms = "firms.csv"\n[simulation]\nhome = "FR"\n[estimate]\nmethod = "ekk_table"'
    )
    status, _, err = firmsim("estimate", write_config(tmp_path, text), "--out", tmp_path / "out")
    assert status == 0 and "Société" in err
    assert not any(b"Soci" in path.read_bytes() for path in (tmp_path / "out").iterdir())


def test_one_sector_of_several_can_be_chosen(firms, table):
    both = pd.concat([firms.assign(sector="cars"), firms[::2].assign(sector="wine")])
    chosen = fs.ekk_moment_table(both, home="FR", sector="cars")
    pd.testing.assert_frame_equal(chosen.ekk_moments, table.ekk_moments)


FORMAT_1 = """country,moment,market,group,value
FR,format_version,,,1.0
FR,min_count,,,10.0
FR,sellers,BE,,1000.0
FR,sellers,DE,,1000.0
FR,string,,BE-DE,600.0
"""


def test_format_1_is_read_and_a_later_format_is_refused(tmp_path):
    (tmp_path / "ekk_moments.csv").write_text(FORMAT_1)
    found = fs.estimate_ekk(table=tmp_path, fixed=ONLY_SIGMA_ETA, bootstrap=0)
    # Of two equal markets' sellers, the share 2Φ(−θ̃σ_η/√2) sell in both.
    assert found["sigma_eta"] == pytest.approx(-ndtri(0.3) * np.sqrt(2) / 1.5, rel=1e-4)
    (tmp_path / "ekk_moments.csv").write_text(FORMAT_1.replace(",1.0", ",2.0"))
    with pytest.raises(fs.InputError, match=r"format 2.*Upgrade"):
        fs.estimate_ekk(table=tmp_path)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(weight=2.0), {}, "need whole firms"),
        (lambda t: t.assign(sector=t["firm"] % 2), {}, "sectors 0, 1. Choose one"),
        (lambda t: t, {"sector": "cars"}, "has no sectors"),
        (lambda t: t, {"home": "fr"}, "the firms have 'FR'"),
        (lambda t: t, {"home": None}, "home market's label"),
        (lambda t: t, {"min_count": 10**6}, "No foreign market has"),
        (lambda t: t, {"min_count": 0}, "min_count"),
        (lambda t: t, {"percentiles": [0.5]}, "per cents"),
        (lambda t: t, {"percentiles": 50}, "Give a list"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    firms = ekk_firms(FRENCH, french_markets(4, 0.005), np.random.default_rng(0))
    with pytest.raises(fs.InputError, match=message):
        fs.ekk_moment_table(change(firms), **{"home": "FR"} | options)


def test_a_table_of_moments_takes_options(table, tmp_path):
    path = tmp_path / "moments.csv"
    table.ekk_moments.rename(columns={"group": "at", "value": "ratio"}).to_csv(path, index=False)
    options = {"fixed": ONLY_SIGMA_ETA, "starts": 1, "bootstrap": 0}
    expected = fs.estimate_ekk(table=table, **options)["sigma_eta"]
    with pytest.raises(fs.InputError, match=r"columns = \{ value = .*read_moments"):
        fs.estimate_ekk(table=path, **options)

    moments = fs.read_moments(path, columns={"group": "at", "value": "ratio"})
    estimate = fs.estimate_ekk(table=moments, **options)
    assert estimate["sigma_eta"] == pytest.approx(expected)
    assert "moments.csv" in estimate.record()["checksums"]

    table.sellers.to_csv(tmp_path / "sellers.csv", index=False)
    fixed = "\n".join(f"{name} = {value}" for name, value in ONLY_SIGMA_ETA.items())
    config = write_config(
        tmp_path,
        '[data]\nsellers = "sellers.csv"\ncolumns.moments = { group = "at", value = "ratio" }\n'
        '[estimate]\nmethod = "ekk"\ntable = "moments.csv"\nstarts = 1\nbootstrap = 0\n'
        f"[estimate.fixed]\n{fixed}",
    )
    assert firmsim("estimate", config, "--out", tmp_path / "out", "--no-report").status == 0
    saved = fs.load(tmp_path / "out").estimates.set_index("parameter")["estimate"]
    assert saved["sigma_eta"] == pytest.approx(expected)
