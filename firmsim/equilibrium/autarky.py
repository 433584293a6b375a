"""Gains from trade: each country's equilibrium with no trade at all."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.labels import listed_cells
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.newton import Effort
from firmsim.equilibrium.solver.path import Path
from firmsim.equilibrium.solver.stability import instability
from firmsim.equilibrium.tables import cost_of_living, real_spending
from firmsim.errors import ConvergenceError, InputError
from firmsim.messages import listed


def gains_table(baseline: Point) -> tuple[pd.DataFrame, list[str]]:
    """The table, and caveats on the countries that have no autarky equilibrium."""
    economy = baseline.problem.economy
    home = economy.shares.diagonal(axis1=1, axis2=2)
    real_income = np.full(len(economy.countries), np.nan)  # in autarky, at baseline prices
    real_wage = np.full(len(economy.countries), np.nan)
    destitute = []
    unsolved = []
    for i, name in enumerate(economy.countries):
        lacking = (economy.spending[:, i] > 0) & (home[:, i] == 0)
        if _essential(economy, i, lacking):
            real_income[i] = 0
            real_wage[i] = 0
            destitute.append(name)
        elif lacking.any() or (point := _autarky(economy, i)) is None:
            unsolved.append(name)
        else:
            wage = point.factor_income.sum() / economy.factors.income[:, i].sum()
            real_income[i] = real_spending(point)[0]
            real_wage[i] = wage / cost_of_living(point)[0]
    table = pd.DataFrame(
        {
            "country": economy.countries,
            "home_share": (home * economy.spending).sum(axis=0) / economy.spending.sum(axis=0),
            "gains": 1 - real_income / baseline.income,
            "welfare": real_income / economy.preferences.baseline,
            "real_wage": real_wage,
        }
    )
    return table, _caveats(destitute, unsolved)


def _caveats(destitute: list[str], unsolved: list[str]) -> list[str]:
    remedy = "Aggregating sectors may avoid this."
    caveats = []
    if destitute:
        caveats.append(
            f"The gains from trade are 100% for {listed(destitute)}: a sector that cannot be done "
            f"without has no home sales. {remedy}"
        )
    if unsolved:
        caveats.append(
            f"The gains from trade are left empty for {listed(unsolved)}: no stable equilibrium "
            "was found in autarky, where subsistence may be out of reach, a specific factor idle, "
            f"or entry explosive. {remedy}"
        )
    return caveats


def _essential(economy: Economy, i: int, lacking: Bools) -> bool:
    """Whether households need a good with no home supply, directly or through inputs."""
    technology = economy.technology
    uses = technology.baseline.input_mix[:, :, i] > 0
    # With an elasticity above 1, an industry can do without any one input.
    needs = uses & ((technology.top <= 1) & (technology.inputs <= 1))[:, None]
    for _ in economy.sectors:  # no chain of inputs is longer
        lacking = lacking | (needs & lacking).any(axis=1)
    return bool(economy.preferences.discretionary[lacking, i].any())


def _autarky(economy: Economy, i: int) -> Point | None:
    """Cut one country out. Its home shares no longer sum to 1, which raises its prices."""
    one = slice(i, i + 1)

    def sliced(whole: Any, names: list[str] | None = None) -> Any:
        names = names or [field.name for field in fields(whole)]
        return replace(whole, **{name: getattr(whole, name)[..., one] for name in names})

    def link(array: np.ndarray) -> np.ndarray:
        return array[:, one, one]

    now = economy.conditions
    shares = link(economy.shares)
    conditions = Conditions(
        iceberg=link(now.iceberg),
        tariff=link(now.tariff),
        fixed_cost=link(now.fixed_cost),
        productivity=now.productivity[:, one],
        deficit=np.zeros(1),
        net_imports=np.zeros_like(now.net_imports[:, one]),
    )
    alone = replace(
        economy,
        countries=economy.countries[one],
        structure=economy.structure.alone(i),
        technology=replace(economy.technology, baseline=sliced(economy.technology.baseline)),
        preferences=sliced(economy.preferences),
        factors=sliced(economy.factors, ["income", "access_mix"]),
        shares=shares,
        can_trade=shares > 0,
        spending=economy.spending[:, one],
        sales=economy.sales[:, one] * (shares[:, 0] > 0),
        blocs=np.ones((1, 1), dtype=bool),
        conditions=conditions,
    )
    try:
        point = Path.to(alone, conditions, "autarky").solve(Effort(limit=0.03))
    except ConvergenceError:
        return None
    return None if instability(point, "autarky") else point


def all_in_autarky(economy: Economy) -> Point:
    """Every country's autarky as one equilibrium, each with its own numeraire."""
    at_home = economy.shares.diagonal(axis1=1, axis2=2) > 0
    lacking = (economy.spending > 0) & ~at_home
    if lacking.any():
        raise InputError(
            "There would be no goods in autarky for "
            f"{listed_cells(lacking, economy.sectors, economy.countries)}. Add home sales to the "
            "flows, or aggregate sectors."
        )
    now = economy.conditions
    shut = replace(now.without_deficits(), iceberg=np.where(economy.foreign, np.inf, now.iceberg))
    apart = replace(economy, sales=economy.sales * at_home, blocs=~economy.foreign, conditions=shut)
    return Path.to(apart, shut, "autarky").solve(Effort())
