"""`size_shock`: the shock that hits a target, as in Akgul (2015, section 4.3.2)."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.instruments import Tariff
from firmsim.messages import warned
from firmsim.models.base import Model
from firmsim.policy.experiment import Experiment, percent, size_name, size_of
from firmsim.policy.study import Findings, Study
from firmsim.policy.target import Target, described, measured, require_measurable
from firmsim.world import World


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SizedShock(Study):
    """What `size_shock` returns. It also has the tables of its `equilibrium`.

    Attributes
    ----------
    shock
        The last shock, at the size that hits the target.
    equilibrium
        The equilibrium under that shock and any others.
    """

    shock: Shock
    equilibrium: Equilibrium

    @property
    def sized_shock(self) -> pd.DataFrame:
        """One row: the shock's instrument and size, the target, and the outcome reached."""
        return self._table("sized_shock")


def size_shock(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    shocks: Shock | Iterable[Shock],
    target: Target,
    **options: Any,
) -> SizedShock:
    """Change the size of the last of `shocks` until the equilibrium hits `target`.

    The search starts at the size given, which decides between two sizes that both hit the target.
    The outcome and the target agree to one part in 10⁹.

    Parameters
    ----------
    world
        The data, from `read_world` or `load_dataset`.
    model
        One market structure for every sector, or a mapping from sector to one.
    shocks
        One shock or several. The last has a `factor` or a `value`, and the others stay as given.
    target
        The outcome to reach, over its baseline.
    **options
        The other keywords of `solve`, such as `deficits`, `production`, `demand` and `unstable`.

    Returns
    -------
    SizedShock
        The `shock` that hits the target, its `equilibrium`, and the table `sized_shock`.

    Raises
    ------
    ConvergenceError
        If no size hits the target. The message gives the nearest miss.

    Examples
    --------
    The cut in iceberg costs that raises world trade by a quarter:

    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> sized = fs.size_shock(world, fs.EK(theta=4), shocks=fs.Iceberg(0.9), target=fs.Target(1.25))
    >>> round(float(sized.sized_shock["size"][0]), 3)
    0.931
    """
    started = time.perf_counter()
    experiment = Experiment.of(world, model, shocks, target, options)
    require_measurable(target, world)  # an experiment may have no target, but this one may not
    equilibrium, caveats = experiment.run()
    warned(caveats)
    shock = equilibrium.shocks[-1]
    row = {
        "instrument": shock.instrument,
        "amount": size_name(shock),
        "size": size_of(shock),
        "outcome": target.outcome,
        "target": float(target.ratio),
        "reached": measured(target, equilibrium),
    }
    notes = []
    if isinstance(shock, Tariff) and size_of(shock) < 0:
        notes.append("The sized tariff is below zero: it is an import subsidy.")
    findings = Findings(
        name="target",
        tables={"sized_shock": pd.DataFrame([row])},
        settings=target.to_dict(),
        text=(
            f"Sized shock: {shock.instrument} with {size_name(shock)} {size_of(shock):.6g} "
            f"changes {described(target)} by {percent(target.ratio)}."
        ),
        notes=tuple(notes),
        seconds=time.perf_counter() - started,
    )
    return SizedShock(
        shock=shock, equilibrium=equilibrium, _basis=equilibrium, _findings=(findings,)
    )
