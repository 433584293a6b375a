"""The countries and sectors of the flows, to which every other table is matched."""

from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.data.reader import labels, limits
from firmsim.data.reader.kinds import COUNTRY_COLUMNS, SECTOR_COLUMNS
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.tidy import Table
from firmsim.errors import InputError
from firmsim.messages import listed
from firmsim.world import ONE_SECTOR


@dataclass(frozen=True)
class Axes:
    """The countries and sectors of the flows, which every other table must use."""

    source: str
    countries: tuple[str, ...]
    sectors: tuple[str, ...]
    summed: bool = False  # whether the sectors are sums of products

    def known(self, column: str) -> tuple[str, ...]:
        return self.countries if column in COUNTRY_COLUMNS else self.sectors

    def cell(self, sector: int, country: int) -> str:
        name = self.countries[country]
        return name if len(self.sectors) == 1 else f"{name} in {self.sectors[sector]}"

    def cells(self, marked: Bools, most: int = 8) -> str:
        """The names of what is marked in an array [sector, country]."""
        return listed((self.cell(*at) for at in np.argwhere(marked)), most)

    def matched(self, table: Table, *, may_cover_more: bool = False) -> Table:
        """The table, once its labels are known to be ours."""
        table = self._matched(table, "country", COUNTRY_COLUMNS, may_cover_more)
        return self._matched(table, "sector", SECTOR_COLUMNS, may_cover_more=False)

    def _matched(
        self, table: Table, what: str, columns: tuple[str, ...], may_cover_more: bool
    ) -> Table:
        known = self.known(what)
        theirs = table.labels(*columns)
        unknown = [label for label in theirs if label not in known]
        if not unknown:
            return table
        absent = [label for label in known if label not in theirs]
        rows = table.has_label(unknown, *columns)
        lacks = f" This table lacks {quoted(absent, 5)}." if absent else ""
        suspects = labels.likely_misspelt(unknown, absent)
        if suspects or rows.all() or not may_cover_more:
            named = labels.with_nearest(suspects or unknown, absent or known)
            table.refuse(
                table.has_label(suspects or unknown, *columns),
                f"unknown {what} {named}, which {self.source} does not have",
                self._unknown_remedy(table, what, suspects or unknown) + lacks,
            )
        note = f"{table.name}: dropped {quoted(unknown)}, which {self.source} does not have.{lacks}"
        if absent:
            caveat(table.notes, f"{note} If these are the same countries, spell them alike.")
        else:
            table.notes.append(note)
        return table.keep(~rows)

    def _unknown_remedy(self, table: Table, what: str, unknown: list[str]) -> str:
        if what == "sector" and self.summed and not table.kind.additive:
            return (
                f"sum_to cannot add up a table of {table.kind.name}: give it by the sectors of the "
                "flows, or group sectors with [aggregate]."
            )
        if what == "sector" and self.sectors == (ONE_SECTOR,) and table.kind.additive:
            return f'The flows have no sectors: add these up with sum_to.{table.kind.name} = "all".'
        return (
            f"Spell labels the same way in both. If it is another {what}, leave it out, as in "
            f'drop = ["{unknown[0]}"].'
        )

    def array(self, table: Table, value: str, *columns: str, fill: float = 0.0) -> Floats:
        """A column of `table` with one axis for each of `columns`."""
        for name in columns:
            if name not in table and len(self.known(name)) > 1:
                raise InputError(
                    f"{table.name} has no {name} column, but {self.source} has "
                    f"{len(self.sectors)} sectors. Add the column."
                )
        shape = [len(self.known(name)) for name in columns]
        limits.check_cells(table.name, int(np.prod(shape)), f"cells ({' × '.join(columns)})")
        array = np.full(shape, fill)
        cells = tuple(table.indices(name, self.known(name)) for name in columns)
        array[cells] = table.numbers(value)
        return array


def axes_of(flows: Table, output: Table | None) -> Axes:
    """The countries of the flows, and their sectors with any that only `output` has."""
    _refuse_one_sided(flows, "exporter", "importer", verb="exports")
    _refuse_one_sided(flows, "importer", "exporter", verb="imports")
    sectors = flows.labels("sector") or [ONE_SECTOR]
    produced = output.labels("sector") if output else []
    # With every traded sector present, the others cannot be misspellings of them.
    if set(produced) > set(sectors):
        extra = quoted(label for label in produced if label not in sectors)
        flows.notes.append(f"{flows.name}: {extra} with output but no rows, taken as not traded.")
        sectors = produced
        limits.check_labels(flows.name, sectors=len(sectors))
    return Axes(
        source=flows.name,
        countries=labels.in_order(flows.labels("exporter")),
        sectors=labels.in_order(sectors),
        summed="sum_to" in flows.used,
    )


def _refuse_one_sided(flows: Table, role: str, other_role: str, *, verb: str) -> None:
    own = flows.labels(role)
    other = flows.labels(other_role)
    lone = [label for label in own if label not in other]
    if not lone:
        return
    # A misspelt label is also one-sided, so its twin is the likeliest match.
    twins = [label for label in other if label not in own] or other
    flows.refuse(
        flows.has_label(lone, role),
        f"{labels.with_nearest(lone, twins)} only {verb}, and has no domestic sales",
        "Correct the spelling, add its rows in the other direction and at home, or leave it out "
        f'with drop = ["{lone[0]}"].',
    )
