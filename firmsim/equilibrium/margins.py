"""What happens to firms, in closed form: cutoffs, varieties, productivity and trade margins."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.baseline import sellers_ratio
from firmsim.equilibrium.economy.structure import Structure
from firmsim.equilibrium.state import State
from firmsim.messages import listed
from firmsim.models.base import Model
from firmsim.models.selection import with_fixed_costs
from firmsim.world import World

if TYPE_CHECKING:
    from firmsim.equilibrium.result import Equilibrium


def link_margins(equilibrium: "Equilibrium") -> dict[str, Floats]:
    """Log changes [sector, market, source]: intensive + extensive + compositional = total."""
    return _margins(equilibrium.world, equilibrium.models, equilibrium.counterfactual)


@np.errstate(divide="ignore", invalid="ignore")  # a link that closes has no margins
def _margins(world: World, models: Sequence[Model], state: State) -> dict[str, Floats]:
    """Extensive is the number of sellers; intensive the sales of those who sell both times."""
    total = np.log(np.where(state.flows > 0, ratio(state.flows, world.flows), np.nan))
    sellers = np.where(np.isnan(total), np.nan, sellers_ratio(world, models, state))
    extensive, intensive = np.log(sellers), np.empty_like(total)
    for k, model in enumerate(models):
        if np.isnan(sellers[k]).all():  # no firms: one national variety sells more or less
            extensive[k], intensive[k] = 0 * total[k], total[k]
            continue
        selling = sellers[k] / state.mass[k]
        after = model.top_sales_share(np.minimum(1 / selling, 1))
        before = model.top_sales_share(np.minimum(selling, 1))
        intensive[k] = total[k] + np.log(after / before / state.mass[k])
    return {
        "intensive": intensive,
        "extensive": extensive,
        "compositional": total - intensive - extensive,
        "total": total,
    }


def _selection(world: World, models: Sequence[Model], state: State) -> tuple[Floats, Floats]:
    """Changes on each link in sellers' average productivity, and in the cutoff if there is one."""
    structure = Structure.of(models)
    scarcity = ratio(state.mass[:, None], sellers_ratio(world, models, state))
    draw = scarcity ** (1 / structure.epsilon[:, :, None])
    has_cutoff = np.array([m.fixed_cost_elasticity > 0 or m.variety_elasticity > 0 for m in models])
    return state.productivity[:, None] * draw, np.where(has_cutoff[:, None, None], draw, np.nan)


def margins_table(world: World, models: Sequence[Model], state: State) -> pd.DataFrame:
    cutoff = _selection(world, models, state)[1]
    table = world.link_table(**_margins(world, models, state), cutoff_ratio=cutoff)
    return table[world.flows.ravel() > 0].reset_index(drop=True)


def industries_table(world: World, models: Sequence[Model], state: State) -> pd.DataFrame:
    average, cutoff = _selection(world, models, state)
    sellers = sellers_ratio(world, models, state)
    before = np.array([model.varieties(world, k) for k, model in enumerate(models)])
    after = np.where(before > 0, before * sellers, 0.0)
    foreign, produces = ~np.eye(len(world.countries), dtype=bool), world.sales > 0
    has_firms = ~np.isnan(sellers).all(axis=1)
    spending = ratio(state.spending, world.spending)
    columns = {
        "sales": ratio(state.flows.sum(axis=1), world.sales),
        "price_index": spending
        * (state.price / spending) ** Structure.of(models).welfare_elasticity,
        "input_cost": np.where(produces, state.input_cost, np.nan),
        "entrants": np.where(has_firms, state.mass, np.nan),
        "domestic_cutoff": cutoff.diagonal(axis1=1, axis2=2),
        "domestic_productivity": average.diagonal(axis1=1, axis2=2),
        "domestic_varieties": sellers.diagonal(axis1=1, axis2=2),
        "imported_varieties": ratio((after * foreign).sum(axis=2), (before * foreign).sum(axis=2)),
        "total_varieties": ratio(after.sum(axis=2), before.sum(axis=2)),
    }
    index = pd.MultiIndex.from_product(
        [world.countries, world.sectors], names=["country", "sector"]
    )
    return pd.DataFrame({name: v.T.ravel() for name, v in columns.items()}, index).reset_index()


def shortage_note(world: World, models: Sequence[Model], state: State) -> list[str]:
    """A note if the closed forms need more sellers on some link than its source has firms."""
    selecting = with_fixed_costs(models)
    changes = sellers_ratio(world, models, state) if selecting else np.empty(0)
    links, most = [], 1.0
    for k, model in selecting.items():
        sellers, potential = model.seller_counts(world, k)
        growth = np.fmax(ratio(changes[k], state.mass[k]), 1)
        needed = ratio(sellers, potential, 0.0) * growth
        most = max(most, needed.max())
        sector = f" ({world.sectors[k]})" if len(models) > 1 else ""
        names = world.countries
        links += [f"{names[i]} to {names[n]}{sector}" for n, i in np.argwhere(needed > 1 + 1e-9)]
    if not links:
        return []
    return [
        f"{listed(links, 3)} would need more sellers than there are potential firms (up to "
        f"{most:.3g} times). The closed forms extend the Pareto distribution below its minimum "
        "there; a lower home_sellers_share avoids that and changes no result."
    ]
