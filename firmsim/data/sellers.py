"""From a table of one exporter's firms by market to Sellers."""

from collections.abc import Mapping
from typing import Any

from firmsim.data.kinds import KINDS
from firmsim.data.options import Columns, Labels, PerTable, given_options
from firmsim.data.reader.formats.opening import Source
from firmsim.data.reader.messages import quoted
from firmsim.data.reader.tidy import Table
from firmsim.data.rules import require_one_year
from firmsim.data.table import parse
from firmsim.data.unused import check_options
from firmsim.errors import InputError
from firmsim.sellers import Sellers


def read_sellers(
    table: Source,
    *,
    year: int | None = None,
    columns: Columns = None,
    direction: PerTable = None,
    encoding: PerTable = None,
    decimal: PerTable = None,
    sheet: PerTable = None,
    scale: float | Mapping[str, float] | None = None,
    drop: Labels = (),
    keep: Labels = None,
) -> Sellers:
    """Read one exporter's number of firms in each market, for work without flows.

    Parameters
    ----------
    table
        A path or a DataFrame of `exporter, importer, firms`, and perhaps `mean_sales,
        sellers_ratio, sales_ratio`. The ratios give a counterfactual directly: sellers and total
        sales over their baseline.
    year, columns, direction, encoding, decimal, sheet, scale, drop, keep
        As in `read_world`.

    Returns
    -------
    Sellers
        Markets keep the table's order.

    Examples
    --------
    >>> import firmsim as fs
    >>> import pandas as pd
    >>> table = pd.DataFrame({"exporter": "A", "importer": ["A", "B"], "firms": [90, 12]})
    >>> fs.read_sellers(table)
    Sellers('A', 2 markets)
    """
    given = {
        "year": year,
        "columns": columns,
        "direction": direction,
        "encoding": encoding,
        "decimal": decimal,
        "sheet": sheet,
        "scale": scale,
        "drop": drop,
        "keep": keep,
    }
    given = given_options(given)
    parsed = parse(table, KINDS["sellers"], given)
    check_options(given, [parsed], parsed.notes)
    return build_sellers(parsed)


def build_sellers(table: Table) -> Sellers:
    require_one_year(table)
    for name in ("exporter", "sector"):
        if len(found := table.labels(name)) > 1:
            raise InputError(
                f"{table.name} has {len(found)} {name}s ({quoted(found)}), but without flows only "
                f"one can be simulated. Keep the rows of one {name}, or give flows too."
            )
    exporter = table.labels("exporter")[0]
    markets = tuple(table.frame["importer"])
    if exporter not in markets:
        table.notes.append(f"{table.name} has no home row, so the population is the exporters.")
    numbers = filter(table.__contains__, KINDS["sellers"].numbers)
    arrays: dict[str, Any] = {name: table.numbers(name) for name in numbers}
    return Sellers(
        exporter=exporter,
        markets=markets,
        notes=tuple(table.notes),
        checksums=table.checksums,
        **arrays,
    )
