"""A world's accounts in money, and the rules that make them an equilibrium.

A World is an equilibrium if nothing is negative, every industry has some value added, and each
market's spending is what its industries and its final users buy.
"""

from dataclasses import dataclass, replace

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.errors import InputError
from firmsim.messages import counted, listed
from firmsim.world import World

# The share of sales that every industry keeps as value added. With none, nothing would tie its
# price to a wage.
LEAST_VALUE_ADDED = 0.01
_ROUNDING = 1e-14
_MOST_ROUNDS = 5_000  # of buying inputs for inputs. Each is at most 99% of the one before


@dataclass(frozen=True, eq=False, kw_only=True)
class MoneyAccounts:
    """Purchases include tariffs, and add up to each market's spending."""

    name: str  # of the file, for notes
    countries: tuple[str, ...]
    sectors: tuple[str, ...]
    flows: Floats  # [sector, market, source], net of tariffs
    tariffs: Floats
    purchases: Floats  # [country, input, sector]: what industries spend on inputs
    final: Floats  # [country, sector]
    output: Floats  # [country, sector]: what the purchases were made to produce

    @property
    def input_shares(self) -> Floats:
        return ratio(self.purchases, self.output[:, None], 0.0)

    def size(self, money: float) -> str:
        """An amount, with its share of all flows."""
        return f"{amount(money)} ({percent(money / self.flows.sum())} of all flows)"

    def industries(self, marked: Bools, most: int = 4) -> str:
        """The names of what is marked in an array [country, sector]."""
        names = (f"{self.sectors[k]} in {self.countries[i]}" for i, k in np.argwhere(marked))
        return listed(names, most)


def amount(money: float) -> str:
    return f"{money:,.0f}" if 1000 <= abs(money) < 1e18 else f"{money:.4g}"


def percent(share: float) -> str:
    """With two digits, however small, and never an exponent."""
    if abs(share) >= 0.1:
        return f"{share:.1%}"
    digits = np.format_float_positional(100 * share, precision=2, fractional=False, trim="-")
    return f"{digits}%"


def without_idle_purchases(accounts: MoneyAccounts, notes: list[str]) -> MoneyAccounts:
    """An industry with no output buys no inputs. What the data have it buy is final use."""
    idle = accounts.output <= 0
    if not idle.any():
        return accounts
    accounts, moved = _with_purchases_of_at_most(accounts, np.where(idle, 0.0, np.inf))
    note = (
        f"{accounts.name}: no output in {counted(idle.sum(), 'industry', 'industries')} "
        f"({accounts.industries(idle)}). An idle industry stays idle after any shock."
    )
    if moved.any():
        note += f" Its purchases are booked as final use: {accounts.size(moved.sum())}."
    else:
        note += " None of them buys inputs, so nothing moved."
    notes.append(note)
    return replace(accounts, output=np.maximum(accounts.output, 0))


def with_value_added(
    accounts: MoneyAccounts, least: float | Floats, notes: list[str]
) -> MoneyAccounts:
    """Cut each industry's inputs, in proportion, until `least` of its sales are value added.

    What is cut becomes final use of the same goods in the same country, so no flow changes.
    """
    accounts, moved = _with_purchases_of_at_most(accounts, (1 - least) * accounts.output)
    if (cut := moved > 0).any():
        notes.append(
            f"{accounts.name}: inputs left less than {percent(float(np.max(least)))} of sales as "
            f"value added in {counted(cut.sum(), 'industry', 'industries')} "
            f"({accounts.industries(cut)}). The excess is booked as final use, which changes no "
            f"flow: {accounts.size(moved.sum())}."
        )
    return accounts


def _with_purchases_of_at_most(
    accounts: MoneyAccounts, most: Floats
) -> tuple[MoneyAccounts, Floats]:
    """The accounts, and how much of each industry's purchases became final use."""
    bought = accounts.purchases.sum(axis=1)
    too_much = bought > most * (1 + _ROUNDING)
    kept_share = np.where(too_much, ratio(most, bought, 1.0), 1.0)
    kept = accounts.purchases * kept_share[:, None]
    moved = accounts.purchases - kept
    final = accounts.final + moved.sum(axis=2)
    return replace(accounts, purchases=kept, final=final), moved.sum(axis=1)


def with_output_to_meet_demand(accounts: MoneyAccounts) -> MoneyAccounts:
    """Recompute output from final use, at the accounts' input shares and trade shares.

    This is Leontief's x = (I − A)⁻¹ f, summed round by round so that A is never formed.
    """
    input_shares = accounts.input_shares
    spending = (accounts.flows * (1 + accounts.tariffs)).sum(axis=2, keepdims=True)
    flow_per_spending = ratio(accounts.flows, spending, 0.0)
    output = accounts.output
    for _ in range(_MOST_ROUNDS):
        demand = np.einsum("nsk,nk->ns", input_shares, output) + accounts.final
        previous = output
        output = np.einsum("sni,ns->is", flow_per_spending, demand)
        if (np.abs(output - previous) <= _ROUNDING * output).all():
            break
    return replace(
        accounts,
        flows=flow_per_spending * demand.T[:, :, None],
        purchases=input_shares * output[:, None],
        output=output,
    )


def final_shares(accounts: MoneyAccounts) -> Floats:
    total = accounts.final.sum(axis=1)
    if (total <= 0).any():
        names = listed(np.array(accounts.countries)[total <= 0])
        raise InputError(
            f"{accounts.name} has no final use in {names}. Add it, or leave that region out."
        )
    return np.asarray(accounts.final / total[:, None])


def world_of(accounts: MoneyAccounts) -> World:
    return World(
        countries=accounts.countries,
        sectors=accounts.sectors,
        flows=accounts.flows,
        tariffs=accounts.tariffs,
        inputs=accounts.input_shares,
        final_demand=final_shares(accounts),
    )
