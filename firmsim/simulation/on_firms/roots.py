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
from firmsim.firms.any_distribution.industry import Barriers, FixedDraws
from firmsim.simulation.on_firms.equations import MASS, UNKNOWNS, WAGE, Candidate, Markets, Scenario

TOLERANCE = 1e-10
NUDGE = 1e-7  # of an unknown, for its slopes
MOST_STRIDES = 80
MOST_PASSES = 25
ROUGHEST = 1.0  # the largest last step that is accepted, in standard errors
EQUATIONS = ("labour market", "balance of payments", "price index", "entry condition")


class Slopes(NamedTuple):
    inverse: Floats  # of the residuals' Jacobian
    state: Floats  # [row, country, unknown]

    def step(self, residual: Floats) -> Floats:
        """The change in the state that would undo this residual."""
        return np.asarray(self.state @ (self.inverse @ -residual.ravel()))


class DrawnRoot(NamedTuple):
    """Where the drawn firms clear one scenario's markets."""

    candidate: Candidate
    noise: Floats  # [batch, row, country]: how far each batch alone would move the state
    remaining: Floats  # the step that was not taken
    passes: int

    @property
    def distance(self) -> float:
        """The remaining step, in standard errors."""
        if self.candidate.error < TOLERANCE:
            return 0.0
        std_error = self.noise[:, :UNKNOWNS].std(axis=0) / np.sqrt(len(self.noise) - 1)
        size = abs(self.remaining[:UNKNOWNS]) / (std_error + 1e-3 * std_error.max() + TOLERANCE)
        return float(np.nan_to_num(size.max(), nan=np.inf))


def slopes_at(markets: Markets, scenario: Scenario, at: Candidate) -> Slopes:
    """By forward differences on the continuum."""
    sums = markets.industry.sums(markets.barriers(scenario.conditions, at.unknowns))
    residuals = []
    states = []
    for row, country in np.ndindex(at.unknowns.shape):
        unknowns = at.unknowns.copy()
        unknowns[row, country] += NUDGE
        moves_firms = row == WAGE or (markets.industry.selects and row != MASS)
        moved = markets.evaluate(scenario, unknowns, None if moves_firms else sums)
        residuals.append((moved.residual - at.residual).ravel() / NUDGE)
        states.append((moved.state - at.state) / NUDGE)
    # A country that has stopped trading leaves its own price level free.
    jacobian = np.nan_to_num(np.transpose(residuals), posinf=0, neginf=0)
    return Slopes(np.asarray(np.linalg.pinv(jacobian, rcond=1e-9)), np.stack(states, axis=2))


def _newton(markets: Markets, scenario: Scenario, guess: Floats, offset: Floats) -> Candidate:
    """Where the residuals equal `offset`, or as near as it gets."""

    def try_out(unknowns: Floats) -> tuple[Candidate, float]:
        trial = markets.evaluate(scenario, unknowns)
        return trial, float(np.linalg.norm(trial.residual - offset))

    best, norm = try_out(guess)
    slopes = None
    for _ in range(30):
        if not TOLERANCE < norm < np.inf:
            break
        fresh = slopes is None
        slopes = slopes or slopes_at(markets, scenario, best)
        step = slopes.step(best.residual - offset)[:UNKNOWNS]
        # Only fresh slopes are worth a line search. No unknown moves by more than 2.
        for length in 0.5 ** np.arange(6 if fresh else 1) / max(abs(step).max() / 2, 1):
            trial, trial_norm = try_out(best.unknowns + length * step)
            if trial_norm < norm:
                break
        if fresh and not trial_norm < 0.97 * norm:
            break
        if not trial_norm < 0.25 * norm:  # old slopes serve for as long as they work this well
            slopes = None
        if trial_norm < norm:
            best = trial
            norm = trial_norm
    return best._replace(residual=best.residual - offset)


