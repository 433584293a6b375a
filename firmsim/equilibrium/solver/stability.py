"""Whether an equilibrium would last if prices followed costs and firms followed profits."""

from dataclasses import replace

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.solver.equations import Entry, Point, evaluate
from firmsim.equilibrium.solver.jacobian import Jacobian
from firmsim.equilibrium.solver.price_loop import loop_remedy, strongest_loop

LARGEST = 3000  # unknowns: the test needs the whole Jacobian
NEUTRAL = 1e-6  # a tiny industry's entry hardly moves its own profit, either way


def uniqueness_caveats(baseline: Point, end: Point, *, cornered: bool) -> list[str]:
    """Signs that a solution is unstable or one of several. `cornered`: the path was not smooth."""
    economy = baseline.problem.economy
    caveats = []
    if end is not baseline:
        caveats += instability(baseline, "baseline") or instability(end, "counterfactual")
    several = "Free entry with input links can have several equilibria"
    compare = 'Compare the results with entry = "fixed".'
    if _agglomerates(economy) and cornered:
        caveats.append(
            f"{several}, and the path to this one was not smooth: it is the one that firms reached "
            f"by following profits, and a small change in the data could select another. {compare}"
        )
    elif _agglomerates(economy) and end is not baseline and end.unknowns.size > LARGEST:
        caveats.append(f"{several}, and this one is too large to test for stability. {compare}")
    return caveats


def _agglomerates(economy: Economy) -> bool:
    """Only input links make one firm's entry raise the profits of the next."""
    return bool(economy.free_entry.any() and economy.technology.baseline.input_mix.any())


def instability(point: Point, scenario: str) -> list[str]:
    """Newton's method finds unstable equilibria too, and their responses have perverse signs."""
    # Prices come first: the test of entry takes them to have settled.
    if cell := strongest_loop(point) or _spending_loop(point):
        return [
            f"The {scenario} is unstable, so results can have the wrong sign: "
            + loop_remedy(point, cell)
        ]
    return _unstable_entry(point, scenario) if point.unknowns.size <= LARGEST else []


def _with_firms_held(point: Point) -> Jacobian:
    held = Entry(np.zeros_like(point.mass), point.log_mass, point.problem.entry.closed)
    return Jacobian(evaluate(replace(point.problem, entry=held), point.unknowns))


def _spending_loop(point: Point) -> tuple[int, int] | None:
    """With elasticities above 1 a cheaper input's market grows, which also adds sellers."""
    economy = point.problem.economy
    count = point.spending.size
    technology = economy.technology
    elastic = (technology.top > 1).any() or (technology.inputs > 1).any()
    if not (elastic and economy.structure.eta.any()) or point.unknowns.size > LARGEST:
        return None
    pushes = np.eye(point.unknowns.size, count)
    # How price indices answer a push to their own equations. A negative root is a perverse answer.
    price_response = np.linalg.solve(_with_firms_held(point).dense(), pushes)[:count]
    roots, modes = np.linalg.eig(price_response)
    if roots.real.min() > 0:
        return None
    cell = np.argmax(np.abs(modes[:, np.argmin(roots.real)]))
    return divmod(int(cell), len(economy.countries))


def _unstable_entry(point: Point, scenario: str) -> list[str]:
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
    economy = point.problem.economy
    entering = economy.free_entry & ~point.problem.entry.closed
    jacobian = _with_firms_held(point)
    count = int(entering.sum())
    entrants = np.zeros((*entering.shape, count))
    entrants[entering] = np.eye(count)
    impact = jacobian.apply(np.zeros((*point.unknowns.shape, count)), entrants=entrants)
    solution = np.linalg.solve(jacobian.dense(), -impact.reshape(-1, count))
    step: Floats = solution.astype(float).reshape(impact.shape)
    profit_per_firm = economy.split(step).sales + economy.share_changes(step)[1] - entrants
    return np.asarray((profit_per_firm - jacobian.entry_cost(step))[entering])
