"""How far the solved baseline is from the data, as a note, and as a caveat if it is far."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firmsim.arrays import ratio
from firmsim.equilibrium.economy.labels import listed_cells
from firmsim.equilibrium.scenarios import Case, baseline_path
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.newton import Effort
from firmsim.errors import FirmsimError
from firmsim.world import World

NOTICEABLE = 1e-6
FAR = 0.1  # of all flows
FAR_FOR_A_COUNTRY = 0.25  # of its sales


class _Distance(NamedTuple):
    """Sums of absolute changes in flows, over the flows."""

    overall: float
    worst: float
    worst_country: str
    closed: str  # the industries that closed

    @classmethod
    def of(cls, point: Point, data: World) -> "_Distance":
        moved = np.abs(point.flows - data.flows).sum(axis=(0, 1))
        by_source = ratio(moved, data.flows.sum(axis=(0, 1)), 0.0)
        return cls(
            overall=float(moved.sum() / data.flows.sum()),
            worst=float(by_source.max()),
            worst_country=data.countries[int(by_source.argmax())],
            closed=listed_cells(point.problem.entry.closed, data.sectors, data.countries),
        )

    @property
    def is_far(self) -> bool:
        return bool(self.overall > FAR or self.worst > FAR_FOR_A_COUNTRY or self.closed)


def baseline_remarks(case: Case, solved: Point) -> tuple[list[str], list[str]]:
    """Notes, and caveats."""
    distance = _Distance.of(solved, case.world)
    removed = case.deficits == "remove"
    notes = []
    if distance.overall > NOTICEABLE:
        why = "with no deficits" if removed else "because the data's tables are not an equilibrium"
        notes.append(
            f"The baseline was solved {why}. Its flows differ from the data's by "
            f"{distance.overall:.2%}."
        )
    if not distance.is_far:
        return notes, []

    sentences = []
    # What the removal of deficits moves was asked for, and is no fault of the tables.
    of_tables = _with_deficits(case, case.world) if removed else distance
    if of_tables and of_tables.is_far:
        sentences.append(
            "The baseline is far from the data, and every result is measured from it. The data's "
            f"tables disagree, which moves flows by {of_tables.overall:.0%}, and the sales of "
            f"{of_tables.worst_country} by {of_tables.worst:.0%}."
        )
    if distance.closed:
        sentences.append(
            f"Closed in the baseline, and so absent from any counterfactual: {distance.closed}."
        )
    if of_tables and of_tables.is_far:
        sentences += _from_the_flows(case, of_tables)
    return notes, [" ".join(sentences)] if sentences else []


def _from_the_flows(case: Case, now: _Distance) -> list[str]:
    """The offer to drop the table of final demand, if that does bring the baseline nearer."""
    if case.world.final_demand is None:
        return []
    without = _with_deficits(case, replace(case.world, final_demand=None))
    if without is None or without.overall > now.overall / 2:
        return []
    return [
        f"With final demand taken from the flows, they move by {without.overall:.0%}: set "
        "final_demand = false in [data], or pass dataclasses.replace(world, final_demand=None)."
    ]


def _with_deficits(case: Case, data: World) -> _Distance | None:
    try:
        point = baseline_path(case.calibrated(data), "fixed").solve(Effort(limit=0.1))
    except FirmsimError:
        return None
    return _Distance.of(point, data)
