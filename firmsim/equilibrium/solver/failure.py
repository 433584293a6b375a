"""Why no equilibrium was found, in the user's labels, and what to try."""

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.newton import Effort
from firmsim.equilibrium.solver.price_loop import loop_remedy, strongest_loop
from firmsim.errors import ConvergenceError

_DEFICIT_REMEDY = 'Try deficits = "remove", a smaller deficit, or a smaller shock.'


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


def failure(goal: str, done: float, last: Point, trial: Point, effort: Effort) -> ConvergenceError:
    """`last` is the equilibrium `done` of the way along, and `trial` the failed attempt beyond."""
    economy = last.problem.economy
    errors = np.nan_to_num(np.abs(trial.residual), nan=np.inf)
    row, country = np.unravel_index(np.argmax(errors), errors.shape)
    route = "from the data" if goal == "baseline" else "along the shock"
    stopped = " when it reached its limit of work" if effort.exhausted else ""
    worst = f"{market_name(economy, int(row), int(country))} (log error {trial.error:.1e})"
    if done == 1:
        country = np.argmax(np.abs(last.walras))
        worst = f"the budget of {economy.countries[country]} (error {last.walras[country]:.1e})"
    return ConvergenceError(
        f"No {goal} equilibrium was found. The solver got {np.floor(1000 * done) / 10:g}% of the "
        f"way {route}{stopped}. The worst market is {worst}. {_diagnosis(last, goal)}"
    )


def left_to_spend(point: Point) -> Floats:
    """The share of each country's income that is left after its surplus and its subsistence."""
    return np.asarray(point.discretionary.sum(axis=0) / point.income)


def _diagnosis(last: Point, goal: str) -> str:
    """The likeliest cause, read from the last equilibrium on the path, and its remedy."""
    economy = last.problem.economy
    deficit = last.problem.conditions.deficit
    if cell := strongest_loop(last, at_least=0.95):
        return f"Prices are unstable, or nearly so: {loop_remedy(last, cell)}"
    left = left_to_spend(last)
    poorest = int(np.argmin(left))
    name = economy.countries[poorest]
    if left[poorest] < 0.02 and last.subsistence[:, poorest].any():
        cause = ", after the surplus that finances others' deficits" if deficit[poorest] < 0 else ""
        return (
            f"{name} can no longer afford its subsistence consumption{cause}. "
            "Try lower subsistence shares or a smaller shock."
        )
    if left[poorest] < 0.02 and deficit[poorest] < 0:
        return (
            f"No equilibrium can finance the deficits: the surplus of {name} "
            f"({-deficit[poorest]:.4g}) takes all of its income, and leaves it nothing to spend. "
            + _DEFICIT_REMEDY
        )
    earnings = last.factor_income / last.factor_income.sum(axis=0)
    before = economy.factors.income / economy.factors.income.sum(axis=0)
    collapsing = np.argwhere(earnings < 1e-3 * before)
    if len(collapsing):
        market, country = collapsing[0]
        return (
            f"The price of {_factor_name(economy.factors.labels[market])} in "
            f"{economy.countries[country]} is falling to zero, so it cannot stay fully employed. "
            "Try higher elasticities in production, a mobile factor, or a smaller shock."
        )
    if economy.free_entry.any():
        return (
            "Free entry with strong input links can have several equilibria, or none near the "
            'data. Try entry = "fixed", fewer sectors, a larger sigma, or a smaller shock.'
        )
    removable = deficit.any() and goal != "baseline"
    if economy.structure.eta.any():
        remedy = 'deficits = "remove", ' if removable else ""
        return (
            "Selection with strong input links gives increasing returns, and the path of "
            f"equilibria can end. Try a larger sigma, {remedy}fewer sectors, or a smaller shock."
        )
    if removable:
        return f"The deficits may be more than trade can finance. {_DEFICIT_REMEDY}"
    return "Try a smaller shock, or aggregate the smallest countries and sectors."
