"""The flows table as arrays, with domestic sales derived from output where they are absent."""

from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.data import labels, limits
from firmsim.data.kinds import COUNTRY_COLUMNS, SECTOR_COLUMNS
from firmsim.data.messages import caveat, counted, listed, quoted
from firmsim.data.tidy import Table
from firmsim.errors import InputError
from firmsim.world import ONE_SECTOR

# A domestic flow below this part of output less exports is taken for re-imports.
_LEAST_HOME = 0.5
_LEAST_REPORTED_HOME = 0.9
_MOST_REIMPORTS = 0.2  # of imports, in a table that is not known to be from customs
_HIGHEST_HOME_SHARE = 0.995
_LOWEST_HOME_SHARE = 0.02
_LOWEST_REPORTED_HOME_SHARE = 0.2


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
        known, theirs = self.known(what), table.labels(*columns)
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
        array[tuple(table.indices(name, self.known(name)) for name in columns)] = table.numbers(
            value
        )
        return array


def axes_of(flows: Table, output: Table | None) -> Axes:
    exporters, importers = flows.labels("exporter"), flows.labels("importer")
    for role, own, other in (
        ("exporter", exporters, importers),
        ("importer", importers, exporters),
    ):
        if lone := [label for label in own if label not in other]:
            # A misspelt label is also one-sided, so its twin is the likeliest match.
            twins = [label for label in other if label not in own] or other
            named = labels.with_nearest(lone, twins)
            flows.refuse(
                flows.has_label(lone, role),
                f"{named} only {role[:-2]}s, and has no domestic sales",
                "Correct the spelling, add its rows in the other direction and at home, or leave "
                f'it out with drop = ["{lone[0]}"].',
            )
    sectors = flows.labels("sector") or [ONE_SECTOR]
    produced = output.labels("sector") if output else []
    # With every traded sector present, the others cannot be misspellings of them.
    if set(produced) > set(sectors):
        extra = quoted(label for label in produced if label not in sectors)
        flows.notes.append(f"{flows.name}: {extra} with output but no rows, taken as not traded.")
        limits.check_labels(flows.name, sectors=len(sectors := produced))
    summed = "sum_to" in flows.used
    return Axes(flows.name, labels.in_order(exporters), labels.in_order(sectors), summed)


def flow_arrays(
    flows: Table, output: Table | None, axes: Axes, domestic: str | None
) -> tuple[Floats, Floats]:
    """Values and tariffs, [sector, market, source]. `domestic` names the table that prevails."""
    link = ("sector", "importer", "exporter")
    values = axes.array(flows, "value", *link)
    tariffs = axes.array(flows, "tariff", *link) if "tariff" in flows else np.zeros(values.shape)
    if output is not None:
        output = axes.matched(output, may_cover_more=True)
        if domestic is None:
            _refuse_reimports(values, flows, output, axes)
        _derive_domestic(values, output, axes, warn=domestic is None)
    _check_domestic(flows, values, axes)
    _note_one_way(flows, values, axes)
    _note_home_shares(flows, output, values)
    links = values.size - len(axes.sectors) * len(axes.countries)
    if absent := links - int((~flows.is_domestic()).sum()):
        flows.notes.append(f"{flows.name}: {counted(absent, 'absent pair')} taken as zero.")
    return values, tariffs


def _refuse_reimports(values: Floats, flows: Table, output: Table, axes: Axes) -> None:
    """In customs data a country's trade with itself is goods that came back, not its home sales."""
    gross = axes.array(output, "output", "sector", "country", fill=np.nan)
    home = np.einsum("kii->ki", values)
    implied = gross - (values.sum(axis=1) - home)
    if flows.from_reporters:
        small = (home > 0) & (home < _LEAST_REPORTED_HOME * implied)
    else:
        imports = (values.sum(axis=2) - home).sum(axis=0)
        like_reimports = home.sum(axis=0) < _MOST_REIMPORTS * imports
        small = (home > 0) & (home < _LEAST_HOME * implied) & like_reimports
    if small.any():
        cells = (
            f"{axes.cell(k, i)} ({home[k, i]:.6g} against {implied[k, i]:.6g})"
            for k, i in np.argwhere(small)
        )
        raise InputError(
            f"{flows.name}: sales at home are far below output less exports for "
            f"{listed(cells, 5)}. In customs data such rows are re-imports: set "
            f'domestic = "output" to derive every domestic flow from {output.name}. If they are '
            'domestic sales, set domestic = "flows".'
        )
    if flows.from_reporters and (unchecked := (home > 0) & np.isnan(gross)).any():
        caveat(
            flows.notes,
            f"{flows.name}: the trade of {axes.cells(unchecked)} with itself was taken for "
            f"domestic sales. If it is re-imports, add the output to {output.name} and set "
            'domestic = "output".',
        )


