"""An equilibrium that is unstable, or that the baseline reaches by a jump, is no result."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.commands import firmsim
from support.goods_sectors import WIOD_GOODS
from support.linked_cases import check_case, growth_of_entry, linked_case
from support.random_worlds import linked, one_sector
from support.remedies import following, part_of, refusal_of, remedies_in
from support.small_worlds import twins

import firmsim as fs
from firmsim.equilibrium.remedies import search
from firmsim.equilibrium.solve import solve_quietly
from firmsim.equilibrium.solver import responses
from firmsim.equilibrium.solver.newton import Effort
from firmsim.equilibrium.solver.stability import instability

# Krugman and Venables: strong own-input links and low trade costs break the symmetry.
AGGLOMERATING = {
    "world": twins(6, 4, own_inputs=0.6),
    "model": {"m": fs.Krugman(sigma=4), "f": fs.EK(theta=20)},
}
CUT = fs.Iceberg(0.99)


@pytest.fixture(autouse=True)
def one_remedy(monkeypatch):
    """The search for further ones is tested in test_remedies.py."""
    monkeypatch.setattr(search, "FURTHER_EFFORT", 0.01)


def test_an_unstable_baseline_is_refused_unless_it_is_allowed():
    message = refusal_of(**AGGLOMERATING, shocks=CUT)
    assert "baseline is unstable" in message
    assert "entry into m in a, m in b would" in message
    with pytest.warns(fs.FirmsimWarning, match="baseline is unstable.*no forecast"):
        eq = fs.solve(**AGGLOMERATING, shocks=CUT, unstable="allow")
    assert eq.record()["settings"]["unstable"] == "allow"
    assert any("unstable" in note for note in eq.notes)
    response = responses.HeldFirms(eq._path.origin, Effort()).profits(np.eye(2))
    assert np.linalg.eigvals(response).real.max() > 0.01
    assert_allclose(np.linalg.eigvals(response).real.max(), growth_of_entry(eq._path.origin), 1e-6)
    with pytest.raises(fs.InputError, match="Did you mean 'allow'"):
        fs.solve(**AGGLOMERATING, unstable="alow")


@pytest.mark.parametrize(
    "call",
    [
        lambda **case: fs.gains_from_trade(**case),
        lambda model, **case: fs.compare_models(
            **case, model=fs.Melitz(theta=4, sigma=4), shocks=CUT, kinds=["ek", "krugman"]
        ),
        lambda **case: fs.sensitivity(
            **case, shocks=CUT, grid={"sectors.m.sigma": [3.9, 4]}, level=1
        ),
        lambda **case: fs.size_shock(**case, shocks=CUT, target=fs.Target(ratio=1.01)),
        lambda **case: fs.solve_on_firms(**case, shocks=CUT, draws=20_000, threads=1),
    ],
    ids=["gains", "compare", "sensitivity", "size", "on firms"],
)
def test_whatever_solves_an_equilibrium_takes_the_option(call):
    with pytest.raises(fs.ConvergenceError, match=r"baseline is unstable.*\(1\)"):
        call(**AGGLOMERATING)
    with pytest.warns(fs.FirmsimWarning, match="baseline is unstable"):
        call(**AGGLOMERATING, unstable="allow")


def test_an_oligopoly_beside_an_unstable_sector_is_refused_too():
    model = AGGLOMERATING["model"] | {"f": fs.Oligopoly(theta=20, sigma=8, products=20)}
    case = AGGLOMERATING | {"model": model}
    message = refusal_of(**case)
    assert "entry into m" in message
    fs.solve(**following(remedies_in(message)[0], **case))
    with pytest.warns(fs.FirmsimWarning, match="baseline is unstable"):
        assert fs.solve(**case, unstable="allow")._options["unstable"] == "allow"


def test_the_option_in_a_config(tmp_path):
    AGGLOMERATING["world"].to_frame().to_csv(tmp_path / "flows.csv", index=False)
    (tmp_path / "inputs.csv").write_text("country,input,sector,share\na,m,m,0.6\nb,m,m,0.6\n")
    text = (
        '[data]\nflows = "flows.csv"\ninputs = "inputs.csv"\n'
        '[model]\nkind = "krugman"\nsigma = 4\n[model.sectors.f]\nkind = "ek"\ntheta = 20\n'
    )
    config = tmp_path / "run.toml"
    config.write_text(text)
    status, _, err = firmsim("solve", config, "--out", tmp_path / "refused")
    assert (status, "unstable" in err) == (3, True)
    config.write_text(text + '[equilibrium]\nunstable = "allow"\n')
    status, _, err = firmsim("solve", config, "--out", tmp_path / "allowed")
    assert (status, "no forecast" in " ".join(err.split())) == (0, True)


def test_stability_that_is_lost_along_the_shock():
    case = {
        "world": twins(9.7, 0.3, own_inputs=0.6),
        "model": {"m": fs.Krugman(sigma=5), "f": fs.EK(theta=20)},
        "shocks": fs.Iceberg(0.4),
    }
    message = refusal_of(**case)
    lost = float(message.split("becomes unstable ")[1].split("%")[0]) / 100
    for part, sign in ((lost, -1), (lost + 0.03, 1)):
        smaller = case | {"shocks": part_of(case["shocks"], part), "unstable": "allow"}
        assert np.sign(growth_of_entry(solve_quietly(**smaller)[0]._point)) == sign


@pytest.mark.parametrize("seed", [221, 222, 289])
def test_a_stable_equilibrium_beyond_a_jump_is_refused(seed):
    case = linked_case(seed) | {"deficits": "fixed"}
    case["shocks"] = part_of(case["shocks"], 2)
    with pytest.raises(fs.ConvergenceError, match="No counterfactual continues") as caught:
        solve_quietly(**case, advise=False)
    message = str(caught.value)
    # Just before the place that it names and just after it, trade is far apart.
    place = float(message.split("jumps ")[1].split("%")[0]) / 100
    before, after = (
        solve_quietly(**case | {"shocks": part_of(case["shocks"], part)}, unstable="allow")[0]
        for part in (place - 0.001, place + 0.002)
    )
    assert growth_of_entry(after._point) < 0
    assert [any("jumps" in note for note in eq.notes) for eq in (before, after)] == [False, True]
    assert np.abs(after._point.shares - before._point.shares).max() > 0.2


@pytest.mark.parametrize("top", [1, 3])
@pytest.mark.parametrize("entry", ["free", "fixed"])
@pytest.mark.parametrize("paid", ["source", "destination"])
def test_it_is_unstable_just_when_productivity_lowers_welfare(paid, entry, top):
    world = one_sector([[1000, 1], [1, 1000]])
    model = fs.Melitz(theta=8, sigma=3, entry=entry, fixed_costs=paid)
    options = {"shocks": fs.Productivity(1.00001), "production": fs.Production(top=top)}
    perverse = []
    for share in np.arange(0.22, 0.9 if paid == "source" else 0.65, 0.05):
        linked_world = replace(world, inputs=np.full((2, 1, 1), share))
        eq, caveats = solve_quietly(linked_world, model, unstable="allow", **options)
        perverse.append(eq.countries.welfare[0] < 1)
        assert any("is unstable" in caveat for caveat in caveats) == perverse[-1], share
    assert not perverse[0]
    assert perverse[-1] or (paid, top) == ("destination", 1)


def test_an_unstable_autarky_is_left_empty_unless_it_is_allowed():
    # Imports dilute the loop through prices, which in autarky gains.
    world = replace(one_sector([[6, 4], [4, 6]]), inputs=np.array([[[0.75]], [[0.1]]]))
    model = fs.Melitz(theta=8, sigma=3, entry="fixed")
    with pytest.warns(fs.FirmsimWarning, match="empty for c0: no stable equilibrium"):
        assert fs.gains_from_trade(world, model).gains.isna().tolist() == [True, False]
    with pytest.warns(fs.FirmsimWarning, match="Autarky is unstable for c0"):
        assert fs.gains_from_trade(world, model, unstable="allow").gains[0] < 0
    with pytest.raises(fs.ConvergenceError, match=r"Autarky is unstable.*Leave autarky out"):
        fs.solve_on_firms(world, model, autarky=True, draws=20_000)


def unsettled(*arguments):
    raise responses.Undecided


@pytest.mark.parametrize(
    ("model", "top", "shares"),
    [
        (fs.Melitz(theta=6, sigma=5), 1, (0.05, 0.62)),
        (fs.Melitz(theta=6, sigma=5, distribution=fs.Lognormal()), 1, (0.05, 0.62)),
        (fs.Melitz(theta=8, sigma=3, entry="fixed"), 3, (0.1, 0.55)),
    ],
)
def test_arnoldis_method_agrees_with_all_the_eigenvalues(monkeypatch, model, top, shares):
    verdicts = []
    for share in shares:
        world = linked(1, countries=10, sectors=10, inputs=0)
        world = replace(world, inputs=np.broadcast_to(share * np.eye(10), (10, 10, 10)))
        options = {"production": fs.Production(top=top), "unstable": "allow"}
        point = solve_quietly(world, model, **options)[0]._point
        exact = instability(point, Effort())
        with monkeypatch.context() as patch:
            patch.setattr(responses, "LARGEST", 0)
            others = [instability(point, Effort())]
            if model.free_entry:
                patch.setattr(responses, "_fastest", unsettled)
                others.append(instability(point, Effort()))
        for other in others:
            assert (exact is None) == (other is None)
            assert exact is None or (other.cause == exact.cause and other.sectors & exact.sectors)
        verdicts.append(exact is None)
    assert verdicts == [True, False]


def test_a_model_too_large_for_a_matrix_is_tested():
    world = linked(0, countries=40, sectors=40, inputs=0.2)
    model = fs.Krugman(sigma=6)
    assert fs.solve(world, model)._point.unknowns.size > responses.LARGEST
    inputs = np.array(world.inputs)
    inputs[7, :, 3] = 0.8 * (np.arange(40) == 3)
    with pytest.raises(fs.ConvergenceError, match="entry into s3 in c7"):
        solve_quietly(replace(world, inputs=inputs), model, advise=False)


def test_a_test_that_does_not_settle_refuses(monkeypatch):
    monkeypatch.setattr(responses, "LARGEST", 0)
    monkeypatch.setattr(responses, "krylov", lambda *arguments: (None, False))
    with pytest.raises(fs.ConvergenceError, match="could not be shown to be stable"):
        solve_quietly(linked(0), fs.Krugman(sigma=6), advise=False)


def test_melitz_in_wiods_goods_is_refused_and_its_remedy_gives_sane_welfare(real_data):
    pytest.importorskip("rdata")

    def wiod(**options):
        return fs.load_dataset("wiod", year=2008, **options)

    world = wiod()
    melitz = {"kind": "melitz", "sigma": 1 + 5 / 1.65}
    models = fs.sector_models(world, kind="ek", theta=5, sectors=dict.fromkeys(WIOD_GOODS, melitz))
    case = {"world": world, "model": models, "shocks": fs.Tariff(value=0.4, importer="USA")}
    message = refusal_of(**case)
    assert "baseline is unstable" in message
    case = following(remedies_in(message)[0], wiod, **case)
    assert fs.solve(**case).countries.welfare.between(0.9, 1.02).all()
    small = fs.solve(**case | {"shocks": fs.Tariff(value=0.01, importer="USA")})
    assert small.countries.welfare.between(0.995, 1.005).all()


def test_random_worlds_are_stable_or_have_remedies_that_are():
    """benchmarks/free_entry.py runs 200, with the full search for remedies."""
    remedies = [check_case(seed)[1] for seed in range(24)]
    assert 6 <= remedies.count(0) <= 18
