"""Countries, flows and factors as users see them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.equilibrium.baseline import sellers_ratio
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.state import State
from firmsim.models.base import Model
from firmsim.world import World

SHOWN = 12  # countries in a summary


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


def countries(point: Point, state: State) -> pd.DataFrame:
    economy = point.problem.economy
    real = real_spending(point)
    before = economy.preferences.baseline
    prices = cost_of_living(point)
    return pd.DataFrame(
        {
            "country": economy.countries,
            "welfare": real / before,
            "real_wage": state.wage / prices,
            "wage": state.wage,
            "price_index": prices,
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


def percent_changes(table: pd.DataFrame) -> str:
    """The countries table as text: the largest gains and losses if there are many."""
    columns = ["welfare", "real_wage", "wage", "price_index"]
    ranked = table.set_index("country")[columns].sort_values("welfare", ascending=False)
    percent = (100 * (ranked - 1)).round(3) + 0.0  # adding zero turns −0.0 into 0.0
    percent = percent.rename_axis(index=None, columns="% change")
    text: str = percent.to_string(max_rows=SHOWN, float_format="{:+.3f}".format)
    return text


def gains_range(table: pd.DataFrame) -> str:
    known = table.dropna(subset="gains").sort_values("gains")
    if known.empty:
        return "Gains from trade: no country's autarky could be solved."
    ends = [f"{row.gains:.2%} ({row.country})" for row in known.iloc[[0, -1]].itertuples()]
    return f"Gains from trade: {ends[0]} to {ends[1]} of real income."
