"""Which rows of a table are read: by direction, year, label and level of product code."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from firmsim.arrays import Bools
from firmsim.data.reader import labels
from firmsim.data.reader.cells import as_mask, as_text
from firmsim.data.reader.kinds import AXES, COUNTRY_COLUMNS
from firmsim.data.reader.layout.direction import words_to_read
from firmsim.data.reader.layout.header import Matcher
from firmsim.data.reader.layout.pieces import Overview, Piece
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.options import ANY_AXIS, ByAxis
from firmsim.data.reader.products import Products
from firmsim.errors import InputError, unknown_name
from firmsim.messages import counted, listed


class RowFilter:
    """Picks the rows of each piece, and counts those left out by their reason."""

    def __init__(
        self,
        overview: Overview,
        positions: Mapping[str, int],
        matcher: Matcher,
        products: Products,
        notes: list[str],
    ) -> None:
        self._overview = overview
        self._positions = positions
        self._matcher = matcher
        self._options = matcher.options
        self._products = products
        self._notes = notes
        self._left_out: Counter[str] = Counter()
        self._rows_kept = 0
        self._years: set[int] = set()
        self.known = {axis: overview.labels_in(*names) for axis, names in AXES.items()}
        self.known["sectors"] = list(dict.fromkeys(self.known["sectors"] + products.sectors))
        self._drop = self._present(self._options.drop)
        self._keep = self._present(self._options.keep)
        self._check_axes()
        if self._options.main:
            self._check_spelling()

    def rows(self, piece: Piece) -> Bools:
        wanted = np.ones(len(piece.body.rows), dtype=bool)
        for reason, unwanted in self._reasons(piece):
            self._left_out[reason] += int((wanted & unwanted).sum())
            wanted &= ~unwanted
        self._rows_kept += int(wanted.sum())
        return wanted

    def finish(self) -> None:
        """Note what was left out, once every piece has been seen."""
        name = self._overview.name
        year = self._year()
        if year is not None and self._years and year not in self._years:
            years = listed(sorted(self._years), 80)
            ignore = "set columns = { year = false }"
            if self._options.main:
                remedy = f"Choose one of {years}"
            elif len(self._years) == 1:
                remedy = f"To use those of {years}, {ignore}"
            else:
                remedy = f"It has {years}: add the rows, or keep only one year's and {ignore}"
            raise InputError(f"{name} has no rows for {year}. {remedy}.")
        if year is not None and len(self._years) > 1:
            self._notes.append(f"{name}: kept {year}, of {len(self._years)} years.")
        reasons = {reason: count for reason, count in self._left_out.items() if count and reason}
        if not self._rows_kept:
            raise InputError(
                f"{name} has no rows left without those {' and those '.join(reasons)}. Drop fewer."
            )
        for reason, count in reasons.items():
            self._notes.append(f"{name}: dropped {counted(count, 'row')} {reason}.")

    def _year(self) -> int | None:
        """A side file of one year is read whatever the year of the flows."""
        options = self._options
        if options.year is None and options.of_flows and len(self._overview.labels_in("year")) > 1:
            return options.of_flows.year
        return options.year

    def _reasons(self, piece: Piece) -> Iterator[tuple[str, Bools]]:
        """Each reason to leave rows out, as it is worded in a note, with those rows."""
        if piece.flow_at is not None:
            heading = self._overview.header[piece.flow_at]
            direction = self._matcher.direction(self._overview.header)
            words = words_to_read(
                self._overview.name, heading, self._overview.flow_words, direction
            )
            found = pc.is_in(as_text(piece.body.columns[piece.flow_at]), pa.array(words))
            yield f"whose {heading} is not {direction}", ~as_mask(found)
        if "year" in self._positions and (year := self._year()) is not None:
            years = piece.years()
            self._years.update(pd.unique(years).tolist())
            yield "", years != year
        if self._products.other_levels:
            other = piece.labels("sector").isin(self._products.other_levels)
            yield f"whose code has not {self._options.code_digits} digits", other
        dropped = quoted(dict.fromkeys(label for each in self._drop.values() for label in each))
        for axis, names in AXES.items():
            for name in filter(self._positions.__contains__, names):
                if self._drop[axis]:
                    yield f"of {dropped}, as asked", self._has(piece, name, self._drop[axis])
                if self._keep[axis]:
                    # A row with no label is left to be refused.
                    kept = self._has(piece, name, [*self._keep[axis], ""])
                    yield f"of {axis} that are not in keep", ~kept
        if self._options.only_abroad:
            countries = self.known["countries"]
            exporter = piece.labels("exporter").set_categories(countries)
            importer = piece.labels("importer").set_categories(countries)
            yield "of a country with itself, as asked", np.asarray(exporter == importer)

    def _has(self, piece: Piece, column: str, wanted: list[str]) -> Bools:
        """The rows with one of the `wanted` labels, or with a product that is summed to one."""
        found = piece.labels(column)
        marked = found.categories.isin(wanted)
        if column not in COUNTRY_COLUMNS:
            marked = marked | found.categories.map(self._products.sector_of.get).isin(wanted)
        return np.asarray(marked[found.codes])

    def _present(self, given: ByAxis) -> dict[str, list[str]]:
        """For each axis, the labels that count. One of no stated axis counts where it is found."""
        present = {}
        for axis, known in self.known.items():
            found = set(known).intersection(given.get(ANY_AXIS, ()))
            present[axis] = [*given.get(axis, ()), *labels.in_order(found)]
        return present

    def _check_spelling(self) -> None:
        """A label may be meant for another table, but not if this one has it in another case."""
        known = [label for each in self.known.values() for label in each]
        squeezed = set(map(labels.squeezed, known))
        for label in (label for each in self._options.drop.values() for label in each):
            if label not in known and labels.squeezed(label) in squeezed:
                raise unknown_name(f"label to drop from {self._overview.name}", label, known)

    def _check_axes(self) -> None:
        """In numeric codes, 12 is both Algeria and oil seeds."""
        both = set(self.known["countries"]).intersection(self.known["sectors"])
        for option in ("keep", "drop"):
            for label in getattr(self._options, option).get(ANY_AXIS, ()):
                if label not in both or labels.is_total(label):
                    continue
                message = (
                    f"{self._overview.name}: {label!r} in {option} is both a country and a sector. "
                    f'Say which, as in {option}.countries = ["{label}"] or {option}.sectors = '
                    f'["{label}"].'
                )
                if option == "keep":
                    raise InputError(message)
                caveat(self._notes, f"{message} Both were dropped.")
