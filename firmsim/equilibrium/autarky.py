"""Gains from trade: each country's equilibrium with no trade at all."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.faults import NoEquilibrium
from firmsim.equilibrium.economy.labels import listed_cells
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.newton import Effort
from firmsim.equilibrium.solver.path import Path
from firmsim.equilibrium.solver.stability import instability
from firmsim.equilibrium.tables import real_spending
from firmsim.errors import ConvergenceError, InputError
from firmsim.messages import listed, warn


def gains_table(baseline: Point, solved: Point, unstable: str) -> tuple[pd.DataFrame, list[str]]:
    """The table, and caveats on the countries that have no autarky equilibrium.

    `solved` is the same baseline in changes from the data, where its closed industries still exist.
    """
    economy = baseline.problem.economy
    home = economy.shares.diagonal(axis1=1, axis2=2)
    real_income = np.full(len(economy.countries), np.nan)  # in autarky, at baseline prices
    real_wage = np.full(len(economy.countries), np.nan)
    destitute = []
    unsolved = []
    doubtful = []
    for i, name in enumerate(economy.countries):
        start = economy
        prices: Floats = np.zeros_like(economy.spending)
        if solved.problem.entry.closed[:, i].any():  # autarky would open them again
            start, prices = _from_the_data(solved, economy)
        lacking = (start.spending[:, i] > 0) & (start.shares[:, i, i] == 0)
        if _essential(start, i, lacking):
            real_income[i] = 0
            real_wage[i] = 0
            destitute.append(name)
            continue
        point = None if lacking.any() else _autarky(start, i)
        is_unstable = point is not None and instability(point, Effort()) is not None
        if point is None or (is_unstable and unstable == "refuse"):
            unsolved.append(name)
            continue
        if is_unstable:
            doubtful.append(name)
        real_income[i] = _at_baseline_prices(point, prices[:, i : i + 1])
        wage = point.factor_income.sum() / economy.factors.income[:, i].sum()
        real_wage[i] = wage * real_income[i] / point.final_spending[0]
    table = pd.DataFrame(
        {
            "country": economy.countries,
            "home_share": (home * economy.spending).sum(axis=0) / economy.spending.sum(axis=0),
            "gains": 1 - real_income / baseline.income,
            "welfare": real_income / economy.preferences.baseline,
            "real_wage": real_wage,
        }
    )
    return table, _caveats(destitute, unsolved, doubtful)


def _from_the_data(solved: Point, baseline: Economy) -> tuple[Economy, Floats]:
    """The data's economy with the baseline's tastes, and the baseline's log prices in it."""
    data = solved.problem.economy
    prices = data.split(solved.unknowns).price
    subsistence = baseline.preferences.subsistence / np.exp(prices)
    return replace(data, preferences=replace(baseline.preferences, subsistence=subsistence)), prices


def _at_baseline_prices(autarky: Point, prices: Floats) -> float:
    """Real spending, where the baseline's log `prices` are not those that `autarky` starts from."""
    economy = autarky.problem.economy
    tastes = replace(
        economy.preferences, subsistence=economy.preferences.subsistence * np.exp(prices)
    )
    unknowns = autarky.unknowns.copy()
    economy.split(unknowns).price[:] -= prices
    problem = replace(autarky.problem, economy=replace(economy, preferences=tastes))
    return float(real_spending(replace(autarky, problem=problem, unknowns=unknowns))[0])


def _caveats(destitute: list[str], unsolved: list[str], doubtful: list[str]) -> list[str]:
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
    if doubtful:
        caveats.append(
            f"Autarky is unstable for {listed(doubtful)}, so the gains from trade can have the "
            'wrong sign. They are returned because unstable = "allow".'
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
        return Path.to(alone, conditions, "autarky").solve(Effort(limit=0.03))
    except ConvergenceError:
        return None


def all_in_autarky(economy: Economy, unstable: str) -> Point:
    """Every country's autarky as one equilibrium, each with its own numeraire."""
    at_home = economy.shares.diagonal(axis1=1, axis2=2) > 0
    lacking = (economy.spending > 0) & ~at_home
    if (closed := lacking & economy.closed_before).any():
        raise InputError(
            f"{listed_cells(closed, economy.sectors, economy.countries)} closed as the baseline "
            "was solved, and has no firms to draw for autarky. Leave autarky out."
        )
    if lacking.any():
        raise InputError(
            "There would be no goods in autarky for "
            f"{listed_cells(lacking, economy.sectors, economy.countries)}. Add home sales to the "
            "flows, or aggregate sectors."
        )
    now = economy.conditions
    shut = replace(now.without_deficits(), iceberg=np.where(economy.foreign, np.inf, now.iceberg))
    apart = replace(economy, sales=economy.sales * at_home, blocs=~economy.foreign, conditions=shut)
    try:
        point = Path.to(apart, shut, "autarky").solve(Effort())
    except NoEquilibrium as error:
        raise ConvergenceError(f"{error} Leave autarky out.") from None
    if fault := instability(point, Effort()):
        text = f"Autarky is unstable, so the gains can have the wrong sign: {fault.text}."
        if unstable == "refuse":
            raise ConvergenceError(f'{text} Leave autarky out, or set unstable = "allow".')
        warn(text)
    return point
