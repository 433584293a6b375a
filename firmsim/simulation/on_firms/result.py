"""The result of `solve_on_firms`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.tables import gains_range, percent_changes, productivity_lines
from firmsim.messages import listed
from firmsim.models.base import Model
from firmsim.results import Result
from firmsim.simulation.on_firms.tables import RESIDUALS


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FirmEquilibrium(Result):
    """A baseline and a counterfactual, both solved on the same drawn firms.

    Attributes
    ----------
    draws
        The firms or goods that were drawn, which fill whole batches.
    seed
        As given.
    """

    draws: int
    seed: int
    _continuum: Equilibrium  # by quadrature
    _models: tuple[Model, ...]  # as they were given
    _reference: str
    _seconds: float

    @property
    def passed(self) -> bool:
        """Whether it agrees, within chance, with the closed forms or else with quadrature."""
        return bool(super().passed)

    @property
    def countries(self) -> pd.DataFrame:
        """Welfare, wages, prices and entry over the baseline's, each with its standard error."""
        return self._table("countries")

    @property
    def flows(self) -> pd.DataFrame:
        """Every link's flow before and after, and the change in its sellers, with errors."""
        return self._table("flows")

    @property
    def links(self) -> pd.DataFrame:
        """Each link's own trade elasticity, sellers, cutoff and costs."""
        return self._table("links")

    @property
    def gains(self) -> pd.DataFrame:
        """The baseline's gains from trade against autarky, with their standard errors."""
        return self._table("gains", "Autarky was not solved. Solve again with autarky=True.")

    @property
    def reconciliation(self) -> pd.DataFrame:
        """Each outcome beside the closed forms' or the quadrature's, with its test."""
        return self._table("reconciliation")

    @property
    def convergence(self) -> pd.DataFrame:
        """The largest residual of each kind of equation, and Walras' law."""
        return self._table("convergence")

    def record(self) -> dict[str, Any]:
        record = self._continuum._record_of_inputs(self._models)
        settings = record["settings"] | {"reference": self._reference}
        settings |= {"draws": self.draws, "seed": self.seed}
        if len(self._models) == 1:
            (settings["productivity"],) = settings["productivity"].values()
        return record | {
            "title": self._title,
            "notes": [*record["notes"], *self.notes],
            "timings": {"solve": self._seconds},
            "convergence": self._overall(),
            "settings": settings,
            "verdict": dict(self._verdict or {}),
        }

    @property
    def _title(self) -> str:
        return f"{self._continuum._title()}, solved on drawn firms"

    def _overall(self) -> dict[str, Any]:
        rows = self._tables["convergence"]
        return {
            "converged": True,
            "residual": float(rows[list(RESIDUALS)].max(axis=None)),
            "walras": float(rows["walras"].max()),
            "iterations": int(rows["iterations"].max()),
        }

    def summary(self) -> str:
        assert self._verdict is not None
        each = " in each sector" if len(self._models) > 1 else ""
        lines = [
            self._title,
            *productivity_lines(self._continuum._productivity(), sectors=len(self._models)),
            f"Solved on {self.draws:,} draws{each} in {self._seconds:.2f} s, with seed "
            f"{self.seed}: largest residual {self._overall()['residual']:.0e}.",
        ]
        if self._continuum.shocks:
            std_error = 100 * self._tables["countries"]["welfare_std_error"].max()
            lines.append(f"Shocks: {listed(map(repr, self._continuum.shocks))}")
            lines.append(percent_changes(self._tables["countries"], self._continuum.shocks))
            lines.append(f"Standard errors of welfare reach {std_error:.2g} points.")
        if "gains" in self._tables:
            lines.append(gains_range(self._tables["gains"]))
        lines += [f"Note: {note}" for note in self.notes]
        outcome = "PASSED" if self.passed else "FAILED"
        lines.append(f"{outcome} against {self._reference}. {self._verdict['text']}")
        return "\n".join(lines)
