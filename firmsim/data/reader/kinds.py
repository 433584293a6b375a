"""How the reader is told what a table must hold."""

from dataclasses import dataclass

# The labels that `drop` and `keep` choose among, and whose number is limited.
COUNTRY_COLUMNS = ("exporter", "importer", "country")
SECTOR_COLUMNS = ("sector", "input")
AXES = {"countries": COUNTRY_COLUMNS, "sectors": SECTOR_COLUMNS}


@dataclass(frozen=True)
class Kind:
    """One kind of table. Any table may also have a `year`. Labels and year identify a row."""

    name: str
    labels: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()  # labels and numbers that may be absent
    may_be_empty: tuple[str, ...] = ()  # columns whose empty cells become NaN
    signed: tuple[str, ...] = ()  # numbers that may be negative
    positive: tuple[str, ...] = ()  # numbers that may not be zero
    rates: tuple[str, ...] = ()  # numbers that may be written with a percent sign
    one_of: tuple[str, ...] = ()  # optional columns, of which one is needed
    identifiers: tuple[str, ...] = ()  # optional labels. With none of them, no row is a copy
    aliases: tuple[tuple[str, str], ...] = ()  # (column, another heading for it)
    keep_others: bool = False
    tariffs: tuple[str, ...] = ()  # rates that take `tariff_unit`, and are checked for percentages
    tariffs_at_home: bool = False  # whether domestic sales may bear one
    amounts: tuple[str, ...] = ()  # money: it takes `scale`, and its heading may give its unit
    counts: tuple[str, ...] = ()  # numbers of things, which a heading may give in thousands
    additive: tuple[str, ...] = ()  # what `sum_to` adds up. The first weights the tariffs
    may_be_matrix: bool = False  # whether it may come as a square, with labels along two sides
    passed_over: tuple[str, ...] = ()  # headings that are known to be of no use here
    layout: str = ""  # a sentence on its rows, for a file that lacks the columns

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.labels, "year", *self.numbers)))

    @property
    def labels_are_optional(self) -> bool:
        """Whether a row applies to every label of a column that the table lacks."""
        return set(self.labels) <= set(self.optional)

    @property
    def may_be_schedule(self) -> bool:
        """Whether a file may hold its rates alone, without the amounts that they apply to."""
        return bool(self.tariffs) and not self.may_be_matrix

    @property
    def required(self) -> tuple[str, ...]:
        return tuple(name for name in self.labels + self.numbers if name not in self.optional)
