"""Whether a free-entry equilibrium would last if firms followed profits."""

from dataclasses import replace

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.economy import Economy
from firmsim.equilibrium.equations import Entry, Point, evaluate
from firmsim.equilibrium.jacobian import Jacobian

LARGEST = 3000  # unknowns: the test needs the whole Jacobian
NEUTRAL = 1e-6  # a tiny industry's entry hardly moves its own profit, either way


def uniqueness_caveats(baseline: Point, end: Point, *, cornered: bool) -> list[str]:
    """Signs that a free-entry solution is one of several. `cornered`: the path was not smooth."""
    economy = baseline.problem.economy
    if not _agglomerates(economy):
        return []
    several = "Free entry with input links can have several equilibria"
    compare = 'Compare the results with entry = "fixed".'
    caveats = [
        f"{several}, and the path to this one was not smooth: it is the one that firms reached by "
        f"following profits, and a small change in the data could select another. {compare}"
    ] * cornered
    if end is baseline:
        return caveats
    if end.unknowns.size > LARGEST:
        return caveats or [f"{several}, and this one is too large to test for stability. {compare}"]
    return (instability(baseline, "baseline") or instability(end, "counterfactual")) + caveats


def _agglomerates(economy: Economy) -> bool:
    """Only input links make one firm's entry raise the profits of the next."""
    return bool(economy.free_entry.any() and economy.technology.baseline.input_mix.any())


def instability(point: Point, scenario: str) -> list[str]:
    """Newton's method finds unstable equilibria too, and their responses have perverse signs."""
    economy = point.problem.economy
    entering = economy.free_entry & ~point.problem.entry.closed
    if not (_agglomerates(economy) and entering.any()):
        return []
    growth, modes = np.linalg.eig(profit_response(point))
    fastest = int(np.argmax(growth.real))
    if growth[fastest].real < NEUTRAL:
        return []
    weight = np.abs(modes[:, fastest]) * np.sqrt(point.sales[entering])
    k, i = np.argwhere(entering)[np.argmax(weight)]
    return [
        f"The {scenario} is unstable: entry into {economy.sectors[k]} in {economy.countries[i]} "
        "would raise profits there and feed on itself. Other equilibria exist, and responses at "
        'this one can have perverse signs. Use entry = "fixed", or a larger sigma.'
    ]


def profit_response(point: Point) -> Floats:
    """d ln(profit / entry cost) / d ln M among open free-entry industries, all markets clearing."""
    economy, closed = point.problem.economy, point.problem.entry.closed
    entering = economy.free_entry & ~closed
    held = Entry(np.zeros_like(point.mass), point.log_mass, closed)
    jacobian = Jacobian(evaluate(replace(point.problem, entry=held), point.unknowns))
    count = int(entering.sum())
    entrants = np.zeros((*entering.shape, count))
    entrants[entering] = np.eye(count)
    impact = jacobian.apply(np.zeros((*point.unknowns.shape, count)), entrants=entrants)
    solution = np.linalg.solve(jacobian.dense(), -impact.reshape(-1, count))
    step: Floats = solution.astype(float).reshape(impact.shape)
    return np.asarray((economy.split(step)[1] - entrants - jacobian.entry_cost(step))[entering])
