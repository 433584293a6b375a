"""What `simulate` returns for an oligopoly."""

from dataclasses import dataclass

import pandas as pd

from firmsim.simulation.result import FiniteSimulation

_NO_CHANNELS = "An oligopoly's welfare is not split into those channels. See markup_welfare."
_WHY_ABSENT = {
    "welfare": _NO_CHANNELS,
    "welfare_parts": _NO_CHANNELS,
    "margins": "An oligopoly has no margins in closed form. Set home, and see firm_margins.",
    "convergence": "See clearing, which has each world's gaps.",
    "gains": "Solve with autarky=True, and simulate again.",
    "error_by_draws": "An oligopoly's error is its spread across worlds. Set replications.",
    "worlds": "Solve with a shock, and simulate again.",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OligopolySimulation(FiniteSimulation):
    """Worlds of oligopolists. Its `countries` and `flows` are means over them."""

    def _table(self, name: str, remedy: str = "") -> pd.DataFrame:
        return super()._table(name, _WHY_ABSENT.get(name, remedy))
