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
class Books:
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


def without_idle_purchases(books: Books, notes: list[str]) -> Books:
    """An industry with no output buys no inputs. What the data have it buy is final use."""
    idle = books.output <= 0
    if not idle.any():
        return books
    books, moved = _with_purchases_of_at_most(books, np.where(idle, 0.0, np.inf))
    note = (
        f"{books.name}: no output in {counted(idle.sum(), 'industry', 'industries')} "
        f"({books.industries(idle)}). An idle industry stays idle after any shock."
    )
    if moved.any():
        note += f" Its purchases are booked as final use: {books.size(moved.sum())}."
    else:
        note += " None of them buys inputs, so nothing moved."
    notes.append(note)
    return replace(books, output=np.maximum(books.output, 0))


def with_value_added(books: Books, least: float | Floats, notes: list[str]) -> Books:
    """Cut each industry's inputs, in proportion, until `least` of its sales are value added.

    What is cut becomes final use of the same goods in the same country, so no flow changes.
    """
    books, moved = _with_purchases_of_at_most(books, (1 - least) * books.output)
    if (cut := moved > 0).any():
        notes.append(
            f"{books.name}: inputs left less than {percent(float(np.max(least)))} of sales as "
            f"value added in {counted(cut.sum(), 'industry', 'industries')} "
            f"({books.industries(cut)}). The excess is booked as final use, which changes no "
            f"flow: {books.size(moved.sum())}."
        )
    return books


def _with_purchases_of_at_most(books: Books, most: Floats) -> tuple[Books, Floats]:
    """The books, and how much of each industry's purchases became final use."""
    bought = books.purchases.sum(axis=1)
    too_much = bought > most * (1 + _ROUNDING)
    kept_share = np.where(too_much, ratio(most, bought, 1.0), 1.0)
    kept = books.purchases * kept_share[:, None]
    moved = books.purchases - kept
    final = books.final + moved.sum(axis=2)
    return replace(books, purchases=kept, final=final), moved.sum(axis=1)


def with_output_to_meet_demand(books: Books) -> Books:
    """Recompute output from final use, at the books' input shares and trade shares.

    This is Leontief's x = (I − A)⁻¹ f, summed round by round so that A is never formed.
    """
    input_shares = books.input_shares
    spending = (books.flows * (1 + books.tariffs)).sum(axis=2, keepdims=True)
    flow_per_spending = ratio(books.flows, spending, 0.0)
    output = books.output
    for _ in range(_MOST_ROUNDS):
        demand = np.einsum("nsk,nk->ns", input_shares, output) + books.final
        previous = output
        output = np.einsum("sni,ns->is", flow_per_spending, demand)
        if (np.abs(output - previous) <= _ROUNDING * output).all():
            break
    return replace(
        books,
        flows=flow_per_spending * demand.T[:, :, None],
        purchases=input_shares * output[:, None],
        output=output,
    )


def final_shares(books: Books) -> Floats:
    total = books.final.sum(axis=1)
    if (total <= 0).any():
        names = listed(np.array(books.countries)[total <= 0])
        raise InputError(
            f"{books.name} has no final use in {names}. Add it, or leave that region out."
        )
    return np.asarray(books.final / total[:, None])


def world_of(books: Books) -> World:
    return World(
        countries=books.countries,
        sectors=books.sectors,
        flows=books.flows,
        tariffs=books.tariffs,
        inputs=books.input_shares,
        final_demand=final_shares(books),
    )
