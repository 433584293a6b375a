"""Why no equilibrium was found, in the user's labels. The remedies are found by trial."""

from dataclasses import replace

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.faults import Cause, Fault, NoEquilibrium
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.newton import Effort
from firmsim.equilibrium.solver.price_loop import price_loops
from firmsim.equilibrium.solver.stability import can_feed_back, feeding
from firmsim.errors import ConvergenceError


def market_name(economy: Economy, row: int, country: int) -> str:
    """The equation in one cell of the residuals."""
    names = [f"the price index of {sector}" for sector in economy.sectors]
    names += [f"the sales of {sector}" for sector in economy.sectors]
    names += [f"the market for {_factor_name(label)}" for label in economy.factors.labels]
    for part in ("access", "profit"):
        names += [f"the {part} share of {economy.sectors[k]}" for k in economy.structure.industries]
    return f"{[*names, 'the balance of payments'][row]} in {economy.countries[country]}"


def _factor_name(label: tuple[str, str | None]) -> str:
    factor, sector = label
    return factor if sector is None else f"{factor} of {sector}"


def require_financeable(economy: Economy, end: Conditions, goal: str) -> None:
    """A country that can only buy needs a deficit, and one that can only sell needs a surplus."""
    links = economy.can_trade.any(axis=0) & economy.foreign
    for i in np.flatnonzero(economy.trades):
        need = ""
        if not links[:, i].any() and end.trade_deficit[i] <= 0:
            need = "exports nothing, so it needs a deficit to pay for its imports"
        elif not links[i].any() and end.trade_deficit[i] >= 0:
            need = "imports nothing, so it needs a surplus equal to its exports"
        if need:
            raise ConvergenceError(
                f"No equilibrium can finance the {goal}'s deficits: {economy.countries[i]} {need}. "
                "Keep its deficit, add its missing flows, or aggregate it with another country."
            )


def failure(goal: str, done: float, last: Point, trial: Point, effort: Effort) -> NoEquilibrium:
    """`last` is the equilibrium `done` of the way along, and `trial` the failed attempt beyond."""
    economy = last.problem.economy
    errors = np.nan_to_num(np.abs(trial.residual), nan=np.inf)
    row, country = np.unravel_index(np.argmax(errors), errors.shape)
    stopped = " when it reached its limit of work" if effort.exhausted else ""
    worst = f"{market_name(economy, int(row), int(country))} (log error {trial.error:.1e})"
    if done == 1:
        country = np.argmax(np.abs(last.walras))
        worst = f"the budget of {economy.countries[country]} (error {last.walras[country]:.1e})"
    fault = _diagnosis(last)
    text = (
        f"No {goal} equilibrium was found. The solver got {_way(goal, done)}{stopped}. "
        f"The worst market is {worst}. {fault.text}"
    )
    return NoEquilibrium(replace(fault, text=text.strip(), reached=_of_the_shock(goal, done)))


def unstable(goal: str, fault: Fault) -> Fault:
    """With what `instability` found as a whole sentence."""
    text = f"The {goal} is unstable, so results can have the wrong sign: {fault.text}."
    return replace(fault, text=text, refusable=True)


def lost_on_the_way(goal: str, done: float, fault: Fault, *, jumps: bool) -> NoEquilibrium:
    """The path was sound until `done`, and just beyond has this fault."""
    if jumps:
        text = f"No {goal} continues {_start(goal)}. The equilibrium jumps {_way(goal, done)}"
    else:
        text = f"The {goal} becomes unstable {_way(goal, done)}, and signs can then be wrong"
    reached = _of_the_shock(goal, done)
    return NoEquilibrium(
        replace(fault, text=f"{text}: {fault.text}.", reached=reached, refusable=True)
    )


def _start(goal: str) -> str:
    return "the data" if goal == "baseline" else "the baseline"


def _way(goal: str, done: float) -> str:
    route = "from the data" if goal == "baseline" else "along the shock"
    return f"{np.floor(1000 * done) / 10:g}% of the way {route}"


def _of_the_shock(goal: str, done: float) -> float:
    return done if goal == "counterfactual" else 0.0


def left_to_spend(point: Point) -> Floats:
    """The share of each country's income that is left after its surplus and its subsistence."""
    return np.asarray(point.discretionary.sum(axis=0) / point.income)


def _diagnosis(last: Point) -> Fault:
    """The likeliest cause, read from the last equilibrium on the path."""
    economy = last.problem.economy
    deficit = last.problem.conditions.deficit
    if fault := feeding(Cause.PRICES, price_loops(last, at_least=0.95), economy):
        return replace(fault, text=f"Prices are unstable, or nearly so: {fault.text}.")
    left = left_to_spend(last)
    poorest = int(np.argmin(left))
    name = economy.countries[poorest]
    if left[poorest] < 0.02 and last.subsistence[:, poorest].any():
        cause = ", after the surplus that finances others' deficits" if deficit[poorest] < 0 else ""
        text = f"{name} can no longer afford its subsistence consumption{cause}."
        return Fault(Cause.SUBSISTENCE, text)
    if left[poorest] < 0.02 and deficit[poorest] < 0:
        return Fault(
            Cause.OTHER,
            f"No equilibrium can finance the deficits: the surplus of {name} "
            f"takes all of its income ({-deficit[poorest]:.4g}), and leaves it nothing to spend.",
        )
    earnings = last.factor_income / last.factor_income.sum(axis=0)
    before = economy.factors.income / economy.factors.income.sum(axis=0)
    collapsing = np.argwhere(earnings < 1e-3 * before)
    if len(collapsing):
        market, country = collapsing[0]
        return Fault(
            Cause.IDLE_FACTOR,
            f"The price of {_factor_name(economy.factors.labels[market])} in "
            f"{economy.countries[country]} is falling to zero, so it cannot stay fully employed.",
        )
    if can_feed_back(economy) and economy.free_entry.any():
        text = "Free entry with input links can have several equilibria, or none near the data."
        return Fault(Cause.ENTRY, text)
    if can_feed_back(economy):
        return Fault(
            Cause.PRICES,
            "Selection with input links gives increasing returns, and the path of equilibria can "
            "end.",
        )
    if deficit.any():
        return Fault(Cause.OTHER, "The deficits may be more than trade can finance.")
    return Fault(Cause.OTHER, "")
