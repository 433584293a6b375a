"""Caliendo and Parro (2015): the effects of NAFTA's tariff cuts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import firmsim as fs
from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.result import Equilibrium
from firmsim.validator.checks import Check, dataset

SOURCE = "Caliendo and Parro (2015), as replications quote them"


class Effects(NamedTuple):
    """Percent changes."""

    real_wage: float
    imports: float  # from the other members
    welfare: float


MEMBERS = {
    "Mexico": Effects(real_wage=1.72, imports=118, welfare=1.31),
    "Canada": Effects(real_wage=0.32, imports=11, welfare=-0.06),
    "USA": Effects(real_wage=0.11, imports=41, welfare=0.08),
}


def first_order_welfare(eq: Equilibrium) -> Floats:
    """The paper's "welfare": terms of trade and volume of trade at baseline weights."""
    old = eq.baseline
    new = eq.counterfactual
    cost_change = new.input_cost[:, None]
    dearer = old.flows * (cost_change - 1)  # [sector, market, source]
    dearer_exports = dearer.sum(axis=(0, 1))
    dearer_imports = dearer.sum(axis=(0, 2))
    terms_of_trade = dearer_exports - dearer_imports

    duties = old.tariffs * old.flows
    real_growth = ratio(new.flows, old.flows, 0.0) - cost_change
    volume_of_trade = (duties * real_growth).sum(axis=(0, 2))

    income = eq.factors["baseline_income"].to_numpy() + duties.sum(axis=(0, 2))
    return np.asarray((terms_of_trade + volume_of_trade) / income)


def imports_from_partners(eq: Equilibrium, country: str) -> float:
    flows = eq.flows
    partners = [name for name in MEMBERS if name != country]
    rows = flows[(flows["importer"] == country) & flows["exporter"].isin(partners)]
    return float(rows["counterfactual"].sum() / rows["baseline"].sum())


def checks() -> Iterator[Check]:
    world = dataset("nafta1993")
    cuts = fs.Tariff(file=fs.load_table("nafta1993", "nafta_tariffs"))
    eq = fs.solve(world, fs.sector_models(world, kind="ek"), shocks=cuts, deficits="remove")
    countries = eq.countries.set_index("country")
    first_order = first_order_welfare(eq)
    # Each tolerance is half of the last digit printed.
    for name, published in MEMBERS.items():
        real_wage = 100 * (countries["real_wage"][name] - 1)
        yield Check(
            f"{name}: real wage, %",
            published=published.real_wage,
            ours=real_wage,
            tolerance=0.005,
            source=SOURCE,
        )
        bought = 100 * (imports_from_partners(eq, name) - 1)
        yield Check(
            f"{name}: imports from NAFTA, %",
            published=published.imports,
            ours=bought,
            tolerance=0.5,
            source=SOURCE,
        )
        yield Check(
            f"{name}: first-order welfare, %",
            published=published.welfare,
            ours=100 * first_order[world.country_index(name)],
            tolerance=0.005,
            source=SOURCE,
            note=f"The exact change in real spending is {countries['welfare'][name] - 1:+.3%}.",
        )
