"""The tables that firmsim reads, and what each must hold."""

from dataclasses import dataclass, replace

from firmsim.errors import unknown_name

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
    aliases: tuple[tuple[str, str], ...] = ()  # (column, another heading for it)
    keep_others: bool = False
    tariffs: tuple[str, ...] = ()  # rates that take `tariff_unit`, and are checked for percentages
    tariffs_at_home: bool = False  # whether domestic sales may bear one
    amounts: tuple[str, ...] = ()  # money: it takes `scale`, and its heading may give its unit
    counts: tuple[str, ...] = ()  # numbers of things, which a heading may give in thousands
    additive: tuple[str, ...] = ()  # what `sum_to` adds up. The first weights the tariffs
    passed_over: tuple[str, ...] = ()  # headings that are known to be of no use here

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.labels, "year", *self.numbers)))

    @property
    def required(self) -> tuple[str, ...]:
        return tuple(name for name in self.labels + self.numbers if name not in self.optional)


_KINDS = (
    Kind(
        "flows",
        ("exporter", "importer", "sector"),
        ("value", "tariff", "distance"),
        optional=("sector", "tariff", "distance"),
        may_be_empty=("distance",),
        signed=("tariff",),
        rates=("tariff",),
        keep_others=True,
        tariffs=("tariff",),
        amounts=("value",),
        additive=("value",),
    ),
    Kind(
        "output",
        ("country", "sector"),
        ("output",),
        optional=("sector",),
        amounts=("output",),
        additive=("output",),
    ),
    Kind(
        "inputs",
        ("country", "input", "sector"),
        ("share",),
        optional=("input", "sector"),
        rates=("share",),
    ),
    Kind(
        "final_demand",
        ("country", "sector"),
        ("share",),
        rates=("share",),
        additive=("share",),
    ),
    Kind("sectors", ("sector",), keep_others=True),
    Kind(
        "factors",
        ("country", "factor", "sector"),
        ("value",),
        optional=("sector",),
        rates=("value",),
        additive=("value",),
    ),
    Kind(
        "sellers",
        ("exporter", "importer", "sector"),
        ("firms", "mean_sales", "sellers_ratio", "sales_ratio"),
        optional=("sector", "mean_sales", "sellers_ratio", "sales_ratio"),
        amounts=("mean_sales",),
        counts=("firms",),
    ),
    Kind("prices", ("country", "good"), ("price",), positive=("price",)),
    Kind(
        "covariates",
        ("exporter", "importer"),
        ("distance",),
        optional=("distance",),
        may_be_empty=("distance",),
        keep_others=True,
    ),
    Kind(
        "firms",
        ("scenario", "sector", "firm", "exporter", "importer"),
        ("sales", "weight", "markup"),
        optional=("scenario", "sector", "exporter", "weight", "markup"),
        may_be_empty=("markup",),
        amounts=("sales",),
        additive=("sales",),
        keep_others=True,
    ),
    Kind(
        "shock",
        ("exporter", "importer", "country", "sector"),
        ("value", "factor"),
        optional=("exporter", "importer", "country", "sector", "value", "factor"),
        signed=("value",),
        rates=("value",),
        one_of=("value", "factor"),
        aliases=(("value", "tariff"), ("value", "deficit")),
    ),
    Kind(
        "mapping",
        ("country", "sector", "group"),
        optional=("country", "sector"),
        one_of=("country", "sector"),
        aliases=(("group", "region"), ("group", "aggregate")),
    ),
)
KINDS = {kind.name: kind for kind in _KINDS}
# A regression can match covariates by sector. A World has one set for all sectors.
COVARIATES_BY_SECTOR = replace(
    KINDS["covariates"], labels=("exporter", "importer", "sector"), optional=("sector", "distance")
)
# Tables that other parts of a config name. [data] can give options for each.
SIDE_FILES = ("shock", "mapping", "productivity", "wages", "moments")
_PRODUCT_HEADINGS = "code k hs hs6 product_code cmd_code commodity commodity_code"
CONCORDANCE = Kind(
    "sum_to",
    ("product", "group"),
    aliases=(
        *(("product", heading) for heading in _PRODUCT_HEADINGS.split()),
        ("group", "sector"),
        ("group", "industry"),
    ),
)


def kind_named(kind: str | Kind) -> Kind:
    if isinstance(kind, Kind):
        return kind
    if kind not in KINDS:
        raise unknown_name("kind of table", kind, KINDS)
    return KINDS[kind]
