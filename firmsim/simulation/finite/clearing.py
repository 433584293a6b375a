"""The search for the wages, spending and prices at which one world's firms clear its markets.

A whole firm that enters can raise its own wage until it would rather leave. No choice of entrants
is then exact. So the search takes the one that came nearest, and clears the markets with it.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.solver.drawn import (
    log_price_gaps,
    matching,
    money_gaps,
    with_own_sales,
    with_sellers_held,
)
from firmsim.equilibrium.solver.equations import Point, evaluate
from firmsim.equilibrium.solver.newton import Linearised
from firmsim.firms.whole.base import Choices, ChoosingFirms, NoAnswerError
from firmsim.industries.base import Answer, Barriers

# Gaps are shares of a country's trade, and lags are in log cost.
TARGET = 1e-8  # at which the search stops
TARGET_WITH_TIES = 2e-5  # which are slow to settle
TOLERANCE = 1e-3  # which is accepted once the search gains little
LUMPS = 2.0  # while firms come and go: that many times the largest one's sales are accepted too
LEAST_TRADE = 1e-3  # of income, so that a gap has a scale near autarky
MOST_PASSES = 600
PATIENCE = 8  # passes in which the distance is to halve
LARGEST_RESIDUAL = 1.0  # in logs. A country with no exporter has a far larger one
LONGEST_STEP = 0.3  # in the log of any price
LEAST_GAIN = 0.1

# Regrets are shares of a fixed cost, and arise once sellers are held.
SMALL_REGRET = 0.1  # with more, other sets of sellers are tried
# If a country's sellers all trade one way, its wage runs off until that trade is all but nothing.
# That would clear the markets, and only the regret shows it to be no equilibrium.
LARGEST_REGRET = 3.0
SHORT_STEPS = 60  # in which other sets are gathered
MOST_SETS = 6

Drawn = Mapping[int, ChoosingFirms]  # by the position of the sector
_Asking = Mapping[int, Callable[[Barriers, Choices], Choices]]


@dataclass(frozen=True, eq=False)
class Pass:
    """The firms' choices at one guess, and the economy that they make."""

    point: Point
    choices: Mapping[int, Choices]

    @classmethod
    def at(cls, guess: Point, choices: Mapping[int, Choices]) -> "Pass":
        return cls(answering(guess, {k: own.answer for k, own in choices.items()}), choices)

    @cached_property
    def trade(self) -> Floats:
        """[country], in money."""
        point = self.point
        income = point.factor_income.sum(axis=0)
        return np.asarray((point.receipts + point.outlays) / 2 + LEAST_TRADE * income)

    @cached_property
    def lumps(self) -> Floats:
        """[country]: the most money that one firm at the margin moves, selling from or to it."""
        spending = self.point.spending
        by_sector = [
            np.broadcast_to(own.lumps * spending[k][:, None], own.barriers.cost.shape)
            for k, own in self.choices.items()
        ]
        by_link = np.max(by_sector, axis=0)
        return np.asarray(np.maximum(by_link.max(axis=0), by_link.max(axis=1)))

    @property
    def allowed(self) -> Floats:
        """[country]: the largest gap in money that counts as clearing."""
        return TOLERANCE * self.trade + LUMPS * self.lumps

    @cached_property
    def at_own_sales(self) -> Point:
        return with_own_sales(self.point)

    @property
    def excess_demand(self) -> Floats:
        """[factor market, country], in money: what the firms would hire, less the supply."""
        return self.at_own_sales.factor_demand - self.point.factor_income

    @cached_property
    def gaps(self) -> Floats:
        """[country], in money."""
        return np.asarray(np.fmax(money_gaps(self.point), abs(self.excess_demand).sum(axis=0)))

    @property
    def lag(self) -> float:
        return max(own.lag for own in self.choices.values())

    @property
    def regret(self) -> float:
        return max(float(np.max(own.regret)) for own in self.choices.values())

    @property
    def sellers(self) -> bytes:
        """The same for passes with the same number of sellers on each link."""
        return np.array([own.answer.sellers for own in self.choices.values()]).tobytes()

    @property
    def imbalance(self) -> float:
        """Of trade, in logs: a guide to how far wages must move if these sellers are held."""
        return float(np.linalg.norm(np.log(self.point.receipts / self.point.outlays)))

    @cached_property
    def distance(self) -> float:
        norm = np.linalg.norm([*(self.gaps / self.trade), self.lag])
        return float(np.nan_to_num(norm, nan=np.inf))

    @property
    def clears(self) -> bool:
        return bool((self.gaps <= self.allowed).all() and self.lag <= TOLERANCE)

    def beats(self, other: "Pass") -> bool:
        return (not self.clears, self.distance) < (not other.clears, other.distance)


class SearchRecord(NamedTuple):
    given: Pass  # at the continuum's wages and spending
    best: Pass
    passes: int


