"""Finding a table's header, and what each of its columns is."""

import difflib
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from firmsim.data.reader.cells import SPACES
from firmsim.data.reader.kinds import Kind
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.options import Options
from firmsim.data.reader.units import unit_in
from firmsim.errors import InputError

_ALIASES = {
    "exporter": "iso_o iso3_o origin orig source exporter_iso exporter_iso3 iso_exp from",
    "importer": "iso_d iso3_d destination dest market importer_iso importer_iso3 iso_imp to",
    "sector": "industry product commodity cmd_code commodity_code",
    "year": "yr ref_year",
    "value": "trade flow flows trade_flow trade_value primary_value",
    "tariff": "tariffs tariff_rate",
    "country": "iso iso3 iso_code region",
    "output": "gross_output production value",
    "input": "input_sector",
    "good": "item product",
    "firm": "firm_id",
    "firms": "sellers",
}
# i and j mean the opposite in some papers, so they count only beside BACI's v.
_BACI = {"exporter": "i", "importer": "j", "sector": "k", "value": "v", "year": "t"}
_REPORTER = tuple(f"reporter{end}" for end in ("", "iso", "iso3", "code", "desc", "name"))
_TRADE = {"value", "trade", "flow", "flows", "tradeflow", "tradevalue", "primaryvalue", "flowdesc"}
_PARTNER = tuple(name.replace("reporter", "partner") for name in _REPORTER)
_TITLE_ROWS_OF_MATRIX = 20
_UNIT = re.compile(r"\s*[(\[（].*[)\]）]$|[\s_]*%$|[\s_](km|miles|pct|percent)$")
DIRECTION_REMEDY = (
    'Set direction = "exports" if each {0} is the exporter, or direction = "imports" if it is '
    "the importer."
)
_TARIFF_DIRECTION_REMEDY = (
    'The reporter of a tariff is usually the importer, who levies it: set direction = "imports". '
    'If the rows are those of a table of exports, set direction = "exports".'
)


