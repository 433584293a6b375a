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
    safe, previous = np.zeros(len(percentiles), bool), 0.0
    for index, rank in enumerate(firms * percentiles / 100):
        safe[index] = min(rank - previous, firms - rank) >= window - _NOTHING
        previous = rank if safe[index] else previous
    return safe


def publishable_strings(strings: Floats, totals: Floats, min_count: int, *, others: bool) -> Bools:
    """`totals` are the sellers in each of the top markets, and then in the home market if seen.

    Without `others`, markets beyond the top ones, the empty string is a zero that anyone knows.
    """
    top, first = len(strings).bit_length() - 1, 0 if others else 1
    member = np.arange(first, len(strings)) >> np.arange(top)[:, None] & 1
    # The number of exporters is not in the table, but it is often public.
    adds_to, strings = np.vstack([member, np.ones(len(strings) - first)]), strings[first:]
    shown = strings >= min_count
    for cell in np.flatnonzero(~shown).tolist():
        shown &= ~_cover(adds_to, strings, shown, cell, min_count)
    # What a total leaves over is a count too: a market's sellers that have no home sales, or the
    # home market's that do not export.
    for row, rest in enumerate(totals - (adds_to @ strings)[: len(totals)]):
        if 0 < rest < min_count:
            wider = np.column_stack([adds_to, np.arange(top + 1) == row])
            counts, cell = np.append(strings, rest), len(strings)
            shown &= ~_cover(wider, counts, np.append(shown, False), cell, min_count)[:-1]
    return np.append(np.zeros(first, bool), shown)


def _cover(adds_to: Floats, counts: Floats, shown: Bools, cell: int, min_count: int) -> Bools:
    """The cells that change in the cheapest rival tables with the same totals; all, if none exists.

    One rival has `min_count` firms in the cell, and the other has none. As is usual in cell
    suppression, they come from linear programs, which allow fractions of a firm.
    """
    from scipy.optimize import milp

    changed = np.zeros(len(counts), bool)
    balance = np.vstack([adds_to, np.arange(len(counts)) == cell])
    # The unknowns are each cell's rise, then each cell's fall, which stops at zero firms.
    limits = 0, np.append(counts + np.inf, counts)
    for change in {min_count - counts[cell], -counts[cell]} - {0}:
        costs = np.tile(np.where(shown & ~changed, counts, 0.0), 2)
        wanted = np.append(np.zeros(len(adds_to)), change)
        same_totals = np.hstack([balance, -balance]), wanted, wanted
        rival = milp(costs, bounds=limits, constraints=same_totals, options={"presolve": False})
        if not rival.success:
            return np.ones(len(counts), bool)
        changed |= np.abs(np.subtract(*rival.x.reshape(2, -1))) > _NOTHING
    return changed
