"""The result of `solve_on_firms`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.tables import gains_range, percent_changes
from firmsim.firms.any_distribution.industry import mean_elasticity
from firmsim.messages import listed
from firmsim.results import Result
from firmsim.simulation.on_firms.tables import RESIDUALS
from firmsim.world import World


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
    _world: World
    _title: str
    _shocks: tuple[Shock, ...]
    _settings: Mapping[str, Any]
    _checksums: Mapping[str, str]
    _distribution: Mapping[str, Any]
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
        checksums = {**self._world.checksums, **self._checksums}
        notes = [*self._world.notes, *self.notes]
        for shock in self._shocks:
            read_as = getattr(shock.file, "attrs", {})
            checksums |= read_as.get("checksums", {})
            notes += read_as.get("notes", ())
        run = {"draws": self.draws, "seed": self.seed, "productivity": dict(self._distribution)}
        return {
            "title": self._title,
            "credit": self._world.credit,
            "notes": notes,
            "checksums": checksums,
            "timings": {"solve": self._seconds},
            "convergence": self._overall(),
            "settings": dict(self._settings) | run,
            "verdict": dict(self._verdict or {}),
        }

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
        lines = [
            self._title,
            self._productivity(),
            f"Solved on {self.draws:,} draws in {self._seconds:.2f} s, with seed {self.seed}: "
            f"largest residual {self._overall()['residual']:.0e}.",
        ]
        if self._shocks:
            std_error = 100 * self._tables["countries"]["welfare_std_error"].max()
            lines.append(f"Shocks: {listed(map(repr, self._shocks))}")
            lines.append(percent_changes(self._tables["countries"]))
            lines.append(f"Standard errors of welfare reach {std_error:.2g} points.")
        if "gains" in self._tables:
            lines.append(gains_range(self._tables["gains"]))
        lines += [f"Note: {note}" for note in self.notes]
        outcome = "PASSED" if self.passed else "FAILED"
        lines.append(f"{outcome} against {self._settings['reference']}. {self._verdict['text']}")
        return "\n".join(lines)

    def _productivity(self) -> str:
        parts = [self._distribution["distribution"]]
        for name, value in self._distribution.items():
            if not isinstance(value, str):
                parts.append(f"{name} {value:.5g}")
        flows = self._world.flows[0]
        at_baseline = self._tables["links"]["trade_elasticity"].to_numpy()[: flows.size]
        mean = mean_elasticity(at_baseline.reshape(flows.shape), flows)
        elasticity = f" The mean trade elasticity is {mean:.3g}." if mean > 0 else ""
        return f"Productivity: {', '.join(parts)}.{elasticity}"
