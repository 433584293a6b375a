"""The results by country that comparisons and sensitivity runs keep of each equilibrium."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.economy.accounts import read_accounts
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.tables import SHOWN

OUTCOMES = ("welfare", "real_wage", "equivalent_variation", "exports", "imports")
WORLD = ""  # as in every table, a key that does not apply is empty


def outcomes(equilibrium: Equilibrium) -> Floats:
    """[country, outcome], with the world last. Its welfare is the sum of countries' in money."""
    world, countries = equilibrium.world, equilibrium.countries
    foreign = ~np.eye(len(world.countries), dtype=bool)
    before, after = (
        f.sum(axis=0) * foreign for f in (world.flows, equilibrium.counterfactual.flows)
    )
    own = countries[list(OUTCOMES[:3])].to_numpy()
    exports, imports = (ratio(after.sum(axis=side), before.sum(axis=side)) for side in (0, 1))
    gained, trade = own[:, 2].sum(), ratio(after.sum(), before.sum())
    spent = read_accounts(world).final.sum()
    everyone = np.array([1 + gained / spent, np.nan, gained, trade, trade])
    return np.vstack([np.column_stack([own, exports, imports]), everyone])


def outcome_table(
    key: str, cases: Sequence[object], countries: Sequence[str], values: Floats
) -> pd.DataFrame:
    """From [case, country, outcome]."""
    index = pd.MultiIndex.from_product([cases, [*countries, WORLD]], names=[key, "country"])
    return pd.DataFrame(values.reshape(len(index), -1), index, list(OUTCOMES)).reset_index()


def percent_text(ratios: pd.DataFrame, trade: Sequence[float]) -> str:
    """For a summary: welfare by country, with the world last, and then the world's trade."""
    countries, everyone = ratios.iloc[:-1], ratios.iloc[-1]
    ranked = countries.sort_values(ratios.columns[0], ascending=False)
    hidden = len(ranked) - SHOWN
    if hidden > 0:
        ranked = pd.concat([ranked.head(SHOWN // 2), ranked.tail(SHOWN // 2)])
    totals = pd.DataFrame(
        [everyone.to_numpy(), trade], ["(world)", "(world trade)"], ratios.columns
    )
    changes = (100 * (pd.concat([ranked, totals]) - 1)).round(3).add(0.0)
    changes = changes.rename_axis(index=None, columns="welfare, % change")
    text: str = changes.to_string(float_format="{:+.3f}".format)
    return text + (f"\n{hidden} countries in the middle are not shown." if hidden > 0 else "")
