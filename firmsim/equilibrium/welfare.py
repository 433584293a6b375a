"""The rate at which each channel adds to welfare at one point. docs/methods/welfare.md derives it.

The steps are those of its derivation. A dot is a log rate of change along the path, and `f` is a
link's flow. Each term is kept as `f` times a rate, which stays finite as an industry closes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.baseline import calibrated_industries, log_fixed_cost
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.path import Path

# The links on which each channel arises. Output per firm belongs to no one market.
PARTS = {
    "terms_of_trade": ("exports", "imports"),
    "allocative": ("home", "imports"),
    "technology": ("home", "exports", "imports"),
    "variety": ("home", "imports"),
    "productivity": ("home", "exports"),
    "scale": ("",),
}


class Term(NamedTuple):
    """One of the terms that add up to a country's welfare. A key that does not apply is empty."""

    channel: str
    part: str
    sector: str


def terms(sectors: Sequence[str]) -> list[Term]:
    """The rows of `money_rates`."""
    parts = [(channel, part) for channel, own in PARTS.items() for part in own]
    by_sector = [Term(channel, part, sector) for channel, part in parts for sector in sectors]
    return [*by_sector, Term("deficit", "", "")]


class Motion(NamedTuple):
    """What moves along the path, or its rate of change. All broadcast to [sector, market, source].

    The mass of firms is a level, since its log has no limit as an industry closes.
    """

    unit_flow: Floats  # ln(f / M̂)
    mass: Floats  # M̂
    bundle: Floats  # ln ĉ
    entry_cost: Floats  # the log change in the price of entry
    fixed_cost: Floats  # ln F̂
    access_price: Floats  # the log change in the price of the market's factors
    price_index: Floats  # ln P̂
    spending: Floats  # ln X′
    # Each [sector with an `Industry`, market, source], over M̂. They are levels, as links can close.
    industry_flow: Floats
    industry_profit: Floats
    industry_sellers: Floats

    @classmethod
    def at(cls, point: Point) -> "Motion":
        economy = point.problem.economy
        flows = point.unit_flows[economy.has_industry[:, 0]]
        answers = point.answers.values()
        return cls(
            unit_flow=np.log(np.maximum(point.unit_flows, 1e-300)),
            mass=point.mass[:, None],
            bundle=point.costs.bundle[:, None],
            entry_cost=point.entry_cost[:, None],
            fixed_cost=log_fixed_cost(point),
            access_price=point.access_price[:, None],
            price_index=economy.split(point.unknowns).price[..., None],
            spending=np.log(np.maximum(point.spending, 1e-300))[..., None],
            industry_flow=flows,
            industry_profit=flows * np.reshape([each.profit for each in answers], flows.shape),
            industry_sellers=np.reshape([each.sellers for each in answers], flows.shape),
        )


class _Firms(NamedTuple):
    """What a link's firms do along the path. Each is the flow `f` times a rate."""

    per_firm: Floats  # f (ḟ − Ṁ)
    selection: Floats  # f d ln φ̃
    variety: Floats  # f Ṅ / (σ−1)
    markup: Floats  # f times the rise in Bertrand markups
    profit: Floats  # p f (ṗ + ḟ − Ṁ): the rise in each firm's profit


def _closed_form_firms(point: Point, rate: Motion) -> _Firms:
    """Step 3 under the Pareto and the Fréchet, where Ṅ = ḟ − Ḟ and d ln φ̃ = (Ṁ − Ṅ)/θ."""
    structure = point.problem.economy.structure
    epsilon = structure.epsilon[..., None]
    eta = structure.eta[..., None]
    per_firm = point.flows * rate.unit_flow
    has_cutoff = eta > 0
    selection = has_cutoff * (point.flows * rate.fixed_cost - per_firm) / epsilon
    sellers = point.unit_flows * rate.mass - epsilon * selection  # f Ṅ
    return _Firms(
        per_firm=per_firm,
        selection=selection,
        variety=sellers * (1 + eta) / epsilon,  # 1/(σ−1) = (1+η)/ε
        markup=np.zeros_like(per_firm),
        profit=structure.profit[:, None] * per_firm,
    )


def _firms(path: Path, point: Point, rate: Motion) -> _Firms:
    """Step 3 in every sector. An `Industry`'s rates come from its own answers along the path."""
    firms = _closed_form_firms(point, rate)
    shock = path.end
    tariff = shock.tariff - path.economy.conditions.tariff  # Ṫ
    cost = rate.bundle - shock.productivity[:, None] + shock.iceberg + tariff
    for row, (k, industry) in enumerate(calibrated_industries(path.economy).items()):
        flow = point.flows[k]
        mass = point.mass[k]
        per_firm = mass * rate.industry_flow[row]
        firms.per_firm[k] = per_firm
        firms.profit[k] = mass * rate.industry_profit[row]
        if industry.selects:
            power = industry.sigma - 1
            mean_sales = ratio(flow, point.answers[k].sellers, 0.0)
            more_sellers = mean_sales * rate.industry_sellers[row]  # f (Ṅ − Ṁ)
            # CES demand: f = N X (v τ T / P)^(1−σ) / T, of which the rest is the change in φ̃.
            one_firm = rate.spending[k] - tariff[k] - power * (cost[k] - rate.price_index[k])
            firms.selection[k] = (per_firm - more_sellers - flow * one_firm) / power
            firms.variety[k] = (point.unit_flows[k] * rate.mass[k] + more_sellers) / power
        else:
            # Whatever costs leave unexplained in a market's prices is a change in its markups.
            from_costs = (point.shares[k] * cost[k]).sum(axis=1, keepdims=True)
            firms.markup[k] = flow * (rate.price_index[k] - from_costs)
    return firms


