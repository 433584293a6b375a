"""Whether a stretch of the path continues the last, and which industries break it if not."""

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.economy.faults import Cause, Fault
from firmsim.equilibrium.economy.labels import listed_cells
from firmsim.equilibrium.solver.equations import Point

LARGEST_SURPRISE = 0.02  # in one stretch, as a share of a market
LARGEST_MOVE = 0.1  # the same, even if it was expected
ABOUT_TO_OPEN = 1e-3  # a closed industry's loss, in logs


def jump(before: Point, after: Point, expected_change: Floats | float) -> Fault | None:
    """Industries whose firms are far from where the path was heading, or from where they were.

    On a continuous path a shorter stretch always cures that.
    """
    moved = _distance(after, before.mass)
    surprise = _distance(after, np.maximum(before.mass + expected_change, 0))
    # A path that is about to turn back heads for closure too, so a closure is never expected.
    surprise = np.where(after.problem.entry.closed, moved, surprise)
    jumped = (surprise > LARGEST_SURPRISE) | (moved > LARGEST_MOVE)
    return _leaping(after, jumped) if jumped.any() else None


def fold(last: Point, mass_slope: Floats | float) -> Fault:
    """Where the path ends: the industries that were moving fastest, or were about to open."""
    speed = _distance(last, np.maximum(last.mass + 1e-5 * mass_slope, 0))
    opening = last.problem.entry.closed & (last.profit_gap > -ABOUT_TO_OPEN)
    fastest = last.problem.economy.free_entry & (speed >= speed.max() / 2)
    return _leaping(last, opening | fastest)


@np.errstate(invalid="ignore")
def _distance(point: Point, mass: Floats) -> Floats:
    """[sector, source]: the most of a market that an industry would win or lose with this mass.

    So a tiny industry's swings do not count.
    """
    others = np.maximum(1 - point.shares, 0)
    own = point.unit_shares * mass[:, None]
    moved = np.nan_to_num(np.abs(own / (others + own) - point.shares)).max(axis=1)
    return np.asarray(moved * point.problem.economy.free_entry)


def _leaping(point: Point, cells: Bools) -> Fault:
    economy = point.problem.economy
    names = listed_cells(cells, economy.sectors, economy.countries)
    sectors = frozenset(np.flatnonzero(cells.any(axis=1)).tolist())
    return Fault(Cause.ENTRY, f"entry or exit feeds on itself for {names}", sectors=sectors)
