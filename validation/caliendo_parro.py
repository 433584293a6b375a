"""Caliendo and Parro (2015): the effects of NAFTA's tariff cuts."""

from collections.abc import Iterator

import numpy as np

import firmsim as fs
from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.result import Equilibrium
from firmsim.validator.checks import Check, dataset

SOURCE = "Caliendo and Parro (2015), as replications quote them"
MEMBERS = ("Mexico", "Canada", "USA")


def first_order_welfare(eq: Equilibrium) -> Floats:
    """The paper's "welfare": terms of trade and volume of trade at baseline weights."""
    old, new = eq.baseline, eq.counterfactual
    cost = new.input_cost[:, None]
    dearer = old.flows * (cost - 1)
    terms = dearer.sum(axis=(0, 1)) - dearer.sum(axis=(0, 2))
    volume = old.tariffs * old.flows * (ratio(new.flows, old.flows, 0.0) - cost)
    revenue = (old.tariffs * old.flows).sum(axis=(0, 2))
    income = eq.factors["baseline_income"].to_numpy() + revenue
    return np.asarray((terms + volume.sum(axis=(0, 2))) / income)


def imports_from_partners(eq: Equilibrium, country: str) -> float:
    flows = eq.flows
    partners = [name for name in MEMBERS if name != country]
    rows = flows[(flows["importer"] == country) & flows["exporter"].isin(partners)]
    return float(rows["counterfactual"].sum() / rows["baseline"].sum())


def checks() -> Iterator[Check]:
    world = dataset("nafta1993")
    cuts = fs.Tariff(file=fs.load_table("nafta1993", "nafta_tariffs"))
    eq = fs.solve(world, fs.sector_models(world, kind="ek"), shocks=cuts, deficits="remove")
    countries, first_order = eq.countries.set_index("country"), first_order_welfare(eq)
    published = zip(MEMBERS, (1.72, 0.32, 0.11), (118, 11, 41), (1.31, -0.06, 0.08), strict=True)
    # Each tolerance is half of the last digit printed.
    for name, wage, imports, welfare in published:
        real_wage = 100 * (countries["real_wage"][name] - 1)
        yield Check(f"{name}: real wage, %", wage, real_wage, 0.005, SOURCE)
        bought = 100 * (imports_from_partners(eq, name) - 1)
        yield Check(f"{name}: imports from NAFTA, %", imports, bought, 0.5, SOURCE)
        yield Check(
            f"{name}: first-order welfare, %",
            welfare,
            100 * first_order[world.country_index(name)],
            0.005,
            SOURCE,
            f"The exact change in real spending is {countries['welfare'][name] - 1:+.3%}.",
        )