def money_rates(path: Path, point: Point, rate: Motion) -> Floats:
    """[term, country]: current money for each unit of the path."""
    structure = path.economy.structure
    now = point.problem.conditions
    access = structure.link_access.copy()
    profit = np.broadcast_to(structure.profit[:, None], access.shape).copy()
    for k, answer in point.answers.items():
        access[k] = answer.access
        profit[k] = answer.profit
    flow = point.flows
    tariff = np.expm1(now.tariff)
    # The path is a straight line of length 1, so a shock's log is also its rate.
    shock = path.end
    efficiency = shock.productivity[:, None]  # ż

    # Step 3: sellers, and the factory price of their average variety, v = c / (z φ̃).
    firms = _firms(path, point, rate)
    price = flow * (rate.bundle - efficiency) - firms.selection + firms.markup  # f v̇

    # Step 4: the quantity that arrives, which is what a tariff taxes.
    sales = point.unit_flows * rate.mass + firms.per_firm  # f ḟ
    delivered = sales - flow * shock.iceberg - price  # f (ḟ − v̇ − τ̇)

    # Step 5: output per seller and per firm. A free entrant's profit moves with the price of entry.
    breaks_even = profit * flow * rate.entry_cost
    profit_per_firm = np.where(structure.free_entry[..., None], breaks_even, firms.profit)
    per_seller = access * flow * (rate.fixed_cost - rate.bundle)  # a f (Ḟ − ċ)
    per_firm = profit_per_firm - profit * flow * rate.bundle - firms.markup

    dearer, world_price = _terms_of_trade(point, price, rate)
    saved_by_sellers = flow * (efficiency - access * shock.fixed_cost)
    saved_by_buyers = -flow * shock.iceberg
    taxed = tariff * delivered
    variety = (1 + tariff) * firms.variety
    by_sector = {
        ("terms_of_trade", "exports"): _over_exports(dearer),
        ("terms_of_trade", "imports"): -_over_imports(dearer),
        ("allocative", "home"): _at_home(taxed),
        ("allocative", "imports"): _over_imports(taxed),
        ("technology", "home"): _at_home(saved_by_sellers + saved_by_buyers),
        ("technology", "exports"): _over_exports(saved_by_sellers),
        ("technology", "imports"): _over_imports(saved_by_buyers),
        ("variety", "home"): _at_home(variety),
        ("variety", "imports"): _over_imports(variety),
        ("productivity", "home"): _at_home(firms.selection),
        ("productivity", "exports"): _over_exports(firms.selection),
        ("scale", ""): (per_seller + per_firm).sum(axis=1),
    }
    borrowed = shock.deficit - path.economy.conditions.deficit
    # Net imports are bought at the market's own price index, and the rest of the deficit at Ḡ.
    on_net_imports = (now.net_imports * rate.price_index[..., 0]).sum(axis=0)
    deficit = borrowed - now.trade_deficit * world_price - on_net_imports  # dD − D Ḡ
    rows = [by_sector[channel, part] for channel, parts in PARTS.items() for part in parts]
    return np.vstack([*rows, deficit])


def _at_home(links: Floats) -> Floats:
    return np.asarray(links.diagonal(axis1=1, axis2=2))


def _over_imports(links: Floats) -> Floats:
    return np.asarray(links.sum(axis=2) - _at_home(links))


def _over_exports(links: Floats) -> Floats:
    return np.asarray(links.sum(axis=1) - _at_home(links))


def _terms_of_trade(point: Point, price: Floats, rate: Motion) -> tuple[Floats, Floats]:
    """f (v̇ − Ḡ) on each link that crosses a border, and Ḡ, the rate of the price of world trade.

    Measured so, neither this channel nor the deficit's depends on the numeraire.
    """
    economy = point.problem.economy
    # A market that is paid for access exports that service, at the price of its factors.
    fees = point.fee_share * point.flows * rate.access_price
    dearer = (price - fees) * economy.foreign
    payments = (1 - point.fee_share) * point.flows * economy.foreign
    blocs = economy.blocs
    in_world = (blocs @ dearer.sum(axis=(0, 1)), blocs @ payments.sum(axis=(0, 1)))
    world_price = ratio(*in_world, 0.0)
    return dearer - payments * world_price, world_price


def log_welfare_per_money(point: Point) -> Floats:
    """Step 6: one over the money that a unit of log welfare costs at this point."""
    economy = point.problem.economy
    price, _, _, budget = economy.split(point.unknowns)
    tastes = economy.preferences
    money = tastes.price_of_utility(price) * tastes.real_spending(price, budget)
    return economy.structure.welfare_elasticity / money
