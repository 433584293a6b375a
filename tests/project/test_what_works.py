"""The manual's table of what works with what, cell by cell."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.commands import ROOT
from support.small_worlds import small_world

import firmsim as fs
from firmsim.models.base import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::firmsim.FirmsimWarning")

WORLD = small_world()
CUT = fs.Iceberg(0.95)
MODELS = {
    "armington": fs.Armington(sigma=4),
    "krugman": fs.Krugman(sigma=4),
    "ek": fs.EK(theta=4),
    "bejk": fs.BEJK(theta=4, sigma=3),
    "melitz": fs.Melitz(theta=4.5, sigma=3),
    "ekk": fs.EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=0.8, sigma_eta=0.3, rho=-0.5),
    "log_utility": fs.LogUtility(theta=4),
    "oligopoly": fs.Oligopoly(theta=4.4, sigma=4, products=30, sellers_per_product=30),
}


def with_inputs(model):
    flows = np.concatenate([WORLD.flows, WORLD.flows])
    inputs = np.full((4, 2, 2), 0.1)
    world = fs.World(
        countries=WORLD.countries, sectors=("x", "y"), flows=flows, tariffs=0 * flows, inputs=inputs
    )
    return fs.solve(world, {"x": model, "y": MODELS["armington"]}, shocks=CUT)


def compared(model):
    other = {"armington": "krugman", "log_utility": "ek"}.get(model.kind, "armington")
    return fs.compare_models(WORLD, model, shocks=CUT, kinds=[model.kind, other])


def varied(model):
    name = "theta" if model.kind == "log_utility" else "sigma"
    value = getattr(model, name)
    return fs.sensitivity(WORLD, model, shocks=CUT, grid={name: [value, value + 0.1]}, threads=1)


def simulated(model, **options):
    if model.kind != "oligopoly":
        options["draws"] = 20_000
    return fs.simulate(fs.solve(WORLD, model, shocks=CUT), threads=1, **options)


def one_exporter(model):
    sellers = fs.Sellers(exporter="A", markets=("A", "B", "C"), firms=[1000, 80, 30])
    return fs.simulate(sellers, model, draws=20_000, threads=1)


USES = {
    "`solve`": lambda model: fs.solve(WORLD, model, shocks=CUT),
    "Beside other sectors, with inputs": with_inputs,
    "Welfare by channel": lambda model: fs.solve(WORLD, model, shocks=CUT).welfare,
    "`gains_from_trade`": lambda model: fs.gains_from_trade(WORLD, model),
    "`compare_models`": compared,
    "`size_shock`": lambda model: fs.size_shock(WORLD, model, shocks=CUT, target=fs.Target(1.1)),
    "`sensitivity`": varied,
    "`calibrate_costs`": lambda model: fs.calibrate_costs(WORLD, model),
    "`simulate`, with moments and firm tables": lambda model: simulated(model, home="A"),
    "One exporter's sellers": one_exporter,
    "Finite worlds": lambda model: simulated(model, population="finite", replications=2),
    "`solve_on_firms`": lambda model: fs.solve_on_firms(WORLD, model, draws=20_000, threads=1),
}


def read_table():
    lines = (ROOT / "docs/reference/what-works.md").read_text(encoding="utf-8").splitlines()
    rows = [line.split("|")[1:-1] for line in lines if line.startswith("| ")]
    kinds = [cell.strip(" `") for cell in rows[0][1:]]
    return {
        re.search(r"\[(.*)\]", row[0])[1]: dict(zip(kinds, map(str.strip, row[1:]), strict=True))
        for row in rows[1:]
    }


TABLE = read_table()


def test_the_table_has_every_kind_and_use():
    shipped = {kind for kind, model in KINDS.items() if model.__module__.startswith("firmsim.")}
    assert list(TABLE) == list(USES)
    assert set(TABLE["`solve`"]) == shipped


def outcome(use, model):
    try:
        result = USES[use](model)
    except fs.InputError as error:
        assert model.kind in str(error).lower().replace(" ", "_"), error
        return False
    assert getattr(result, "passed", None) is not False
    return True


@pytest.mark.parametrize("use", USES)
def test_a_cell_works_or_is_refused_by_name(use):
    found = {}
    for kind, model in MODELS.items():
        found[kind] = "Yes" if outcome(use, model) else ""
        takes_one = found[kind] and "distribution" in model.__dataclass_fields__
        if takes_one and outcome(use, replace(model, distribution=fs.Lognormal(sd=0.4))):
            found[kind] = "Any"
    assert found == TABLE[use]
