"""The result of `solve_on_firms`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.tables import gains_range, percent_changes
from firmsim.errors import InputError
from firmsim.messages import listed
from firmsim.results import Result
from firmsim.simulation.on_firms.tables import mean_elasticity
from firmsim.world import World


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FirmEquilibrium(Result):
    """A baseline and a counterfactual, both solved on the same drawn firms."""

    draws: int
    seed: int
    notes: tuple[str, ...]
    _world: World
    _title: str
    _shocks: tuple[Shock, ...]
    _tables: Mapping[str, pd.DataFrame]
    _verdict: Mapping[str, Any]
    _settings: Mapping[str, Any]
    _checksums: Mapping[str, str]
    _distribution: Mapping[str, Any]
    _seconds: float

    @property
    def passed(self) -> bool:
        """Whether it agrees, within chance, with the closed forms or else with quadrature."""
        return bool(self._verdict["passed"])

    @property
    def countries(self) -> pd.DataFrame:
        """Welfare, wages, prices and entry over the baseline's, each with its standard error."""
        return self._tables["countries"].copy()

    @property
    def flows(self) -> pd.DataFrame:
        return self._tables["flows"].copy()

    @property
    def links(self) -> pd.DataFrame:
        """Each link's own trade elasticity, sellers, cutoff and costs."""
        return self._tables["links"].copy()

    @property
    def gains(self) -> pd.DataFrame:
        if "gains" not in self._tables:
            raise InputError("Autarky was not solved. Solve again with autarky=True.")
        return self._tables["gains"].copy()

    @property
    def reconciliation(self) -> pd.DataFrame:
        return self._tables["reconciliation"].copy()

    @property
    def convergence(self) -> pd.DataFrame:
        return self._tables["convergence"].copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table.copy() for name, table in self._tables.items()}

    def record(self) -> dict[str, Any]:
        checksums = {**self._world.checksums, **self._checksums}
        for shock in self._shocks:
            checksums |= getattr(shock.file, "attrs", {}).get("checksums", {})
        run = {"draws": self.draws, "seed": self.seed, "productivity": dict(self._distribution)}
        return {
            "title": self._title,
            "credit": self._world.credit,
            "notes": [*self._world.notes, *self.notes],
            "checksums": checksums,
            "timings": {"solve": self._seconds},
            "convergence": self._overall(),
            "settings": dict(self._settings) | run,
            "verdict": dict(self._verdict),
        }

    def _overall(self) -> dict[str, Any]:
        rows = self._tables["convergence"]
        return {
            "converged": True,
            "residual": float(rows[["factors", "payments", "prices", "entry"]].max(axis=None)),
            "walras": float(rows["walras"].max()),
            "iterations": int(rows["iterations"].max()),
        }

    def summary(self) -> str:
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
        keys, flows = dict(self._distribution), self._world.flows[0]
        keys.pop("sha256", None)
        parts = [keys.pop("distribution"), *(f"{name} {value:.5g}" for name, value in keys.items())]
        baseline = self._tables["links"]["trade_elasticity"].to_numpy()[: flows.size]
        mean = mean_elasticity(baseline.reshape(flows.shape), flows)
        elasticity = f" The mean trade elasticity is {mean:.3g}." if mean > 0 else ""
        return f"Productivity: {', '.join(parts)}.{elasticity}"
