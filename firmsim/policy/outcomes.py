"""The results by country that comparisons and sensitivity runs keep of each equilibrium."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.economy.accounts import read_accounts
from firmsim.equilibrium.productivity import link_productivity
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.tables import SHOWN

OUTCOMES = ("welfare", "real_wage", "equivalent_variation", "exports", "imports", "real_exports")
WORLD = ""  # as in every table, a key that does not apply is empty


def outcomes(equilibrium: Equilibrium) -> Floats:
    """[country, outcome], with the world last. Its welfare is the sum of countries' in money."""
    world = equilibrium.world
    countries = equilibrium.countries
    foreign = ~np.eye(len(world.countries), dtype=bool)
    trade_before = world.flows.sum(axis=0) * foreign  # [market, source]
    trade_after = equilibrium.counterfactual.flows.sum(axis=0) * foreign
    links = link_productivity(world, equilibrium.models, equilibrium.counterfactual)
    # Sectors have no common unit, so each industry's real exports are at its baseline unit value.
    exported = (world.flows * foreign).sum(axis=1)  # [sector, source]
    real_exports = np.where(exported > 0, exported * links.output(foreign), 0.0).sum(axis=0)
    by_country = {
        "welfare": countries["welfare"].to_numpy(),
        "real_wage": countries["real_wage"].to_numpy(),
        "equivalent_variation": countries["equivalent_variation"].to_numpy(),
        "exports": ratio(trade_after.sum(axis=0), trade_before.sum(axis=0)),
        "imports": ratio(trade_after.sum(axis=1), trade_before.sum(axis=1)),
        "real_exports": ratio(real_exports, exported.sum(axis=0)),
    }

    world_gain = by_country["equivalent_variation"].sum()
    final_spending = read_accounts(world).final.sum()
    world_trade = ratio(trade_after.sum(), trade_before.sum())
    everyone = {
        "welfare": 1 + world_gain / final_spending,
        "real_wage": np.nan,
        "equivalent_variation": world_gain,
        "exports": world_trade,
        "imports": world_trade,
        "real_exports": ratio(real_exports.sum(), exported.sum()),
    }
    return np.column_stack([np.append(by_country[name], everyone[name]) for name in OUTCOMES])


def outcome_table(
    key: str, cases: Sequence[object], countries: Sequence[str], values: Floats
) -> pd.DataFrame:
    """From [case, country, outcome]."""
    index = pd.MultiIndex.from_product([cases, [*countries, WORLD]], names=[key, "country"])
    rows = values.reshape(len(index), -1)
    return pd.DataFrame(rows, index=index, columns=list(OUTCOMES)).reset_index()


def percent_text(ratios: pd.DataFrame, trade: Sequence[float]) -> str:
    """For a summary: welfare by country, with the world last, and then the world's trade."""
    countries = ratios.iloc[:-1]
    everyone = ratios.iloc[-1]
    ranked = countries.sort_values(ratios.columns[0], ascending=False)
    hidden = len(ranked) - SHOWN
    if hidden > 0:
        ranked = pd.concat([ranked.head(SHOWN // 2), ranked.tail(SHOWN // 2)])
    totals = pd.DataFrame(
        [everyone.to_numpy(), trade], index=["(world)", "(world trade)"], columns=ratios.columns
    )
    changes = 100 * (pd.concat([ranked, totals]) - 1)
    changes = changes.round(3) + 0.0  # adding zero turns −0.000 into +0.000
    changes = changes.rename_axis(index=None, columns="welfare, % change")
    text: str = changes.to_string(float_format="{:+.3f}".format)
    if hidden > 0:
        text += f"\n{hidden} countries in the middle are not shown."
    return text
