"""Product rows summed to sectors, piece by piece. Memory follows the labels, not the rows."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Ints
from firmsim.data.reader import limits
from firmsim.data.reader.kinds import COUNTRY_COLUMNS
from firmsim.data.reader.meaning import Meaning
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.options import Options
from firmsim.data.reader.products import refuse_nested
from firmsim.data.reader.tidy import Table
from firmsim.messages import counted


class _Numbering:
    """Gives each distinct key a number, in the order in which keys first come."""

    def __init__(self) -> None:
        self.keys = pd.Index([], dtype=np.int64)

    def numbers(self, keys: Ints) -> Ints:
        codes, distinct = pd.factorize(keys)
        found = self.keys.get_indexer(distinct)
        new = found < 0
        if new.any():
            found[new] = len(self.keys) + np.arange(new.sum())
            self.keys = self.keys.append(pd.Index(distinct[new]))
        return np.asarray(found[codes], dtype=np.int64)


class Sums:
    """Adds amounts, and averages tariffs with the first amount as their weight."""

    def __init__(self, sector_of: Mapping[str, str], options: Options, meaning: Meaning) -> None:
        self._meaning = meaning
        self._sector_of = sector_of
        self._options = options
        self._code_number = {code: at for at, code in enumerate(sector_of)}
        self._sectors = pd.Index(list(dict.fromkeys(sector_of.values())) or [""])
        self._label_numbers: dict[str, dict[object, int]] = {}
        self._links: dict[str, _Numbering] = {}
        self._cells = _Numbering()
        # One bit for each link and product, to find a row that comes twice.
        self._seen = np.zeros((0, len(sector_of) // 8 + 1), dtype=np.uint8)
        self._by_code: Counter[str] = Counter()
        self._first_rows: list[Table] = []
        self._totals: dict[str, np.ndarray] = {}
        self._rows = 0

    def add(self, table: Table) -> None:
        link = self._link_numbers(table)
        sector = np.zeros(len(link), dtype=np.int64)
        if "sector" in table:
            self._refuse_unknown_codes(table)
            if any(self._sector_of[code] != code for code in table.labels("sector")):
                self._meaning.require_addable(table)
            codes = table.frame["sector"].array
            self._refuse_repeats(table, link, _mapped(codes, self._code_number))
            numbers = self._sectors.get_indexer(codes.categories.map(self._sector_of))
            sector = numbers[codes.codes]
            amounts = table.frame.groupby("sector", observed=True)[table.kind.additive[0]].sum()
            self._by_code.update(amounts.to_dict())
        known = len(self._cells.keys)
        cell = self._cells.numbers(link * len(self._sectors) + sector)
        limits.check_cells(table.name, len(self._cells.keys))
        is_later_product = pd.Series(cell).duplicated().to_numpy()
        first = (cell >= known) & ~is_later_product
        if first.any():
            self._first_rows.append(table.keep(first))
        self._accumulate(table, cell, first)
        self._rows += len(cell)

    def table(self) -> Table:
        """One row for each link and sector, numbered as its first product's row."""
        table = Table.joined(self._first_rows)
        frame = table.frame
        for name in filter(table.__contains__, table.kind.additive):
            frame[name] = self._totals[name]
        weight = self._totals[table.kind.additive[0]]
        for name in filter(table.__contains__, table.kind.tariffs):
            simple_mean = self._totals[name] / self._totals["rows"]  # where nothing is traded
            revenue = self._totals[f"weighted {name}"]
            frame[name] = np.divide(revenue, weight, out=simple_mean, where=weight > 0)
        note = f"{table.name}: summed {counted(self._rows, 'row')} to {len(frame):,}"
        if "sector" in table:
            refuse_nested(table.name, self._by_code, table.notes)
            frame["sector"] = pd.Categorical(frame["sector"].astype(object).map(self._sector_of))
            sectors = counted(frame["sector"].nunique(), "sector")
            note += f", and {counted(len(self._by_code), 'product')} to {sectors}"
        elif self._rows > len(frame):
            caveat(
                table.notes,
                f"{table.name} has no sector column, so copies and totals among the rows that were "
                'summed cannot be seen. Name the products with columns = { sector = "..." }.',
            )
        if any(name in table for name in table.kind.tariffs):
            note += ", with tariffs weighted by trade"
        if self._rows > len(frame):
            table.notes.append(f"{note}.")
        if self._options.sums_everything:
            frame = frame.drop(columns="sector", errors="ignore")
        return replace(table, frame=frame)

    def _link_numbers(self, table: Table) -> Ints:
        """A number for what identifies each row apart from its product: the pair and the year."""
        link = np.zeros(len(table.frame), dtype=np.int64)
        for name in (*table.kind.labels, "year"):
            if name == "sector" or name not in table:
                continue
            column = pd.Categorical(table.frame[name])
            numbers = self._label_numbers.setdefault(name, {})
            for label in column.categories:
                numbers.setdefault(label, len(numbers))
            if name in COUNTRY_COLUMNS:
                limits.check_labels(table.name, regions=len(numbers))
            pairs = (link << 32) + _mapped(column, numbers)
            link = self._links.setdefault(name, _Numbering()).numbers(pairs)
        return link

    def _accumulate(self, table: Table, cell: Ints, first: Bools) -> None:
        kind = table.kind
        weight = table.numbers(kind.additive[0])
        terms = {name: table.numbers(name) for name in kind.additive if name in table}
        for name in filter(table.__contains__, kind.tariffs):
            terms[name] = table.numbers(name)
            terms[f"weighted {name}"] = weight * terms[name]
            terms["rows"] = np.ones(len(cell))
        cells = len(self._cells.keys)
        for name, values in terms.items():
            total = np.bincount(cell, values, cells)  # a sum with a missing part is missing
            earlier = self._totals.get(name, np.zeros(0))
            total[: len(earlier)] += earlier
            self._totals[name] = total
        for name in kind.numbers:
            if name in table and name not in terms:
                self._require_constant(table, name, cell, first)

    def _require_constant(self, table: Table, name: str, cell: Ints, first: Bools) -> None:
        """A distance, or a firm's weight, belongs to the link and is not added up."""
        values = table.numbers(name)
        self._totals[name] = np.concatenate([self._totals.get(name, []), values[first]])
        table.refuse(
            ~np.isclose(values, self._totals[name][cell], rtol=1e-9, atol=0, equal_nan=True),
            f"the {name} differs between products that are summed to one sector",
            f"Give them one {name}, or ignore the column with columns = {{ {name} = false }}.",
        )

    def _refuse_unknown_codes(self, table: Table) -> None:
        unknown = [code for code in table.labels("sector") if code not in self._sector_of]
        if not unknown:
            return
        if isinstance(count := self._options.sum_to, int):
            fault = f"{quoted(unknown, 5)} does not begin with {counted(count, 'digit')}"
            remedy = "Give sum_to a table of each product's sector"
        else:
            fault = f"the table in sum_to has no sector for {quoted(unknown, 5)}"
            remedy = "Add each to that table, with the same leading zeros"
        table.refuse(
            table.has_label(unknown, "sector"),
            fault,
            f'{remedy}, or leave it out, as in drop = ["{unknown[0]}"]. If codes of several '
            "lengths overlap, read one level with code_digits.",
        )

    def _refuse_repeats(self, table: Table, link: Ints, code: Ints) -> None:
        links, width = self._seen.shape
        if (needed := int(link.max()) + 1) > links:
            limits.check_cells(table.name, needed * width // 8, "links × products / 64")
            with_room = needed + needed // 8
            self._seen = np.pad(self._seen, ((0, with_room - links), (0, 0)))
        bit = (1 << (code % 8)).astype(np.uint8)
        repeated = (self._seen[link, code // 8] & bit) > 0
        repeated |= pd.Series(link * 8 * width + code).duplicated().to_numpy()
        table.refuse(
            repeated,
            "a duplicate of an earlier row, which sum_to would count twice",
            "Delete the copies. If rows are split by mode of transport or customs procedure, keep "
            "only their totals. If a column of years tells them apart, name it: columns = "
            '{ year = "..." }.',
        )
        np.bitwise_or.at(self._seen, (link, code // 8), bit)


def _mapped(column: pd.Categorical, numbers: Mapping[object, int] | Mapping[str, int]) -> Ints:
    by_category = np.array([numbers[label] for label in column.categories], dtype=np.int64)
    return np.asarray(by_category[column.codes])
