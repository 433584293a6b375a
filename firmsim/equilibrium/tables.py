"""Countries, flows and factors as users see them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.equilibrium.baseline import is_cut_off, sellers_ratio
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.state import State
from firmsim.models.base import Model
from firmsim.world import World

SHOWN = 12  # countries in a summary
SHOWN_SECTORS = 3


def real_spending(point: Point) -> Floats:
    """Utility in money: what it would cost at baseline prices."""
    economy = point.problem.economy
    price, _, _, budget = economy.split(point.unknowns)
    real = economy.preferences.real_spending(price, budget)
    before = economy.preferences.baseline
    return np.asarray(before * (real / before) ** economy.structure.welfare_elasticity)


def cost_of_living(point: Point) -> Floats:
    """The change in spending over the change in welfare."""
    return point.final_spending / real_spending(point)


def countries(baseline: Point, point: Point, state: State) -> pd.DataFrame:
    economy = point.problem.economy
    real = real_spending(point)
    before = economy.preferences.baseline
    prices = cost_of_living(point)
    nominal = np.nan if is_cut_off(baseline, point) else 1.0
    return pd.DataFrame(
        {
            "country": economy.countries,
            "welfare": real / before,
            "real_wage": state.wage / prices,
            "wage": state.wage * nominal,
            "price_index": prices * nominal,
            "equivalent_variation": real - before,
        }
    )


def flows(world: World, models: Sequence[Model], state: State) -> pd.DataFrame:
    return world.link_table(
        baseline=world.flows,
        counterfactual=state.flows,
        sellers_ratio=sellers_ratio(world, models, state),
    )


def factors(point: Point) -> pd.DataFrame:
    economy = point.problem.economy
    country, market = np.nonzero(economy.factors.income.T)
    price = np.exp(economy.split(point.unknowns).wage[market, country])
    labels = [economy.factors.labels[m] for m in market]
    return pd.DataFrame(
        {
            "country": [economy.countries[i] for i in country],
            "factor": [factor for factor, _ in labels],
            "sector": [sector or "" for _, sector in labels],
            "baseline_income": economy.factors.income[market, country],
            "price": price,
            "real_price": price / cost_of_living(point)[country],
        }
    )


def percent_changes(table: pd.DataFrame, shocks: Sequence[Shock]) -> str:
    """The countries table as text. Of many: the largest gains and losses, and those shocked."""
    columns = ["welfare", "real_wage", "wage", "price_index"]
    ranked = table.set_index("country")[columns].sort_values("welfare", ascending=False)
    percent = (100 * (ranked - 1)).round(3) + 0.0  # adding zero turns −0.0 into 0.0
    percent = percent.rename_axis(index=None, columns="% change")
    cells = percent.map(lambda change: "NaN" if np.isnan(change) else f"{change:+.3f}")
    shown = cells.index.isin(_singled_out(shocks))
    shown[: SHOWN // 2] = True
    shown[-SHOWN // 2 :] = True
    starts_gap = ~shown & np.roll(shown, 1)
    cells.loc[starts_gap] = "..."
    cells = cells.rename(index=dict.fromkeys(cells.index[starts_gap], "..."))
    text: str = cells[shown | starts_gap].to_string()
    return text


def _singled_out(shocks: Sequence[Shock]) -> list[str]:
    """The countries that the shocks name, in each role that names only a few."""
    found: list[str] = []
    for role in ("exporter", "importer", "country"):
        named: set[str] = set()
        for shock in shocks:
            named.update(getattr(shock, role) or ())
            if isinstance(shock.file, pd.DataFrame) and role in shock.file:
                named.update(shock.file[role])
        if len(named) <= SHOWN // 2:
            found += named
    return found


def gains_range(table: pd.DataFrame) -> str:
    known = table.dropna(subset="gains").sort_values("gains")
    if known.empty:
        return "Gains from trade: no country's autarky could be solved."
    ends = [f"{row.gains:.2%} ({row.country})" for row in known.iloc[[0, -1]].itertuples()]
    return f"Gains from trade: {ends[0]} to {ends[1]} of real income."


def productivity_lines(described: Mapping[str, Mapping[str, Any]], *, sectors: int) -> list[str]:
    """A line for each of the first few sectors that have a distribution."""
    lines = []
    for sector, keys in list(described.items())[:SHOWN_SECTORS]:
        numbers = {name: value for name, value in keys.items() if isinstance(value, int | float)}
        mean = numbers.pop("mean_trade_elasticity")
        parts = [keys["distribution"], *(f"{name} {value:.5g}" for name, value in numbers.items())]
        where = f" in {sector}" if sectors > 1 else ""
        elasticity = f" The mean trade elasticity is {mean:.3g}." if mean > 0 else ""
        lines.append(f"Productivity{where}: {', '.join(parts)}.{elasticity}")
    if len(described) > SHOWN_SECTORS:
        lines.append(f"run.json has those of the other {len(described) - SHOWN_SECTORS} sectors.")
    return lines
