"""What happens to firms: trade margins, and each industry's varieties and productivity."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.baseline import barriers_in, sellers_ratio
from firmsim.equilibrium.productivity import link_productivity
from firmsim.equilibrium.state import State
from firmsim.industries.sectors import industries_of
from firmsim.messages import listed
from firmsim.models.base import Model
from firmsim.models.selection import with_fixed_costs
from firmsim.world import World


@np.errstate(divide="ignore", invalid="ignore")  # a link that closes has no margins
def link_margins(world: World, models: Sequence[Model], state: State) -> dict[str, Floats]:
    """Log changes [sector, market, source]: intensive + extensive + compositional = total.

    These are the margins of Akgul (2015, eq. 3.13), for a shock of any size. Extensive is the
    number of sellers, and intensive the sales of those who sell both before and after.
    """
    total = np.log(np.where(state.flows > 0, ratio(state.flows, world.flows), np.nan))
    sellers = np.where(np.isnan(total), np.nan, sellers_ratio(world, models, state))
    extensive = np.log(sellers)
    intensive = np.empty_like(total)
    industries = industries_of(world, models)
    for k, model in enumerate(models):
        if np.isnan(sellers[k]).all():  # no firms: one national variety sells more or less
            extensive[k] = 0 * total[k]  # NaN where there is no trade
            intensive[k] = total[k]
            continue
        if k in industries:
            share_before, share_after = industries[k].continuing(barriers_in(world, state, k))
        else:
            # Continuing sellers are the best of whichever group is the larger: old sellers or new.
            selling = sellers[k] / state.mass[k]  # N̂/M̂
            share_after = model.top_sales_share(np.minimum(1 / selling, 1))
            share_before = model.top_sales_share(np.minimum(selling, 1))
        intensive[k] = total[k] + np.log(share_after / share_before / state.mass[k])
    return {
        "intensive": intensive,
        "extensive": extensive,
        "compositional": total - intensive - extensive,
        "total": total,
    }


def margins_table(world: World, models: Sequence[Model], state: State) -> pd.DataFrame:
    cutoff = link_productivity(world, models, state).cutoff
    table = world.link_table(**link_margins(world, models, state), cutoff_ratio=cutoff)
    return table[world.flows.ravel() > 0].reset_index(drop=True)


def industries_table(world: World, models: Sequence[Model], state: State) -> pd.DataFrame:
    links = link_productivity(world, models, state)
    sellers = sellers_ratio(world, models, state)
    before = np.array([model.varieties(world, k) for k, model in enumerate(models)])
    after = np.where(before > 0, before * sellers, 0.0)
    for k, industry in industries_of(world, models).items():  # whose links can open
        before[k] = industry.answer(industry.unchanged).sellers
        after[k] = industry.answer(barriers_in(world, state, k)).sellers * state.mass[k]
    foreign = ~np.eye(len(world.countries), dtype=bool)
    produces = world.sales > 0
    has_firms = ~np.isnan(sellers).all(axis=1)
    spending = ratio(state.spending, world.spending)
    # Spending over what it buys. This is P̂ itself, except where markups vary.
    price_index = spending * (state.price / spending) ** models[0].welfare_elasticity
    columns = {
        "sales": ratio(state.flows.sum(axis=1), world.sales),
        "price_index": price_index,
        "input_cost": np.where(produces, state.input_cost, np.nan),
        "entrants": np.where(has_firms, state.mass, np.nan),
        "domestic_cutoff": links.cutoff.diagonal(axis1=1, axis2=2),
        "domestic_productivity": links.change.diagonal(axis1=1, axis2=2),
        "domestic_varieties": sellers.diagonal(axis1=1, axis2=2),
        "imported_varieties": ratio((after * foreign).sum(axis=2), (before * foreign).sum(axis=2)),
        "total_varieties": ratio(after.sum(axis=2), before.sum(axis=2)),
        "exported_varieties": ratio((after * foreign).sum(axis=1), (before * foreign).sum(axis=1)),
        "export_productivity": links.mean(foreign),
        "industry_productivity": links.mean(),
        "export_productivity_within": links.mean_within(foreign),
        "industry_productivity_within": links.mean_within(),
        "real_exports": links.output(foreign),
    }
    index = pd.MultiIndex.from_product(
        [world.countries, world.sectors], names=["country", "sector"]
    )
    return pd.DataFrame({name: v.T.ravel() for name, v in columns.items()}, index).reset_index()


def shortage_note(world: World, models: Sequence[Model], state: State) -> list[str]:
    """A note if the closed forms need more sellers on some link than its source has firms."""
    selecting = {
        k: model for k, model in with_fixed_costs(models).items() if model.distribution is None
    }
    if not selecting:
        return []
    changes = sellers_ratio(world, models, state)
    links = []
    most = 1.0
    for k, model in selecting.items():
        sellers, potential = model.seller_counts(world, k)
        # The fraction of firms that sell, at the baseline or after the shock if that is more.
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
        "there. A lower home_sellers_share avoids that and changes no analytic result; "
        'distribution = "pareto" gives it a true minimum.'
    ]
