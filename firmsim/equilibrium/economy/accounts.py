"""The national accounts that a World implies, checked and made fit to calibrate on."""

from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.equilibrium.economy.faults import Cause, Fault, NoRoom
from firmsim.equilibrium.economy.labels import listed_cells
from firmsim.equilibrium.economy.structure import Structure
from firmsim.errors import InputError
from firmsim.industries.oligopoly import StandIn
from firmsim.messages import listed
from firmsim.world import World

# Demand for goods that nobody sells is rounding up to this share of a country's spending.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Accounts:
    flows: Floats  # [sector, market, source]
    inputs: Floats  # [sector, input, country], shares of sales
    final: Floats  # [sector, country], final spending in money
    net_imports: Floats  # [sector, country], outside the flows
    notes: tuple[str, ...]


def read_accounts(world: World) -> Accounts:
    """Flows, input use and final spending, less any market that has sellers and no buyers."""
    flows = np.array(world.flows)
    dropped = np.zeros(flows.shape[:2], dtype=bool)
    net_imports = _net_imports(world)
    while True:  # dropping a market cuts its suppliers' sales, and so their use of inputs
        spending = (flows * (1 + world.tariffs)).sum(axis=2)
        sales = flows.sum(axis=1)
        inputs = _input_shares(world, sales, spending)
        used = np.einsum("ksn,kn->sn", inputs, sales)
        _require_use(world, net_imports, spending - used)
        final = _final_spending(world, spending + net_imports, used)
        unwanted = (spending > 0) & (used + final == 0)
        if not unwanted.any():
            break
        flows[unwanted] = 0
        dropped |= unwanted
    notes = []
    if dropped.any():
        notes.append(
            "No industry uses and no household buys "
            f"{listed_cells(dropped, world.sectors, world.countries)}, so the flows there "
            f"({world.flows[dropped].sum():.3g} in all) are left out."
        )
    return Accounts(
        flows=flows, inputs=inputs, final=final, net_imports=net_imports, notes=tuple(notes)
    )


def _net_imports(world: World) -> Floats:
    """With their rounding spread over them, so that each sector's sum to zero."""
    if world.net_imports is None:
        return np.zeros_like(world.sales)
    given = world.net_imports.T
    no_market = (given != 0) & (world.spending == 0)
    if no_market.any():
        raise InputError(
            f"There are net_imports of {listed_cells(no_market, world.sectors, world.countries)}, "
            "where the flows show no sales, so they have no price. Add the sector's output as a "
            "domestic flow."
        )
    size = np.abs(given)
    excess = given.sum(axis=1, keepdims=True)
    return np.asarray(given - excess * ratio(size, size.sum(axis=1, keepdims=True), 0.0))


def _require_use(world: World, net_imports: Floats, unused: Floats) -> None:
    """`unused` is each market's spending in the flows, less its industries' use of the good."""
    oversold = (net_imports < 0) & (unused + net_imports < -NEGLIGIBLE * world.spending)
    if oversold.any():
        raise InputError(
            f"The net exports of {listed_cells(oversold, world.sectors, world.countries)} exceed "
            "what is left after use as inputs. A domestic flow must include the output that "
            "net_imports sends abroad: check that, and that both tables are in one unit."
        )


def _input_shares(world: World, sales: Floats, spending: Floats) -> Floats:
    if world.inputs is None:
        return np.zeros((len(sales), *sales.shape))
    shares = world.inputs.transpose(2, 1, 0) * (sales > 0)[:, None]
    _require_supply(world, "inputs", np.einsum("ksn,kn->sn", shares, sales), spending)
    return np.ascontiguousarray(shares * (spending > 0))


def _final_spending(world: World, spending: Floats, used: Floats) -> Floats:
    """Each country's spending less its use of inputs, split by the data's shares if it has any."""
    total = (spending - used).sum(axis=0)
    if (total <= 0).any():
        raise InputError(
            f"Nothing is left for final demand in {_countries(world, total <= 0)}: spending is no "
            "more than the use of inputs. Check that flows include domestic sales and that input "
            "shares are shares of sales, or drop the country."
        )
    shares = np.maximum(spending - used, 0) if world.final_demand is None else world.final_demand.T
    _require_supply(world, "final_demand", total * ratio(shares, shares.sum(axis=0), 0.0), spending)
    shares = shares * (spending > 0)
    return np.asarray(total * shares / shares.sum(axis=0))


def _require_supply(world: World, table: str, demand: Floats, spending: Floats) -> None:
    missing = (spending == 0) & (demand > NEGLIGIBLE * spending.sum(axis=0))
    if missing.any():
        raise InputError(
            f"The {table} table buys {listed_cells(missing, world.sectors, world.countries)}, "
            "where the flows show no sales. Add those flows, or set those shares to zero."
        )


def _countries(world: World, mask: Bools) -> str:
    return listed(world.countries[i] for i in np.flatnonzero(mask))


def require_value_added(world: World, inputs: Floats, structure: Structure) -> None:
    """Akgul (2015, section 4.4.1): profits and fixed costs must fit inside value added."""
    room = 1 - inputs.sum(axis=1)
    needed = 1 - structure.baseline.bundles
    short = room < needed - 1e-12
    if not short.any():
        return
    k, i = np.unravel_index(np.argmax(needed - room), room.shape)
    text = (
        "Profits and fixed costs exceed value added for "
        f"{listed_cells(short, world.sectors, world.countries)}. The worst is "
        f"{world.sectors[k]} in {world.countries[i]}: they take {needed[k, i]:.1%} of sales and "
        f"value added is {room[k, i]:.1%}."
    )
    if isinstance(structure.industries.get(int(k)), StandIn):
        text += " An oligopoly's markups fall as sigma and eta rise."
    times = np.where(short, ratio(needed, np.maximum(room, 0), np.inf), 0.0).max(axis=1)
    shortfall = {int(k): float(times[k]) for k in np.flatnonzero(times)}
    raise NoRoom(
        Fault(
            Cause.VALUE_ADDED,
            text,
            sectors=frozenset(shortfall),
            shortfall=shortfall,
            claimed=float(needed[short].max()),
        )
    )
