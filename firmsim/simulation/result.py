"""The result of `simulate`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from firmsim.arguments import whole_number
from firmsim.errors import InputError, unknown_name
from firmsim.firms.continuum.population import Population
from firmsim.moments.tables import KEYS
from firmsim.results import Result
from firmsim.runtime import guarded
from firmsim.sellers import Sellers
from firmsim.simulation import summary
from firmsim.simulation.firm_tables import sampled_firms, weighted_firms

if TYPE_CHECKING:
    from firmsim.equilibrium.result import Equilibrium

MOST_ROWS_IN_MEMORY = 50_000_000
_WEIGHTED = "weighted: sum or average with the weight column, never without"
_EQUAL = "equally weighted: an independent sample of firms"
_EQUILIBRIUM_TABLES = (
    "countries", "flows", "industries", "margins", "factors", "welfare", "gains", "convergence",
)  # fmt: skip
_NEEDS_SHOCK = "a home country and a shock"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Result):
    """Drawn firms, added up and set beside the closed forms."""

    draws: int
    seed: int
    home: str | None
    _subject: "Equilibrium | Sellers"
    _populations: tuple[Population, ...]
    _tables: Mapping[str, pd.DataFrame]
    _verdict: Mapping[str, Any]
    _settings: Mapping[str, Any]
    _notes: tuple[str, ...]
    _seconds: float
    _threads: int | None

    @property
    def passed(self) -> bool:
        """Whether the firms add up to the analytic values, within chance."""
        return bool(self._verdict["passed"])

    @property
    def reconciliation(self) -> pd.DataFrame:
        return self._tables["reconciliation"].copy()

    @property
    def error_by_draws(self) -> pd.DataFrame:
        return self._tables["error_by_draws"].copy()

    @property
    def moments(self) -> pd.DataFrame:
        """The home country's moments; no rows if the run had no home."""
        empty = pd.DataFrame(columns=[*KEYS, "value", "std_error", "thin"], dtype=str)
        empty = empty.astype({"value": float, "std_error": float, "thin": bool})
        return self._tables.get("moments", empty).copy()

    @property
    def outcomes(self) -> pd.DataFrame:
        return self._table("outcomes", f"{_NEEDS_SHOCK}, and sales in money")

    @property
    def transitions(self) -> pd.DataFrame:
        return self._table("transitions", _NEEDS_SHOCK)

    @property
    def productivity_growth(self) -> pd.DataFrame:
        return self._table("productivity_growth", f"{_NEEDS_SHOCK}, and sales in money")

    @property
    def firm_margins(self) -> pd.DataFrame:
        return self._table("firm_margins", _NEEDS_SHOCK)

    def __getattr__(self, name: str) -> pd.DataFrame:
        """The equilibrium's tables are saved with the simulation's, so they are its own too."""
        if name in _EQUILIBRIUM_TABLES and not isinstance(self._subject, Sellers):
            return getattr(self._subject, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _table(self, name: str, needs: str) -> pd.DataFrame:
        if name not in self._tables:
            raise InputError(f"This simulation has no {name}. Simulate again with {needs}.")
        return self._tables[name].copy()

    def firm_batches(
        self, *, exporter: str | None = None, sector: str | None = None
    ) -> Iterator[pd.DataFrame]:
        """The weighted firms, a few hundred thousand rows at a time. No firm is split."""
        for population in self._in_sector(sector):
            sources = range(len(population.sources))
            if exporter is not None:
                source = _source(population, exporter)
                sources = range(source, source + 1)
            for frame in weighted_firms(population, self.draws, sources, self._threads):
                frame.attrs["rows"] = _WEIGHTED
                yield frame

    @guarded
    def firms(self, *, exporter: str | None = None, sector: str | None = None) -> pd.DataFrame:
        """The firms that were summed, with a row for each scenario and market where one sells.

        Large firms are drawn far too often on purpose, so every statistic needs `weight`.
        For rows to use as they are, see `firm_sample`.
        """
        frames, rows = [], 0
        for frame in self.firm_batches(exporter=exporter, sector=sector):
            frames.append(frame)
            rows += len(frame)
            if rows > MOST_ROWS_IN_MEMORY:
                raise InputError(
                    f"These firms have over {MOST_ROWS_IN_MEMORY:,} rows. Choose an exporter or "
                    "sector, loop over firm_batches(), or write them with save_firms."
                )
        return pd.concat(frames, ignore_index=True)

    @guarded
    def firm_sample(
        self, size: int, *, exporter: str | None = None, sector: str | None = None
    ) -> pd.DataFrame:
        """`size` independent firms of one exporter (by default the home), with no weights."""
        size = whole_number("size", size, 1, MOST_ROWS_IN_MEMORY)
        exporter, populations = exporter or self.home, self._in_sector(sector)
        if exporter is None or len(populations) > 1:
            raise InputError(
                "A sample is of one exporter in one sector. Name the exporter and sector."
            )
        frames = sampled_firms(populations[0], _source(populations[0], exporter), size)
        sample = pd.concat(frames, ignore_index=True)
        sample.attrs["rows"] = _EQUAL
        return sample

    def _in_sector(self, sector: str | None) -> list[Population]:
        chosen = [each for each in self._populations if sector in (None, each.sector)]
        if not chosen:
            raise unknown_name("simulated sector", sector, (p.sector for p in self._populations))
        return chosen

    def tables(self) -> dict[str, pd.DataFrame]:
        analytic = {} if isinstance(self._subject, Sellers) else self._subject.tables()
        ours = {name: table.copy() for name, table in self._tables.items()}
        return analytic | ours | {"moments": self.moments}

    def write_extra_files(self, folder: Path) -> None:
        from firmsim.storage.firms import write_firms

        if wanted := self._settings["save_firms"]:
            batches = self.firm_batches(exporter=self.home if wanted == "home" else None)
            write_firms(folder / "firms.parquet", batches, {"rows": _WEIGHTED})
        if size := self._settings["sample_firms"]:
            home = [(each, _source(each, str(self.home))) for each in self._populations]
            producing = [(p, i) for p, i in home if p.home_markets(i).sellers.any()]
            frames = (frame for p, i in producing for frame in sampled_firms(p, i, size))
            write_firms(folder / "firm_sample.parquet", frames, {"rows": _EQUAL})

    def record(self) -> dict[str, Any]:
        subject = self._subject
        if isinstance(subject, Sellers):
            known = {
                "credit": subject.credit,
                "notes": subject.notes,
                "checksums": subject.checksums,
            }
            record: dict[str, Any] = {"title": self._title(subject)} | known
        else:
            record = subject.record()
        settings = {"draws": self.draws, "seed": self.seed, "home": self.home, **self._settings}
        return record | {
            "notes": [*record["notes"], *self._notes],
            "timings": record.get("timings", {}) | {"simulate": self._seconds},
            "settings": record.get("settings", {}) | settings,
            "verdict": dict(self._verdict),
        }

    def _title(self, sellers: Sellers) -> str:
        kind = self._settings["model"]["kind"].upper().replace("MELITZ", "Melitz")
        markets = f"{len(sellers.markets)} market" + "s" * (len(sellers.markets) > 1)
        return f"{kind} firms of {sellers.exporter} in {markets}"

    def summary(self) -> str:
        subject, each = self._subject, " in each sector" * (len(self._populations) > 1)
        lines = [
            self._title(subject) if isinstance(subject, Sellers) else subject.summary(),
            f"Simulated {self.draws:,} draws{each} in {self._seconds:.2f} s, seed {self.seed}.",
            summary.largest_error(self._tables["reconciliation"], self._tables["error_by_draws"]),
            *summary.home_facts(self._tables),
            *(f"Note: {note}" for note in self._notes),
            f"{'PASSED' if self.passed else 'FAILED'}. {self._verdict['text']}",
        ]
        return "\n".join(lines)


def _source(population: Population, exporter: str) -> int:
    if exporter not in population.sources:
        raise unknown_name("exporter", exporter, population.sources)
    return population.sources.index(exporter)
