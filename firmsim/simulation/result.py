"""The result of `simulate`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from firmsim.arguments import whole_number
from firmsim.equilibrium.result import EquilibriumTables
from firmsim.errors import InputError, unknown_name
from firmsim.results import FirmFile, FirmFiles
from firmsim.runtime.guard import guarded
from firmsim.simulation.firm_tables import FirmListing
from firmsim.simulation.summary import home_facts
from firmsim.spelling import normalised

MOST_ROWS_IN_MEMORY = 50_000_000
_WEIGHTED = "weighted: sum or average with the weight column, never without"
_EQUAL = "equally weighted: an independent sample of firms"
_NEEDS_SHOCK = "Simulate again with a home country and a shock."
_NEEDS_SALES = "Simulate again with a home country and a shock, and sales in money."
_NEEDS_OLIGOPOLY = "Only an oligopoly has it."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(EquilibriumTables):
    """Drawn firms, added up and set beside the closed forms. `simulate` returns it.

    It also has the tables of its equilibrium, such as `countries`. A table that the run did not
    make raises an error that says how to get it, and `hasattr` is false for it.

    Attributes
    ----------
    draws
        In each sector. With `std_error`, as many as reached it.
    seed
        As given.
    home
        The country whose firms have moments, or None.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> equilibrium = fs.solve(world, fs.Melitz(theta=4.5, sigma=3.8))
    >>> simulation = fs.simulate(equilibrium, draws=50_000, home="Fir")
    >>> simulation.firm_sample(100)["firm"].nunique()
    100
    >>> hasattr(simulation, "outcomes")  # they need a shock
    False
    """

    draws: int
    seed: int
    home: str | None
    _listings: tuple[FirmListing, ...]  # by sector
    _origin: Mapping[str, Any]  # without an equilibrium: the title, credit, notes and checksums
    _settings: Mapping[str, Any]
    _headlines: tuple[str, ...]  # what was drawn, and how it came out
    _seconds: float

    @property
    def passed(self) -> bool:
        """Whether the firms add up to the analytic values and clear the markets, within chance.

        One exporter's firms have no markets to clear. They add up to the table that they were
        calibrated to.
        """
        return bool(super().passed)

    @property
    def reconciliation(self) -> pd.DataFrame:
        """Each sum over the firms beside its analytic value, with its standard error and test."""
        return self._table("reconciliation")

    @property
    def error_by_draws(self) -> pd.DataFrame:
        """The error of the baseline trade shares as the draws grow."""
        return self._table("error_by_draws", 'Simulate again with population = "continuum".')

    @property
    def moments(self) -> pd.DataFrame:
        """The home country's moments; no rows if the run had no home."""
        return self._table("moments")

    @property
    def outcomes(self) -> pd.DataFrame:
        """The home's firms, exporters and sales before and after the shock, by initial size."""
        return self._table("outcomes", _NEEDS_SALES)

    @property
    def transitions(self) -> pd.DataFrame:
        """How many of the home's firms go between being inactive, domestic and exporters."""
        return self._table("transitions", _NEEDS_SHOCK)

    @property
    def productivity_growth(self) -> pd.DataFrame:
        """The change in the home's mean log productivity: within, reallocation, entry and exit."""
        return self._table("productivity_growth", _NEEDS_SALES)

    @property
    def firm_margins(self) -> pd.DataFrame:
        """The margins of the change in the home's sales to each market, from its firms."""
        return self._table("firm_margins", _NEEDS_SHOCK)

    @property
    def distribution(self) -> pd.DataFrame:
        """How shares, empty links, prices, concentration and welfare vary across finite worlds."""
        return self._table("distribution", 'Simulate again with population = "finite".')

    @property
    def worlds(self) -> pd.DataFrame:
        """Each finite world's change in welfare, wages and prices, and its largest gaps."""
        return self._table("worlds", 'Simulate again with population = "finite" and a shock.')

    @property
    def clearing(self) -> pd.DataFrame:
        """Each finite world's wages and trade, and how nearly each country's markets clear."""
        return self._table("clearing", 'Simulate again with population = "finite".')

    @property
    def concentration(self) -> pd.DataFrame:
        """The sellers, Herfindahl index and markup of each product's markets in the first world."""
        return self._table("concentration", _NEEDS_OLIGOPOLY)

    @property
    def markups(self) -> pd.DataFrame:
        """Each market's aggregate markup and its dispersion, in all and by firm size."""
        return self._table("markups", _NEEDS_OLIGOPOLY)

    @property
    def pass_through(self) -> pd.DataFrame:
        """The part of a change in tariffs or iceberg costs that reaches prices, by firm size.

        `pass_through` is 1 plus the log change in markups over that in the trade cost, in
        equilibrium. `on_impact` is the same to first order, before wages and sellers change.
        """
        return self._table("pass_through", "It needs an oligopoly, and a tariff or iceberg shock.")

    @property
    def granularity(self) -> pd.DataFrame:
        """How much of the variance of each country's export shares is its firms' luck."""
        return self._table("granularity", _NEEDS_OLIGOPOLY)

    @property
    def markup_welfare(self) -> pd.DataFrame:
        """The log change in welfare, that under monopolistic conduct, and their difference."""
        return self._table("markup_welfare", "It needs an oligopoly and a shock.")

    @property
    def shocked_firms(self) -> pd.DataFrame:
        """The first world's firms that a productivity shock names."""
        return self._table("shocked_firms", "It needs a productivity shock with largest.")

    def firm_batches(
        self, *, exporter: str | None = None, sector: str | None = None
    ) -> Iterator[pd.DataFrame]:
        """The table of `firms`, a few hundred thousand rows at a time. No firm is split.

        Parameters
        ----------
        exporter
            Only this country's firms. By default every country's.
        sector
            Only this sector's. By default every simulated sector's.
        """
        for listing in self._in_sector(sector):
            sources = range(len(listing.roster.sources))
            if exporter is not None:
                source = listing.source_of(normalised(exporter))
                sources = range(source, source + 1)
            for frame in listing.frames(sources):
                frame.attrs["rows"] = listing.row_meaning
                yield frame

    @guarded
    def firms(self, *, exporter: str | None = None, sector: str | None = None) -> pd.DataFrame:
        """The firms that were summed, with a row for each scenario and market where one sells.

        Large firms are drawn far too often on purpose, so every statistic needs `weight`. For
        rows to use as they are, see `firm_sample`. Of finite worlds, these are the first's firms.

        Parameters
        ----------
        exporter
            Only this country's firms. By default every country's.
        sector
            Only this sector's. By default every simulated sector's.

        Returns
        -------
        DataFrame
            scenario, sector, firm, exporter, importer, weight, productivity, price, markup, sales.
            An oligopoly's also have their product.
        """
        frames = []
        rows = 0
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
        """Independent firms of one exporter, each as likely as any other.

        Parameters
        ----------
        size
            How many firms.
        exporter
            Their country. By default the home.
        sector
            Their sector, if several were simulated.

        Returns
        -------
        DataFrame
            The columns of `firms`, without `weight`. After a shock it has rows for each
            `scenario`, in which a `firm` keeps its number: choose one before you add up.
        """
        size = whole_number("size", size, 1, MOST_ROWS_IN_MEMORY)
        exporter = normalised(exporter) or self.home
        listing, *others = self._in_sector(sector)
        if exporter is None or others:
            raise InputError(
                "A sample is of one exporter in one sector. Name the exporter and sector."
            )
        sample = pd.concat(listing.sample(listing.source_of(exporter), size), ignore_index=True)
        sample.attrs["rows"] = _EQUAL
        return sample

    def _in_sector(self, sector: str | None) -> list[FirmListing]:
        by_label = {listing.roster.sector: listing for listing in self._listings}
        if sector is None:
            return list(by_label.values())
        if normalised(sector) not in by_label:
            raise unknown_name("simulated sector", sector, by_label)
        return [by_label[normalised(sector)]]

    def _firm_files(self) -> FirmFiles:
        files: FirmFiles = {}
        if wanted := self._settings["save_firms"]:
            frames = self.firm_batches(exporter=self.home if wanted == "home" else None)
            files["firms.parquet"] = FirmFile(frames, _WEIGHTED)
        if size := self._settings["sample_firms"]:
            files["firm_sample.parquet"] = FirmFile(self._sample_of_each_sector(size), _EQUAL)
        return files

    def _sample_of_each_sector(self, size: int) -> Iterator[pd.DataFrame]:
        for listing in self._listings:
            source = listing.source_of(str(self.home))
            if listing.has_firms(source):
                yield from listing.sample(source, size)

    def record(self) -> dict[str, Any]:
        record = dict(self._origin) if self._basis is None else self._basis.record()
        settings = {"draws": self.draws, "seed": self.seed, "home": self.home, **self._settings}
        return record | {
            "notes": [*record["notes"], *self._notes],
            "timings": record.get("timings", {}) | {"simulate": self._seconds},
            "settings": record.get("settings", {}) | settings,
            "verdict": dict(self._verdict or {}),
        }

    def summary(self) -> str:
        assert self._verdict is not None
        lines = [
            self._origin["title"] if self._basis is None else self._basis.summary(),
            *self._headlines,
            *home_facts(self._tables),
            *(f"Note: {note}" for note in self._notes),
            f"{'PASSED' if self.passed else 'FAILED'}. {self._verdict['text']}",
        ]
        return "\n".join(lines)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FiniteSimulation(Simulation):
    """Many finite worlds, each with its own whole firms. run.json records it as its own kind."""

    def firm_sample(
        self, size: int, *, exporter: str | None = None, sector: str | None = None
    ) -> pd.DataFrame:
        raise InputError("A finite world's firms all have weight 1 already. Use firms().")
