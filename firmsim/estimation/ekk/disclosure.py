"""Which cells may leave a secure room.

Blanking a small string is not enough: the strings that hold a market add up to its sellers, so
subtraction could give it back. More strings are blanked until, for all that the totals tell,
each small count could be zero and could be the minimum count.
"""

import numpy as np

from firmsim.arrays import Bools, Floats

_NOTHING = 1e-6


def percentile_is_safe(firms: float, percentiles: Floats, window: int) -> Bools:
    """Whether `window` firms lie on each side of each percentile, and since the last one kept."""
    safe = np.zeros(len(percentiles), bool)
    below_last_kept = 0.0
    for index, below in enumerate(firms * percentiles / 100):
        since_last_kept = below - below_last_kept
        above = firms - below
        if min(since_last_kept, above) >= window - _NOTHING:
            safe[index] = True
            below_last_kept = below
    return safe


def publishable_strings(strings: Floats, totals: Floats, min_count: int, *, others: bool) -> Bools:
    """`totals` are the sellers in each of the top markets, and then in the home market if seen.

    Without `others`, markets beyond the top ones, the empty string is a zero that anyone knows.
    """
    top_markets = len(strings).bit_length() - 1
    first = 0 if others else 1
    counts = strings[first:]
    # [top market, string]: a string has one bit for each market that it holds.
    holds_market = (np.arange(first, len(strings)) >> np.arange(top_markets)[:, None]) & 1
    # The number of exporters is not in the table, but it is often public.
    adds_to = np.vstack([holds_market, np.ones(len(counts))])
    shown = counts >= min_count
    for cell in np.flatnonzero(~shown).tolist():
        shown &= ~_cover(adds_to, counts, shown, cell=cell, min_count=min_count)
    # What a total leaves over is a count too: a market's sellers that have no home sales, or the
    # home market's that do not export. It is covered as one more cell, which is never shown.
    left_over = totals - (adds_to @ counts)[: len(totals)]
    for total, rest in enumerate(left_over):
        if 0 < rest < min_count:
            cover = _cover(
                np.column_stack([adds_to, np.arange(len(adds_to)) == total]),
                np.append(counts, rest),
                np.append(shown, False),
                cell=len(counts),
                min_count=min_count,
            )
            shown &= ~cover[:-1]
    return np.append(np.zeros(first, bool), shown)


def _cover(adds_to: Floats, counts: Floats, shown: Bools, *, cell: int, min_count: int) -> Bools:
    """The cells that change in the cheapest rival tables with the same totals; all, if none exists.

    One rival has `min_count` firms in the cell, and the other has none. As is usual in cell
    suppression, they come from linear programs, which allow fractions of a firm.
    """
    from scipy.optimize import milp

    changed = np.zeros(len(counts), bool)
    balance = np.vstack([adds_to, np.arange(len(counts)) == cell])
    # The unknowns are each cell's rise, then each cell's fall, which stops at zero firms.
    limits = (0, np.append(np.full(len(counts), np.inf), counts))
    for change in {min_count - counts[cell], -counts[cell]} - {0}:
        firms_hidden = np.where(shown & ~changed, counts, 0.0)  # a blank cell changes for free
        costs = np.tile(firms_hidden, 2)
        wanted = np.append(np.zeros(len(adds_to)), change)
        same_totals = (np.hstack([balance, -balance]), wanted, wanted)
        rival = milp(costs, bounds=limits, constraints=same_totals, options={"presolve": False})
        if not rival.success:
            return np.ones(len(counts), bool)
        rise, fall = rival.x.reshape(2, -1)
        changed |= np.abs(rise - fall) > _NOTHING
    return changed