def _note_home_shares(flows: Table, output: Table | None, values: Floats) -> None:
    """No world is this closed, or this open, in every country."""
    by_pair = values.sum(axis=0)
    shares = by_pair.diagonal() / by_pair.sum(axis=1)
    if _HIGHEST_HOME_SHARE < shares.min() < 1:
        remedy = "Check that domestic and foreign sales are in one unit."
        if output is not None:
            remedy = (
                f"If {output.name} is in a smaller unit than the flows, convert it, as in "
                "scale.output = 0.001."
            )
        caveat(
            flows.notes,
            f"{flows.name}: every country buys over {_HIGHEST_HOME_SHARE:.1%} at home. {remedy}",
        )
    if flows.from_reporters:
        too_open = shares.max() < _LOWEST_REPORTED_HOME_SHARE
    else:
        # Among many regions home shares are small even so, but with no trade costs they sum to 1.
        too_open = shares.max() < _LOWEST_HOME_SHARE and shares.sum() < 0.5
    if too_open:
        caveat(
            flows.notes,
            f"{flows.name}: no country buys over {shares.max():.1%} at home. Check that domestic "
            "and foreign sales are in one unit. If rows of a country with itself are re-imports, "
            'give output and set domestic = "output".',
        )


def _derive_domestic(values: Floats, output: Table, axes: Axes, *, warn: bool) -> None:
    """Fill in output less exports where there are no domestic sales."""
    gross = axes.array(output, "output", "sector", "country", fill=np.nan)
    home = np.einsum("kii->ki", values)  # a view
    exports = values.sum(axis=1) - home
    needed = home == 0
    listed_as_gap = np.isnan(axes.array(output, "output", "sector", "country"))
    if (lacking := needed & np.isnan(gross) & ((exports > 0) | listed_as_gap)).any():
        country = axes.countries[np.argwhere(lacking)[0, 1]]
        raise InputError(
            f"{output.name} has no output for {axes.cells(lacking)}: it is absent, empty or "
            f'missing. Fill it in, or leave the country out, as in drop = ["{country}"].'
        )
    if (over := needed & (exports > gross * (1 + 1e-12))).any():
        cells = (
            f"{axes.cell(k, i)} (exports {exports[k, i]:.6g}, output {gross[k, i]:.6g})"
            for k, i in np.argwhere(over)
        )
        raise InputError(
            f"{output.name}: exports exceed output for {listed(cells)}, so domestic sales would be "
            "negative. Check that output is gross, not value added, and that both tables have the "
            "same units: scale.output = 1000 turns thousands into ones. If re-exports are the "
            "cause, correct the data or use drop."
        )
    differs = ~needed & (np.abs(home + exports - gross) > 1e-3 * gross)
    if differs.any():
        note = (
            f"{axes.source} has its own domestic sales, which were kept, but they disagree with "
            f"{output.name} for {axes.cells(differs)}."
        )
        if warn:
            caveat(output.notes, f'{note} Choose with domestic = "flows" or domestic = "output".')
        else:
            output.notes.append(note)
    filled = needed & ~np.isnan(gross)
    home[filled] = np.maximum(gross - exports, 0)[filled]
    output.notes.append(
        f"{output.name}: {counted(filled.sum(), 'domestic flow')} derived as output less exports, "
        "so exports to any region outside the table count as domestic."
    )


def _check_domestic(flows: Table, values: Floats, axes: Axes) -> None:
    home = np.einsum("kii->ki", values)
    without = [axes.countries[at] for at in np.flatnonzero(home.sum(axis=0) == 0)]
    if without:
        whose = "" if len(without) == len(axes.countries) else f" for {quoted(without)}"
        raise InputError(
            f"{flows.name} has no domestic flows{whose}. Add rows whose exporter and importer are "
            'the same, or give gross output (output = "output.csv", with the columns country, '
            "output and any sector), from which exports are subtracted."
        )
    traded_only = (home.sum(axis=1) == 0) & (values.sum(axis=(1, 2)) > 0)
    if traded_only.any():
        caveat(
            flows.notes,
            f"{flows.name}: no country has domestic flows in "
            f"{quoted(np.array(axes.sectors)[traded_only])}. If they are missing and not zero, add "
            "them or give an output table.",
        )
    elif (zero := home == 0).any():
        flows.notes.append(f"{flows.name}: domestic sales are zero for {axes.cells(zero, 3)}.")


def _note_one_way(flows: Table, values: Floats, axes: Axes) -> None:
    abroad = values.sum(axis=0)
    np.fill_diagonal(abroad, 0)
    exports, imports = abroad.any(axis=0), abroad.any(axis=1)
    for verb, alone in (("exports", exports & ~imports), ("imports", imports & ~exports)):
        if alone.any():
            caveat(
                flows.notes,
                f"{flows.name}: {quoted(np.array(axes.countries)[alone])} only {verb}, so its "
                "trade cannot balance. Add the missing rows, or leave it out with drop.",
            )
