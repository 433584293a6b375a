"""The rate at which each channel adds to welfare at one point. docs/welfare.md derives it.

The steps are those of its derivation. A dot is a log rate of change along the path, and `f` is a
link's flow. Each term is kept as `f` times a rate, which stays finite as an industry closes.
"""

from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.baseline import log_fixed_cost
from firmsim.equilibrium.economy.calibration import border_payments
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.path import Path

CHANNELS = (
    "terms_of_trade",
    "allocative",
    "technology",
    "variety",
    "productivity",
    "scale",
    "deficit",
)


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

    @classmethod
    def at(cls, point: Point) -> "Motion":
        return cls(
            unit_flow=np.log(np.maximum(point.unit_flows, 1e-300)),
            mass=point.mass[:, None],
            bundle=point.costs.bundle[:, None],
            entry_cost=point.entry_cost[:, None],
            fixed_cost=log_fixed_cost(point),
            access_price=point.access_price[:, None],
        )


def money_rates(path: Path, point: Point, rate: Motion) -> Floats:
    """[channel, country]: current money for each unit of the path."""
    structure = path.economy.structure
    now = point.problem.conditions
    epsilon = structure.epsilon[..., None]
    eta = structure.eta[..., None]
    access = structure.access[..., None]
    profit = structure.profit[..., None]
    flow = point.flows
    tariff = np.expm1(now.tariff)
    # The path is a straight line of length 1, so a shock's log is also its rate.
    shock = path.end
    efficiency = shock.productivity[:, None]  # ż

    # Step 3: sellers, and the factory price of their average variety, v = c / (z φ̃).
    firms = point.unit_flows * rate.mass  # f Ṁ
    has_cutoff = eta > 0
    selection = has_cutoff * flow * (rate.fixed_cost - rate.unit_flow) / epsilon  # f d ln φ̃
    sellers = firms - epsilon * selection  # f Ṅ
    price = flow * (rate.bundle - efficiency) - selection  # f v̇

    # Step 4: the quantity that arrives, which is what a tariff taxes.
    delivered = firms + flow * (rate.unit_flow - shock.iceberg) - price  # f (ḟ − v̇ − τ̇)

    # Step 5: output per seller and per firm. A free entrant's sales move with the price of entry.
    sales_per_firm = np.where(structure.free_entry[..., None], rate.entry_cost, rate.unit_flow)
    output_per_seller = rate.fixed_cost - rate.bundle  # Ḟ − ċ
    output_per_firm = sales_per_firm - rate.bundle  # ḟ − Ṁ − ċ

    terms_of_trade, world_price = _terms_of_trade(point, price, rate)
    saved_by_sellers = _over_sales(flow * (efficiency - access * shock.fixed_cost))
    borrowed = shock.deficit - path.economy.conditions.deficit
    channels = {
        "terms_of_trade": terms_of_trade,
        "allocative": _over_purchases(tariff * delivered),
        "technology": saved_by_sellers - _over_purchases(flow * shock.iceberg),
        # T f Ṅ / (σ−1), where 1/(σ−1) = (1+η)/ε.
        "variety": _over_purchases((1 + tariff) * sellers * (1 + eta) / epsilon),
        "productivity": _over_sales(selection),
        "scale": _over_sales(flow * (access * output_per_seller + profit * output_per_firm)),
        "deficit": borrowed - now.deficit * world_price,  # dD − D Ḡ
    }
    return np.array([channels[name] for name in CHANNELS])


def _over_purchases(links: Floats) -> Floats:
    return np.asarray(links.sum(axis=(0, 2)))


def _over_sales(links: Floats) -> Floats:
    return np.asarray(links.sum(axis=(0, 1)))


def _terms_of_trade(point: Point, price: Floats, rate: Motion) -> tuple[Floats, Floats]:
    """Export less import prices, each against the price of world trade, and that price's rate.

    Measured so, neither this channel nor the deficit's depends on the numeraire.
    """
    economy = point.problem.economy
    # A market that is paid for access exports that service, at the price of its factors.
    fees = economy.structure.destination_share[..., None] * point.flows * rate.access_price
    dearer = (price - fees).sum(axis=0) * economy.foreign
    payments = border_payments(point.flows, economy.structure)
    blocs = economy.blocs
    world_price = ratio(blocs @ dearer.sum(axis=0), blocs @ payments.sum(axis=0), 0.0)  # Ḡ
    relative = dearer - payments * world_price  # f (v̇ − Ḡ), [market, source]
    return relative.sum(axis=0) - relative.sum(axis=1), world_price


def log_welfare_per_money(point: Point) -> Floats:
    """Step 6: one over the money that a unit of log welfare costs at this point."""
    economy = point.problem.economy
    price, _, _, budget = economy.split(point.unknowns)
    tastes = economy.preferences
    money = tastes.price_of_utility(price) * tastes.real_spending(price, budget)
    return economy.structure.welfare_elasticity / money
