"""The root of a costly function of one number, which may have a hump, or no value far out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

from firmsim.errors import ConvergenceError

FIRST_STEP = 0.02
GROWTH = 3.0
MOST_FAILURES = 4
TOLERANCE = 1e-9
FLAT = 1e-11  # the solver's own precision


@dataclass
class Search:
    """Walks from a start towards a smaller gap until its sign changes, then closes in."""

    function: Callable[[float], float]
    lowest: float
    highest: float
    known: dict[float, float] = field(default_factory=dict)
    failed: dict[float, ConvergenceError] = field(default_factory=dict)

    @property
    def best(self) -> float:
        return min(self.known, key=lambda x: abs(self.known[x]))

    @property
    def found(self) -> bool:
        return abs(self.known[self.best]) <= TOLERANCE

    @property
    def flat(self) -> bool:
        return len(self.known) > 1 and max(self.known.values()) - min(self.known.values()) < FLAT

    @property
    def bracket(self) -> tuple[float, float] | None:
        pairs = pairwise(sorted(self.known))
        return next(((a, b) for a, b in pairs if self.known[a] * self.known[b] < 0), None)

    def gap(self, x: float) -> float:
        if x not in self.known:
            self.known[x] = self.function(x)
        return self.known[x]

    def run(self, start: float) -> None:
        """Afterwards `best` is the root if `found`, and otherwise the nearest miss."""
        from scipy.optimize import brentq

        self.gap(start)
        while not (self.found or self.bracket) and (x := self._next()) is not None:
            try:
                self.gap(x)
            except ConvergenceError as error:
                self.failed[x] = error
        if not (self.found or self.bracket or self.flat):
            self._climb()
        if not self.found and (bracket := self.bracket):
            brentq(self._gap_or_zero, *bracket, xtol=1e-13, disp=False)

    def _gap_or_zero(self, x: float) -> float:
        return self.gap(x) if abs(self.gap(x)) > TOLERANCE else 0.0

    def _next(self) -> float | None:
        """One step beyond the best point, if that is at an end of those tried."""
        if len(self.failed) >= MOST_FAILURES:
            return None
        first = min(self.known)
        last = max(self.known)
        step = max(FIRST_STEP, (GROWTH - 1) * (last - first))
        for edge, limit in ((first, self.lowest), (last, self.highest)):
            if edge == self.best and edge != limit:
                return self._beyond(edge, step, limit)
        return None

    def _beyond(self, edge: float, step: float, limit: float) -> float:
        """A step from `edge` towards `limit`, or half way to the nearest failure on that side."""
        upwards = limit > edge
        failures = [x for x in self.failed if (x > edge) == upwards]
        if failures:
            nearest = min(failures, key=lambda x: abs(x - edge))
            return (edge + nearest) / 2
        return min(edge + step, limit) if upwards else max(edge - step, limit)

    def _climb(self) -> None:
        """The walk may have stepped over a hump, such as the best tariff, whose top is enough."""
        from scipy.optimize import minimize_scalar

        best = self.best
        below = [x for x in self.known if x < best]
        above = [x for x in self.known if x > best]
        if below and above:
            sign = 1 if self.known[best] > 0 else -1
            bounds = max(below), min(above)
            minimize_scalar(lambda x: sign * self.gap(float(x)), bounds=bounds, method="bounded")