@dataclass(frozen=True, eq=False)
class FiniteScenario:
    """The baseline or the counterfactual, which is the same for every world but for its firms."""

    number: int
    start: Point  # the continuum's equilibrium
    _slopes: dict[tuple[int, ...], Linearised] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        """A worker finds the slopes again."""
        return vars(self) | {"_slopes": {}}

    def slopes(self, held: tuple[int, ...]) -> Linearised:
        """With the sellers of these sectors held."""
        if held not in self._slopes:
            point = with_sellers_held(self.start, list(held)) if held else self.start
            self._slopes[held] = Linearised(point)
        # A copy, since it may change its method, and no world's steps should depend on another's.
        return copy.copy(self._slopes[held])

    def uncleared(self, drawn: Drawn) -> SearchRecord:
        """At the continuum's wages and spending."""
        barriers = self.start.barriers
        choices = {k: firms.choose(self.number, barriers[k], None) for k, firms in drawn.items()}
        given = Pass.at(self.start, choices)
        return SearchRecord(given, given, 1)

    @np.errstate(all="ignore")  # a wild guess gives a distance that is not finite
    def approached(self, drawn: Drawn) -> SearchRecord:
        """The nearest pass to clearing in which every firm's choice is its best."""
        given = self.uncleared(drawn).given
        choosing = {k: partial(firms.choose, self.number) for k, firms in drawn.items()}
        best, passes = _approach(given, choosing, self.slopes(held=()))
        return SearchRecord(given, best, passes)

    @np.errstate(all="ignore")
    def cleared(self, drawn: Drawn) -> SearchRecord:
        """That pass, with its sellers held while markets clear. Ask whether the best `clears`.

        If that fails, or leaves some firm much to regret, other sets of sellers are tried.
        """
        given, nearest, passes = self.approached(drawn)
        lumpy = tuple(k for k, own in nearest.choices.items() if np.any(own.lumps))
        if not lumpy:
            return SearchRecord(given, nearest, passes)
        choosing = {k: partial(firms.choose, self.number) for k, firms in drawn.items()}
        persisting = {k: partial(firms.persist, self.number) for k, firms in drawn.items()}
        exact = []
        for entered in _sets_of_sellers(nearest, choosing, self.slopes(held=())):
            first = _ask(persisting, entered.point, entered)
            held, more = _approach(first, persisting, self.slopes(held=lumpy), holding=True)
            passes += more
            if held.clears and held.regret <= LARGEST_REGRET:
                exact.append(held)
                if held.regret <= SMALL_REGRET:
                    break
        return SearchRecord(given, min(exact, key=lambda own: own.regret, default=nearest), passes)


def _sets_of_sellers(nearest: Pass, firms: _Asking, slopes: Linearised) -> Iterator[Pass]:
    """`nearest`, and then the best balanced of the passes that ever shorter steps go between."""
    yield nearest
    stepper = _Stepper(slopes)
    last = nearest
    by_sellers = {}
    for number in range(SHORT_STEPS):
        stepper.length = 0.5 / (1 + number / PATIENCE)
        last = _next_pass(firms, stepper, last) or last
        by_sellers[last.sellers] = last
    by_sellers.pop(nearest.sellers, None)
    yield from sorted(by_sellers.values(), key=lambda own: own.imbalance)[:MOST_SETS]


def _next_pass(firms: _Asking, stepper: "_Stepper", last: Pass) -> Pass | None:
    """None if the step went too far."""
    try:
        trial = _ask(firms, stepper.next_guess(last.at_own_sales), last)
    except NoAnswerError:
        return None
    return trial if np.isfinite(trial.at_own_sales.residual).all() else None


def _ask(firms: _Asking, guess: Point, last: Pass) -> Pass:
    return Pass.at(guess, {k: ask(guess.barriers[k], last.choices[k]) for k, ask in firms.items()})


def _approach(
    first: Pass, firms: _Asking, slopes: Linearised, *, holding: bool = False
) -> tuple[Pass, int]:
    """The best pass, and how many were made."""
    stepper = _Stepper(slopes)
    best = last = first
    passes = 1
    stalled = 0
    mark = best.distance
    while best.distance > (TARGET_WITH_TIES if best.lag else TARGET) and passes < MOST_PASSES:
        passes += 1
        stalled += 1
        trial = _next_pass(firms, stepper, last)
        if trial is None:
            stepper.length /= 2
            if stepper.length < 1e-3:
                break
            continue
        last = trial
        if holding and last.regret > 10 * LARGEST_REGRET:
            break
        if last.beats(best):
            best = last
        if best.distance < mark / 2:
            mark = best.distance
            stalled = 0
        elif stalled >= PATIENCE and best.clears:
            break
        elif stalled % (3 * PATIENCE) == 0:
            # Large firms can make a world's own slopes far steeper than the continuum's.
            stepper.length = stepper.length / 2 if stepper.length > 0.2 else 1.0
    return best, passes


def answering(point: Point, answers: Mapping[int, Answer]) -> Point:
    """`matching`, for the answers of all the firms that exist, which M̂ must not multiply again."""
    per_mass = {
        k: answer._replace(log_pull=answer.log_pull - point.log_mass[k])
        for k, answer in answers.items()
    }
    return matching(point, per_mass)


class _Stepper:
    """Newton's steps on the continuum's slopes, with a gain for each country's trade balance.

    A balance that changes sign has overshot or met a jump, and its gain is cut. So a country
    closes in on a jump as by bisection, while the others clear.
    """

    def __init__(self, slopes: Linearised) -> None:
        self.slopes = slopes
        countries = len(slopes.jacobian.economy.countries)
        self.gain = np.ones(countries)
        self.balance = np.zeros(countries)
        self.length = 1.0

    def next_guess(self, point: Point) -> Point:
        economy = point.problem.economy
        residual = point.residual.copy()
        rows = economy.split(residual)
        # Whole firms answer at their own price index, so none of its gap is left to entry.
        drawn = list(point.problem.shifts)
        rows.price[drawn] = log_price_gaps(point)[drawn]
        np.clip(residual, -LARGEST_RESIDUAL, LARGEST_RESIDUAL, out=residual)

        overshot = rows.budget * self.balance < 0
        self.gain = np.clip(self.gain * np.where(overshot, 0.5, 1.2), LEAST_GAIN, 1.0)
        self.balance = rows.budget.copy()
        rows.budget[:] *= self.gain

        step = self.slopes.step(residual)
        price, _, wage, budget = economy.split(step)
        longest = max(abs(part).max() for part in (price, wage, budget))
        length = self.length * min(1.0, LONGEST_STEP / longest)
        return evaluate(point.problem, point.unknowns + length * step)
