"""One point of a sensitivity run, and the tables that all of them make."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.result import Equilibrium
from firmsim.errors import ConvergenceError, InputError
from firmsim.policy.experiment import size_of
from firmsim.policy.outcomes import OUTCOMES, WORLD, outcome_table, outcomes
from firmsim.policy.parameters import Parameters, Values
from firmsim.world import World

SOLVED = "solved"
INVALID = "invalid"
NOT_CONVERGED = "not converged"


class Trial(NamedTuple):
    """All that comes back from a worker."""

    status: str
    message: str
    outcomes: Floats = np.empty(0)
    flows: Floats = np.empty(0)
    shock_size: float = math.nan


def attempt(parameters: Parameters, values: Values) -> Trial:
    try:
        equilibrium, caveats = parameters.at(values).run(advise=False)
    except InputError as error:
        return Trial(INVALID, str(error))
    except ConvergenceError as error:
        return Trial(NOT_CONVERGED, str(error))
    given = parameters.experiment
    size = math.nan if given.target is None else size_of(equilibrium.shocks[-1])
    flows = _flow_changes(equilibrium, given.world)
    return Trial(
        SOLVED, " ".join(caveats), outcomes=outcomes(equilibrium), flows=flows, shock_size=size
    )


def _flow_changes(equilibrium: Equilibrium, data: World) -> Floats:
    """On the data's links. Each point has its own baseline, in which some may have closed."""
    return ratio(equilibrium.counterfactual.flows, equilibrium.world.flows)[data.flows > 0]


def tables(
    points: Sequence[Values],
    tried: Sequence[Trial],
    *,
    central: Equilibrium,
    data: World,
    level: float,
    sized: bool,
) -> dict[str, pd.DataFrame]:
    solved = {n: trial for n, trial in enumerate(tried, start=1) if trial.status == SOLVED}
    values = np.array([trial.outcomes for trial in solved.values()])
    labels = pd.MultiIndex.from_product(
        [[*data.countries, WORLD], OUTCOMES], names=["country", "outcome"]
    ).to_frame(index=False)
    links = data.link_table()[data.flows.ravel() > 0]
    flows = np.array([trial.flows for trial in solved.values()])
    return {
        "sensitivity": _intervals(labels, outcomes(central), values, level),
        "sensitivity_flows": _intervals(links, _flow_changes(central, data), flows, level),
        "sensitivity_points": _point_table(points, tried, sized),
        "sensitivity_outcomes": outcome_table("point", list(solved), data.countries, values),
    }


def _intervals(labels: pd.DataFrame, central: Floats, values: Floats, level: float) -> pd.DataFrame:
    """Quantiles over the first axis. What no point has, such as the world's wage, is NaN."""
    values = values.reshape(len(values), -1)
    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    missing = np.isnan(values)
    ends = np.quantile(values, shares, axis=0)
    partly = missing.any(axis=0) & ~missing.all(axis=0)
    if partly.any():
        ends[:, partly] = np.nanquantile(values[:, partly], shares, axis=0)
    lower, median, upper = ends
    table = labels.assign(central=central.ravel(), lower=lower, median=median, upper=upper)
    return table.reset_index(drop=True)


def _point_table(points: Sequence[Values], tried: Sequence[Trial], sized: bool) -> pd.DataFrame:
    table = pd.DataFrame(list(points))
    table.insert(0, "point", np.arange(1, len(table) + 1))
    if sized:
        table["shock_size"] = [trial.shock_size for trial in tried]
    return table.assign(status=[t.status for t in tried], message=[t.message for t in tried])
