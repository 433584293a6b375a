"""Newton's method on the continuum, and then on the drawn firms with the continuum's slopes.

Sums over drawn firms have no useful slopes of their own. The continuum's give a starting point and
a direction; where the search stops is decided by the draws alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.errors import ConvergenceError
from firmsim.firms.any_distribution.industry import Barriers, Draws
from firmsim.simulation.on_firms.equations import MASS, WAGE, Markets, Point, Scenario

TOLERANCE, NUDGE = 1e-10, 1e-7
MOST_STRIDES, MOST_PASSES = 80, 25
ROUGHEST = 1.0  # the largest last step that is accepted, in standard errors
EQUATIONS = ("labour market", "balance of payments", "price index", "entry condition")


class Slopes(NamedTuple):
    inverse: Floats  # of the residuals' Jacobian
    state: Floats  # [row, country, unknown]

    def step(self, residual: Floats) -> Floats:
        """The change in the state that would undo this residual."""
        return np.asarray(self.state @ (self.inverse @ -residual.ravel()))


class Solution(NamedTuple):
    point: Point
    noise: Floats  # [batch, row, country]: how far each batch alone would move the state
    remaining: Floats  # the step that was not taken
    passes: int


def slopes_at(markets: Markets, scenario: Scenario, point: Point) -> Slopes:
    sums = markets.industry.sums(markets.barriers(scenario.conditions, point.unknowns))
    residuals, states = [], []
    for row, country in np.ndindex(point.unknowns.shape):
        unknowns = point.unknowns.copy()
        unknowns[row, country] += NUDGE
        moves_firms = row == WAGE or (markets.industry.selects and row != MASS)
        moved = markets.evaluate(scenario, unknowns, None if moves_firms else sums)
        residuals.append((moved.residual - point.residual).ravel() / NUDGE)
        states.append((moved.state - point.state) / NUDGE)
    # A country that has stopped trading leaves its own price level free.
    jacobian = np.nan_to_num(np.transpose(residuals), posinf=0, neginf=0)
    return Slopes(np.asarray(np.linalg.pinv(jacobian, rcond=1e-9)), np.stack(states, axis=2))


def _newton(markets: Markets, scenario: Scenario, guess: Floats, offset: Floats) -> Point:
    def at(unknowns: Floats) -> tuple[Point, float]:
        trial = markets.evaluate(scenario, unknowns)
        return trial, float(np.linalg.norm(trial.residual - offset))

    (point, norm), slopes = at(guess), None
    for _ in range(30):
        if not TOLERANCE < norm < np.inf:
            break
        fresh, slopes = slopes is None, slopes or slopes_at(markets, scenario, point)
        step = slopes.step(point.residual - offset)[: len(guess)]
        for length in 0.5 ** np.arange(6 if fresh else 1) / max(abs(step).max() / 2, 1):
            trial, trial_norm = at(point.unknowns + length * step)
            if trial_norm < norm:
                break
        if fresh and not trial_norm < 0.97 * norm:
            break
        if not trial_norm < 0.25 * norm:  # old slopes serve for as long as they work this well
            slopes = None
        if trial_norm < norm:
            point, norm = trial, trial_norm
    return point._replace(residual=point.residual - offset)


def follow(markets: Markets, start: Conditions, guess: Floats, end: Scenario) -> Point:
    """The continuum's equilibrium, reached by strides from `guess` at the conditions `start`."""

    def part_way(fraction: float) -> Scenario:
        same = start is end.conditions
        return end if same else end._replace(conditions=start.toward(end.conditions, fraction))

    forgiven = markets.evaluate(part_way(0), guess).residual
    done, stride, trend = 0.0, 1.0, np.zeros_like(guess)
    for _ in range(MOST_STRIDES):
        fraction = min(done + stride, 1.0)
        ahead = guess + trend * (fraction - done)
        point = _newton(markets, part_way(fraction), ahead, forgiven * (1 - fraction))
        if point.error < 10 * TOLERANCE:
            if fraction == 1:
                return point
            trend = (point.unknowns - guess) / (fraction - done)
            guess, done, stride = point.unknowns, fraction, 2 * stride
        elif (stride := (fraction - done) / 3) < 1e-3:
            break
    raise ConvergenceError(
        f"No {end.name} equilibrium was found beyond {done:.0%} of the way. "
        f"{_worst(markets, point.residual)} If countries can no longer earn their deficits, set "
        'deficits = "remove". Otherwise try a smaller shock.'
    )


def _worst(markets: Markets, gaps: Floats) -> str:
    row, country = np.unravel_index(np.nan_to_num(abs(gaps), nan=np.inf).argmax(), gaps.shape)
    return f"The worst equation is the {EQUATIONS[row]} of {markets.world.countries[country]}."


def on_draws(
    markets: Markets, scenarios: Sequence[Scenario], starts: Sequence[Point], draws: Draws
) -> list[Solution]:
    """Every scenario's equilibrium on the same firms. One pass over the draws serves them all."""
    slopes = [slopes_at(markets, *pair) for pair in zip(scenarios, starts, strict=True)]
    unknowns, best = [start.unknowns for start in starts], dict[int, tuple[float, Solution]]()
    waiting = list(range(len(scenarios)))
    for passes in range(1, MOST_PASSES + 1):
        barriers = [markets.barriers(scenarios[s].conditions, unknowns[s]) for s in waiting]
        sums = draws.sums(Barriers(*map(np.array, zip(*barriers, strict=True))))
        for s, batches in zip(waiting, sums.swapaxes(0, 1), strict=True):
            found = _measure(markets, scenarios[s], unknowns[s], batches, slopes[s], passes)
            size = _in_std_errors(found)
            improved = s not in best or size < best[s][0]
            best[s] = (size, found) if improved else best[s]
            # A whole good that changes hands can send full steps back and forth.
            unknowns[s] = unknowns[s] + found.remaining[: MASS + 1] * (1 if improved else 0.5)
        waiting = [s for s in waiting if best[s][0] > markets.industry.settled]
        if not waiting:
            break
    for s in waiting:
        if best[s][0] > ROUGHEST:
            raise ConvergenceError(
                f"The drawn firms do not clear the markets of the {scenarios[s].name}. "
                f"{_worst(markets, best[s][1].point.residual)} Raise draws."
            )
    return [best[s][1] for s in range(len(scenarios))]


def _measure(
    markets: Markets,
    scenario: Scenario,
    unknowns: Floats,
    batches: Floats,
    slopes: Slopes,
    passes: int,
) -> Solution:
    """The delta method: a batch moves the state directly, and through the prices that answer it."""
    mean, small, noise = batches.mean(axis=0), 1e-3, []
    point = markets.evaluate(scenario, unknowns, mean)
    for batch in batches:
        moved = markets.evaluate(scenario, unknowns, mean + small * (batch - mean))
        noise.append(moved.state - point.state + slopes.step(moved.residual - point.residual))
    return Solution(point, np.array(noise) / small, slopes.step(point.residual), passes)


def _in_std_errors(found: Solution) -> float:
    if found.point.error < TOLERANCE:
        return 0.0
    spread = found.noise[:, : MASS + 1].std(axis=0) / np.sqrt(len(found.noise) - 1)
    size = abs(found.remaining[: MASS + 1]) / (spread + 1e-3 * spread.max() + TOLERANCE)
    return float(np.nan_to_num(size.max(), nan=np.inf))
