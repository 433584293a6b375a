"""Free entry as a complementarity condition: firms break even, or the industry is closed.

This makes Newton's method semismooth. A step that would leave an industry fewer than no firms
closes it, and one that would give a closed industry a profit opens it.
"""

from dataclasses import replace

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.solver.equations import Entry, Point, evaluate
from firmsim.equilibrium.solver.jacobian import Jacobian
from firmsim.equilibrium.solver.link_slopes import outlets_at

SLACK = 1e-10  # how far a closed industry's profit may exceed its entry cost
FEWEST_TO_REOPEN = 1e-4  # of the baseline's firms
DAMPING = 0.5
LONGEST_MOVE = 4.0  # in the log of an industry's profit, through its own entry


def follows_profits(point: Point) -> bool:
    """Whether some entry is free, and is not being held back."""
    free = point.problem.economy.free_entry
    entry = point.problem.entry
    return bool(free.any() and (entry.response == (free & ~entry.closed)).all())


def would_reopen(point: Point) -> Bools:
    return np.asarray(point.problem.entry.closed & (point.profit_gap > SLACK))


def crowding(point: Point) -> Floats:
    """[sector, source]: how far 1% more firms cut each one's sales, in percent, all else fixed."""
    return np.asarray((outlets_at(point) * point.shares).sum(axis=1))


def damped(point: Point) -> Jacobian:
    """Levenberg and Marquardt's damping of entry, which vanishes with the residuals.

    Close rivals can swap firms with next to no effect on profits, so an exact step overshoots.
    """
    if len(point.sales) == 1:  # a country's firms have no other sector to go to
        return Jacobian(point)
    return Jacobian(point, inertia=DAMPING * min(point.error, 1.0) * crowding(point))


def stepped(jacobian: Jacobian, step: Floats) -> Point:
    """The point after a Newton step, with the industries that it closes and opens."""
    point = jacobian.point
    economy = jacobian.economy
    was_closed = point.problem.entry.closed
    was_open = economy.free_entry & ~was_closed

    # Profit over the cost of entry moves the firms of an open industry, and a closed one's gap.
    profit = economy.split(step).sales + economy.share_changes(step)[1]
    change = profit - jacobian.entry_cost(step[..., None])[..., 0]
    growth = _growth(point, jacobian.entry_response * change)
    gap = point.profit_gap + change
    closed = np.where(was_closed, gap <= SLACK, was_open & (growth <= 0))

    log_mass = np.where(
        was_closed, np.log(np.clip(gap, FEWEST_TO_REOPEN, 1)), point.log_mass + np.log(growth)
    )
    unknowns = point.unknowns + step
    sales = economy.split(unknowns).sales  # a view
    per_firm = sales - (point.log_mass + change) * was_open
    sales[:] = np.where(economy.free_entry, per_firm + np.where(closed, 0.0, log_mass), sales)
    return evaluate(replace(point.problem, entry=Entry.settled(economy, closed)), unknowns)


def _growth(point: Point, change: Floats) -> Floats:
    """New firms over old, for a step of `change` in their log.

    With a market share s, profit moves with ln(1 − s + s × growth), and the step asks that to be
    s × change. So a sole supplier moves in logs and never closes, and a small one moves in levels.
    """
    share = np.where(change < 0, point.shares.max(axis=1), crowding(point))
    share = np.clip(share, 1e-12, 1)
    move = np.clip(share * change, -LONGEST_MOVE, LONGEST_MOVE)
    return np.asarray(1 + np.expm1(move) / share)
