"""The tables that firmsim reads, and what each must hold."""

from dataclasses import replace

from firmsim.data.reader.kinds import Kind
from firmsim.errors import unknown_name

_KINDS = (
    Kind(
        "flows",
        labels=("exporter", "importer", "sector"),
        numbers=("value", "tariff", "distance"),
        optional=("sector", "tariff", "distance"),
        may_be_empty=("distance",),
        signed=("tariff",),
        rates=("tariff",),
        keep_others=True,
        tariffs=("tariff",),
        amounts=("value",),
        additive=("value",),
        may_be_matrix=True,
    ),
    Kind(
        "output",
        labels=("country", "sector"),
        numbers=("output",),
        optional=("sector",),
        amounts=("output",),
        additive=("output",),
    ),
    Kind(
        "inputs",
        labels=("country", "input", "sector"),
        numbers=("share",),
        optional=("input", "sector"),
        rates=("share",),
    ),
    Kind(
        "final_demand",
        labels=("country", "sector"),
        numbers=("share",),
        rates=("share",),
        additive=("share",),
    ),
    Kind(
        "net_imports",
        labels=("country", "sector"),
        numbers=("value",),
        signed=("value",),
        aliases=(("value", "net_imports"), ("value", "deficit")),
        amounts=("value",),
        additive=("value",),
    ),
    Kind(
        "tariffs",
        labels=("exporter", "importer", "sector"),
        numbers=("tariff",),
        optional=("exporter", "sector"),
        signed=("tariff",),
        rates=("tariff",),
        tariffs=("tariff",),
        aliases=(("tariff", "value"), ("tariff", "rate"), ("importer", "country")),
    ),
    # These two have readers of their own. They are kinds so that options can name them.
    Kind("input_output"),
    Kind("gtap"),
    Kind("sectors", labels=("sector",), keep_others=True),
    Kind(
        "factors",
        labels=("country", "factor", "sector"),
        numbers=("value",),
        optional=("sector",),
        rates=("value",),
        additive=("value",),
    ),
    Kind(
        "sellers",
        labels=("exporter", "importer", "sector"),
        numbers=("firms", "mean_sales", "sellers_ratio", "sales_ratio"),
        optional=("sector", "mean_sales", "sellers_ratio", "sales_ratio"),
        amounts=("mean_sales",),
        counts=("firms",),
    ),
    Kind("prices", labels=("country", "good"), numbers=("price",), positive=("price",)),
    Kind(
        "covariates",
        labels=("exporter", "importer"),
        numbers=("distance",),
        optional=("distance",),
        may_be_empty=("distance",),
        keep_others=True,
    ),
    Kind(
        "firms",
        labels=("scenario", "sector", "firm", "exporter", "importer"),
        numbers=("sales", "weight", "markup"),
        optional=("scenario", "sector", "exporter", "weight", "markup"),
        may_be_empty=("markup",),
        amounts=("sales",),
        additive=("sales",),
        keep_others=True,
        layout="Its rows must be firms: a table of their moments will not do here.",
    ),
    Kind(
        "shock",
        labels=("exporter", "importer", "country", "sector"),
        numbers=("value", "factor"),
        optional=("exporter", "importer", "country", "sector", "value", "factor"),
        signed=("value",),
        rates=("value",),
        one_of=("value", "factor"),
        aliases=(("value", "tariff"), ("value", "deficit")),
    ),
    Kind(
        "mapping",
        labels=("country", "sector", "group"),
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
    labels=("product", "group"),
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
