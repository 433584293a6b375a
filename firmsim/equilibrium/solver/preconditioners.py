"""Approximate inverses of the Jacobian, which let GMRES finish in a few passes.

Each takes residuals [row, country, direction] to the changes in the unknowns that would cause them.
"""

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.solver.jacobian import Jacobian

MOST_SHARED_ROWS = 10  # of factor prices and spending in a country, for `BySector`


class ByCountry:
    """Each country's equations in its own unknowns, input links included."""

    def __init__(self, jacobian: Jacobian) -> None:
        blocks = jacobian.country_blocks()
        # Free entry can leave an industry's sales all but absent from its own country's equations.
        self.inverse = np.linalg.inv(blocks + 1e-6 * np.eye(blocks.shape[1]))
        self.passes = 0.6 * blocks.shape[1]  # what it cost to make

    def __call__(self, residuals: Floats) -> Floats:
        return np.asarray(self.inverse @ residuals.swapaxes(0, 1)).swapaxes(0, 1)


class BySector:
    """Each sector's equations across all countries, and then wages and spending.

    Free entry needs it: an industry's profit rests more on its rivals abroad than on itself. It
    leaves out only the input links between sectors.
    """

    def __init__(self, jacobian: Jacobian) -> None:
        economy = jacobian.economy
        rows, countries = economy.active.shape
        self.own_rows, self.shared_rows = _rows_by_owner(economy)
        apart = jacobian.without_links_between_sectors()
        self.inverses = [_sector_inverses(apart, own) for own in self.own_rows]

        # Each wage's and budget's effect on the sectors, and through them on its own equations.
        shared = len(self.shared_rows) * countries
        directions = np.zeros((rows, countries, shared))
        directions[self.shared_rows] = np.eye(shared).reshape(-1, countries, shared)
        self.carried = directions - self._within_sectors(jacobian.in_batches(directions))
        overall = jacobian.in_batches(self.carried)[self.shared_rows].reshape(shared, shared)
        self.shared_inverse = np.linalg.inv(overall + 1e-10 * np.eye(shared))
        self.passes = 0.3 * (2 * shared + countries * sum(own.shape[1] for own in self.own_rows))

    def _within_sectors(self, residuals: Floats) -> Floats:
        changes = np.zeros_like(residuals)
        for own, inverses in zip(self.own_rows, self.inverses, strict=True):
            part = residuals[own]
            changes[own] = (inverses @ part.reshape(*inverses.shape[:2], -1)).reshape(part.shape)
        return changes

    def __call__(self, residuals: Floats) -> Floats:
        shared = residuals[self.shared_rows].reshape(len(self.shared_inverse), -1)
        through_wages = np.tensordot(self.carried, self.shared_inverse @ shared, axes=1)
        return np.asarray(self._within_sectors(residuals) + through_wages)


Preconditioner = ByCountry | BySector


def preconditioner(jacobian: Jacobian) -> Preconditioner:
    """By sector where firms can move between sectors.

    Specific factors would make its shared part large, and they hold entry back in any case.
    """
    economy = jacobian.economy
    firms_move = len(economy.sectors) > 1 and jacobian.point.problem.entry.response.any()
    if firms_move and len(economy.factors.labels) < MOST_SHARED_ROWS:
        return BySector(jacobian)
    return ByCountry(jacobian)


def _rows_by_owner(economy: Economy) -> tuple[list[Ints], Ints]:
    """Sectors' rows as [sector, row], for those with two and those with four; and all the rest."""
    rows = np.arange(len(economy.active))
    price, sales, wage, budget = economy.split(rows)  # type: ignore[arg-type]
    has_industry = economy.has_industry[:, 0]
    two = np.column_stack([price, sales])
    four = np.column_stack([two[has_industry], *economy.share_rows(rows)])  # type: ignore[arg-type]
    own = [group.astype(int) for group in (two[~has_industry], four) if len(group)]
    return own, np.append(wage, budget).astype(int)


def _sector_inverses(apart: Jacobian, own_rows: Ints) -> Floats:
    """[sector, unknown, equation]. The sectors do not meet, so one direction probes them all."""
    rows, countries = apart.economy.active.shape
    size = own_rows.shape[1] * countries
    directions = np.zeros((rows, countries, size))
    directions[own_rows] = np.eye(size).reshape(-1, countries, size)
    blocks = apart.in_batches(directions)[own_rows].reshape(-1, size, size)
    # Industries that sell in the same markets in the same shares would make a block singular.
    return np.asarray(np.linalg.inv(blocks + 1e-10 * np.eye(size)), dtype=float)
