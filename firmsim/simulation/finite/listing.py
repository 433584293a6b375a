"""The result of `simulate` for a finite population."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from firmsim.equilibrium.result import Equilibrium
from firmsim.errors import InputError, unknown_name
from firmsim.simulation import summary
from firmsim.simulation.finite.worlds import FiniteSector
from firmsim.simulation.firm_tables import firm_frame
from firmsim.simulation.result import Simulation

SHOWN = 12  # countries in a summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FiniteSimulation(Simulation):
    """Many finite worlds, each with its own whole firms."""

    _sectors: tuple[FiniteSector, ...]

    @property
    def distribution(self) -> pd.DataFrame:
        """How shares, empty links, prices, concentration and welfare vary across the worlds."""
        return self._tables["distribution"].copy()

    @property
    def worlds(self) -> pd.DataFrame:
        """Each world's change in welfare, real wages and prices."""
        return self._table("worlds", "a shock")

    @property
    def error_by_draws(self) -> pd.DataFrame:
        return self._table("error_by_draws", 'population = "continuum"')

    def firm_batches(
        self, *, exporter: str | None = None, sector: str | None = None
    ) -> Iterator[pd.DataFrame]:
        """The first world's firms, each of weight 1. No firm is split."""
        chosen = self._in_sector(sector)
        for firms in (each.firms for each in self._sectors if each.firms.population in chosen):
            sources = firms.population.sources
            if exporter is not None and exporter not in sources:
                raise unknown_name("exporter", exporter, sources)
            for rows in firms.draw(0).rows:
                keep = exporter is None or rows.source == sources.index(exporter)
                frame = firm_frame(firms.population, rows, keep)
                frame.attrs["rows"] = "whole firms of the first finite world, each of weight 1"
                yield frame

    def firm_sample(self, size: int, **choices: Any) -> pd.DataFrame:
        raise InputError("A finite world's firms all have weight 1 already. Use firms().")

    def summary(self) -> str:
        assert isinstance(self._subject, Equilibrium)
        each, worlds = " in each sector" * (len(self._sectors) > 1), self._settings["replications"]
        lines = [
            self._subject.summary(),
            f"Drew {worlds:,} finite world{'s' * (worlds > 1)} of {self.draws:,} firms or "
            f"goods{each} in {self._seconds:.2f} s, with seed {self.seed}.",
            *self._facts(),
            *summary.home_facts(self._tables),
            *(f"Note: {note}" for note in self._notes),
            f"{'PASSED' if self.passed else 'FAILED'}. {self._verdict['text']}",
        ]
        return "\n".join(lines)

    def _facts(self) -> Iterator[str]:
        table = self._tables["distribution"]
        baseline = table[table["scenario"] == "baseline"].set_index("quantity")
        links = baseline.loc[["empty"]].query("continuum == 0")["mean"]
        largest = baseline.loc[["top_share"], "p50"].median()
        yield (
            f"On average {links.mean():.1%} of the data's links are empty. A market's largest "
            f"seller typically has {largest:.1%} of it."
        )
        welfare = table[table["quantity"] == "welfare"].set_index("importer")
        if len(welfare):
            columns = ["continuum", "mean", "p5", "p50", "p95"]
            percent = 100 * (welfare[columns].sort_values("continuum", ascending=False) - 1)
            percent = percent.rename_axis(index=None, columns="welfare, %")
            yield percent.to_string(max_rows=SHOWN, float_format="{:+.3f}".format)
