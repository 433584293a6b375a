"""What a user asks of `simulate`, checked before any firm is drawn."""

import os
from dataclasses import dataclass
from typing import Any

import pandas as pd

from firmsim.arguments import require_choice, require_share, whole_number
from firmsim.equilibrium.economy.labels import as_tuple
from firmsim.errors import InputError
from firmsim.messages import warn
from firmsim.moments.thresholds import Threshold, checked_threshold
from firmsim.runtime.tasks import thread_count
from firmsim.simulation.sectors import SAMPLINGS


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulationOptions:
    """The arguments of `simulate` that a continuum and a finite world both take."""

    seed: int
    home: str | None
    sector: Any  # a label or several; a tuple of them once checked
    sampling: str
    labour_share: float | None
    observed: pd.DataFrame | str | os.PathLike[str] | None
    threshold: Threshold | None
    save_firms: bool | str
    sample_firms: int | None
    threads: int | None
    scheduler: Any

    def __post_init__(self) -> None:
        vars(self)["seed"] = whole_number("seed", self.seed, 0, 2**63)
        require_choice("sampling", self.sampling, SAMPLINGS)
        if self.sector is not None:
            vars(self)["sector"] = as_tuple(self.sector)
            if not self.sector:
                raise InputError(
                    "The list for sector is empty. Name one, or leave it out to mean all."
                )
        if self.observed is not None:
            self._require_home("A table of observed firms")
        if self.threshold is not None:
            self._require_home("threshold")
            vars(self)["threshold"] = checked_threshold(self.threshold)
        if self.save_firms == "home":
            self._require_home('save_firms = "home"')
        elif not isinstance(self.save_firms, bool):
            raise InputError(f'save_firms is {self.save_firms!r}. Give true, false or "home".')
        if self.labour_share is not None:
            require_share("labour_share", self.labour_share)
            if self.home is None:
                warn(
                    "labour_share changes nothing without a home. Set home, or remove labour_share."
                )
        if self.sample_firms is not None:
            self._require_home("sample_firms")
            vars(self)["sample_firms"] = whole_number("sample_firms", self.sample_firms, 1, 10**9)
        thread_count(self.threads)

    def _require_home(self, option: str) -> None:
        if self.home is None:
            raise InputError(f"{option} is about one country's firms. Set home to that country.")

    def recorded(self) -> dict[str, Any]:
        """Those that run.json holds among its settings."""
        return {
            "sector": self.sector,
            "labour_share": self.labour_share,
            "threshold": self.threshold,
            "save_firms": self.save_firms,
            "sample_firms": self.sample_firms,
        }