@lru_cache(maxsize=4096)
def fold(heading: str) -> str:
    """A heading without its case, spaces, punctuation or unit."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", heading.strip(SPACES).casefold()))


def unit_of(heading: str) -> str | None:
    """The unit that a heading gives, if it is "percent" or "km"."""
    found = _UNIT.search(heading.strip(SPACES).casefold())
    unit = found.group() if found else ""
    if re.search("%|pct|per ?cent", unit):
        return "percent"
    return "km" if re.search(r"km\b|kilomet", unit) else None


@dataclass(frozen=True)
class Matcher:
    """Matches headings with the columns of one kind of table."""

    kind: Kind
    options: Options

    def candidates(self, header: Sequence[str]) -> dict[str, list[int]]:
        """For each of our columns, the positions that could be it."""
        folded = [fold(heading) for heading in header]
        found = {name: self._stated(name, header, folded) for name in self.kind.fields}
        # A column under its own name is never another's alias, and needed columns choose first.
        names = sorted(found, key=lambda name: name not in self.kind.required)
        for by_alias, name in itertools.product((False, True), names):
            if found[name] is None:
                taken = {at for places in found.values() for at in places or ()}
                wanted = self._aliases(name, folded) if by_alias else {fold(name)}
                places = [at for at, text in enumerate(folded) if text in wanted]
                found[name] = [at for at in places if at not in taken] or None
        return {name: places for name, places in found.items() if places}

    def _stated(self, name: str, header: Sequence[str], folded: list[str]) -> list[int] | None:
        """Where `columns` puts the column: nowhere if it is ignored, and None if it is silent."""
        theirs = self.options.columns.get(name, self.options.shared_columns.get(name))
        if theirs is None:
            return None
        if theirs is False:
            return []
        exact = [at for at, heading in enumerate(header) if heading.strip(SPACES) == str(theirs)]
        places = exact or [at for at, text in enumerate(folded) if text == fold(str(theirs))]
        return places if places or name in self.options.columns else None

    def _aliases(self, name: str, folded: list[str]) -> set[str]:
        aliases = {fold(alias) for alias in _ALIASES.get(name, "").split()}
        aliases.update(fold(alias) for ours, alias in self.kind.aliases if ours == name)
        if name == "distance" and self.options.distance_unit:
            aliases.add("dist")
        if name in _BACI and {"i", "j", "v"} <= set(folded):
            aliases.add(_BACI[name])
        if name in ("exporter", "importer") and (direction := self.direction(folded)):
            reports = (name == "exporter") == (direction == "exports")
            headings = _REPORTER if reports else _PARTNER
            present = [heading for heading in headings if heading in folded]
            aliases.update(present[:1])  # a file may have both a code and a name
        return aliases

    def direction(self, header: Sequence[str]) -> str | None:
        """What the reporter of a table with this header reports."""
        if self.options.direction:
            return self.options.direction
        of_flows = self.options.of_flows.direction if self.options.of_flows else None
        if self._is_schedule(header):
            # Beside flows that exporters report, it could follow them or the custom.
            return None if of_flows == "exports" else "imports"
        return of_flows

    def _is_schedule(self, header: Sequence[str]) -> bool:
        """Whether this is a table of tariffs alone, which the importer levies and reports."""
        if not self.kind.may_be_schedule:
            return False
        return _TRADE.isdisjoint(map(fold, header))

    def score(self, row: Sequence[str]) -> float:
        """1 or more if the row has every column needed; less, the fewer it has."""
        found = self.candidates(row)
        needs = [name in found for name in self.kind.required]
        if self.kind.one_of:
            needs.append(any(name in found for name in self.kind.one_of))
        if all(needs):
            return 1.0
        # A reporter or a partner counts as one more sign of a header.
        reporter = not {*_REPORTER, *_PARTNER}.isdisjoint(map(fold, row))
        signs = [*needs, reporter]
        return min(sum(signs) / len(signs), 0.9)

    def find_header(self, rows: Sequence[Sequence[str]]) -> tuple[int, float, bool]:
        """The likeliest header among a file's first rows, its score, and if it heads a matrix."""
        scores = []
        for at, row in enumerate(rows):
            # A title that is just "Sector" or "Value" is no header.
            scores.append(self.score(row) if len(_filled(row)) > 1 else 0.0)
            if scores[-1] == 1:
                return at, 1.0, False
        if self.kind.may_be_matrix and max(scores) < 0.5:
            for at, row in enumerate(rows[:_TITLE_ROWS_OF_MATRIX]):
                if _heads_matrix(row, rows[at + 1 :]):
                    return at, 0.95, True
        widths = [len(_filled(row)) for row in rows]
        at = max(range(len(rows)), key=lambda at: (scores[at], widths[at]))
        return at, scores[at] + min(widths[at], 99) / 1e4, False

    def positions(
        self, name: str, header: Sequence[str], skip: int | None = None
    ) -> dict[str, int]:
        """Where each of our columns is, leaving out the column at `skip`."""
        found = self.candidates(["" if at == skip else text for at, text in enumerate(header)])
        for ours, places in found.items():
            if len(places) > 1:
                raise _several_columns(name, ours, [header[at].strip(SPACES) for at in places])
        self._require(name, header, found)
        return {ours: found[ours][0] for ours in self.kind.fields if ours in found}

    def _require(self, name: str, header: Sequence[str], found: dict[str, list[int]]) -> None:
        stated = [ours for ours, theirs in self.options.columns.items() if theirs is not False]
        missing = [ours for ours in (*stated, *self.kind.required) if ours not in found]
        if self.kind.one_of and found.keys().isdisjoint(self.kind.one_of):
            missing.append(" or ".join(self.kind.one_of))
        reporter = not set(_REPORTER).isdisjoint(map(fold, header))
        unplaced = {"exporter", "importer"}.intersection(self.kind.labels).difference(found)
        undirected = reporter and unplaced and not self.direction(header)
        if not (missing or (undirected and len(unplaced) == 2)):
            return
        has = f"Its columns are {quoted(filter(None, header), 12)}."
        if missing and missing[0] in stated:
            theirs = self.options.columns[missing[0]]
            remedy = "Correct it in columns."
            if self.options.main and missing[0] in ("sector", "year"):
                remedy += (
                    " If it is for another table, say which, as in columns.output = "
                    f'{{ {missing[0]} = "{theirs}" }}.'
                )
            raise InputError(f"{name} has no column {theirs!r}. {has} {remedy}")
        if undirected:
            remedy = DIRECTION_REMEDY.format("reporter")
            if self.kind.may_be_schedule:
                remedy = _TARIFF_DIRECTION_REMEDY
            raise InputError(
                f"{name} has a reporter and a partner, which do not say who sells to whom. {remedy}"
            )
        example = ", ".join(f'{ours.split()[0]} = "..."' for ours in missing)
        raise InputError(
            f"{name} has no column for {', '.join(missing)}. {has} Rename them in a header row, "
            f"or map them with columns = {{ {example} }}. {self.kind.layout}".strip()
        )

    def check_unused(
        self, name: str, unused: Sequence[str], found: Sequence[str], notes: list[str]
    ) -> None:
        """A misspelt optional column would change the result without a word."""
        stated = {**self.options.shared_columns, **self.options.columns}
        settled = (*found, *stated, *self.kind.may_be_empty)
        absent = [ours for ours in self.kind.fields if ours not in settled]
        for ours in absent:
            for heading in unused:
                remedy = (
                    f'If it is, rename it or set columns = {{ {ours} = "{heading}" }}; if not, '
                    f"delete it or set columns = {{ {ours} = false }}."
                )
                if difflib.SequenceMatcher(None, fold(heading), fold(ours)).ratio() >= 0.8:
                    raise InputError(f"{name}: is the column {heading!r} the {ours}? {remedy}")
                if fold(ours) in fold(heading):
                    caveat(notes, f"{name}: {heading!r} was not read as the {ours}. {remedy}")


def _several_columns(table: str, ours: str, headings: list[str]) -> InputError:
    remedy = "Delete or rename all but one"
    distinct = [heading for heading in headings if headings.count(heading) == 1]
    if distinct:
        likeliest = min(distinct, key=lambda heading: bool(unit_in(heading).not_money))
        remedy += f', or choose with columns = {{ {ours} = "{likeliest}" }}'
    return InputError(
        f"{table}: the columns {quoted(headings)} could each be the {ours}. {remedy}."
    )


def _heads_matrix(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether the labels along `row` come again, once each, down the side of a block of numbers."""
    across = set(_filled(row))
    body = [cells for cells in map(_filled, below[: 2 * len(across) + 10]) if len(cells) > 1]
    down = {cells[0] for cells in body}
    numeric = sum(not cells[1][0].isalpha() for cells in body)
    if len(down) < 0.8 * len(body) or 2 * numeric < len(body):
        return False
    return len(across & down) >= max(2, min(len(across) - 1, len(down)) / 2)


def _filled(row: Sequence[str]) -> list[str]:
    return [text.casefold() for cell in row if (text := cell.strip(SPACES))]