def follow(markets: Markets, start: Conditions, guess: Floats, end: Scenario) -> Candidate:
    """The continuum's equilibrium, reached by strides from `guess` at the conditions `start`."""

    def part_way(fraction: float) -> Scenario:
        if start is end.conditions:
            return end
        return end._replace(conditions=start.toward(end.conditions, fraction))

    # The guess need not be an equilibrium: its residuals are taken away along the way.
    forgiven = markets.evaluate(part_way(0), guess).residual
    done = 0.0
    stride = 1.0
    trend = np.zeros_like(guess)
    for _ in range(MOST_STRIDES):
        fraction = min(done + stride, 1.0)
        ahead = guess + trend * (fraction - done)
        found = _newton(markets, part_way(fraction), ahead, forgiven * (1 - fraction))
        if found.error < 10 * TOLERANCE:
            if fraction == 1:
                return found
            trend = (found.unknowns - guess) / (fraction - done)
            guess = found.unknowns
            done = fraction
            stride *= 2
        else:
            stride = (fraction - done) / 3
            if stride < 1e-3:
                break
    raise ConvergenceError(
        f"No {end.name} equilibrium was found beyond {done:.0%} of the way. "
        f"{_worst(markets, found.residual)} If countries can no longer earn their deficits, set "
        'deficits = "remove". Otherwise try a smaller shock.'
    )


def _worst(markets: Markets, gaps: Floats) -> str:
    row, country = np.unravel_index(np.nan_to_num(abs(gaps), nan=np.inf).argmax(), gaps.shape)
    return f"The worst equation is the {EQUATIONS[row]} of {markets.world.countries[country]}."


def on_draws(
    markets: Markets, scenarios: Sequence[Scenario], starts: Sequence[Candidate], draws: FixedDraws
) -> list[DrawnRoot]:
    """Every scenario's equilibrium on the same firms. One pass over the draws serves them all."""
    slopes = [slopes_at(markets, *pair) for pair in zip(scenarios, starts, strict=True)]
    unknowns = [start.unknowns for start in starts]
    best: dict[int, DrawnRoot] = {}
    waiting = list(range(len(scenarios)))
    for passes in range(1, MOST_PASSES + 1):
        barriers = [markets.barriers(scenarios[s].conditions, unknowns[s]) for s in waiting]
        sums = draws.sums(Barriers(*map(np.array, zip(*barriers, strict=True))))
        for s, batches in zip(waiting, sums.swapaxes(0, 1), strict=True):
            found = _measure(markets, scenarios[s], unknowns[s], batches, slopes[s], passes=passes)
            improved = s not in best or found.distance < best[s].distance
            if improved:
                best[s] = found
            # A whole good that changes hands can send full steps back and forth.
            unknowns[s] = unknowns[s] + found.remaining[:UNKNOWNS] * (1 if improved else 0.5)
        waiting = [s for s in waiting if best[s].distance > markets.industry.settled]
        if not waiting:
            break
    for s in waiting:
        if best[s].distance > ROUGHEST:
            raise ConvergenceError(
                f"The drawn firms do not clear the markets of the {scenarios[s].name}. "
                f"{_worst(markets, best[s].candidate.residual)} Raise draws."
            )
    return [best[s] for s in range(len(scenarios))]


def _measure(
    markets: Markets,
    scenario: Scenario,
    unknowns: Floats,
    batches: Floats,
    slopes: Slopes,
    *,
    passes: int,
) -> DrawnRoot:
    """The delta method: a batch moves the state directly, and through the prices that answer it."""
    small = 1e-3
    mean = batches.mean(axis=0)
    at = markets.evaluate(scenario, unknowns, mean)
    noise = []
    for batch in batches:
        moved = markets.evaluate(scenario, unknowns, mean + small * (batch - mean))
        noise.append(moved.state - at.state + slopes.step(moved.residual - at.residual))
    return DrawnRoot(at, np.array(noise) / small, slopes.step(at.residual), passes)
