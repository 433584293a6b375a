"""The public readers of whole accounts, and the joining of tariffs to any World."""

import os
from collections.abc import Mapping
from typing import Any, Unpack

from firmsim.arguments import require_world
from firmsim.data.accounts.joining import with_tariffs
from firmsim.data.accounts.sources import Booked, read_whole_accounts
from firmsim.data.axes import Axes
from firmsim.data.kinds import KINDS
from firmsim.data.options import ReadingOptions, given_options
from firmsim.data.reader.formats.opening import Source
from firmsim.data.reader.tidy import Table
from firmsim.data.reading import completed_world, side_tables, with_side_tables
from firmsim.data.rules import require_one_year
from firmsim.data.table import parse
from firmsim.data.unused import check_options
from firmsim.world import World


def read_input_output(
    table: Source | Any,
    *,
    tariffs: Source | None = None,
    sectors: Source | None = None,
    factors: Source | None = None,
    sellers: Source | None = None,
    prices: Source | None = None,
    covariates: Source | None = None,
    **options: Unpack[ReadingOptions],
) -> World:
    """Read a world input-output table as a World that is an equilibrium as it stands.

    A flow is one industry's sales to all of a country's industries and final uses. Output is the
    sum of its flows, and value added is output less inputs. Negative final use is set to zero and
    output recomputed, as in Costinot and Rodríguez-Clare (2014). Inputs above 99% of sales become
    final use. The OECD's parts of China and Mexico are added up.

    Parameters
    ----------
    table
        The OECD's CSV, WIOD's workbook, or any file or DataFrame whose rows are industries, as in
        USA_01, and whose columns are the same industries and then each country's final uses. Or a
        pymrio system, or the folder or zip archive of Eora26 or EXIOBASE 3.
    tariffs
        Rates to levy on the flows, as for `join_tariffs`.
    sectors, factors, sellers, prices, covariates
        As for `read_world`.
    **options
        Those of `read_world`. The table itself takes `encoding`, `decimal`, `sheet`, `scale`,
        `drop`, `keep` and `min_value_added`, and a folder of Eora26 takes `year`.

    Returns
    -------
    World
        With flows, inputs and final demand. Its `notes` give the size of each adjustment.

    Examples
    --------
    >>> import firmsim as fs
    >>> import pandas as pd
    >>> sales = [[20, 5, 60, 15], [10, 30, 5, 55]]
    >>> uses = ["A_goods", "B_goods", "A_final", "B_final"]
    >>> world = fs.read_input_output(pd.DataFrame(sales, index=uses[:2], columns=uses))
    >>> world.flows[0].tolist()
    [[80.0, 15.0], [20.0, 85.0]]
    """
    sides = {
        "tariffs": tariffs,
        "sectors": sectors,
        "factors": factors,
        "sellers": sellers,
        "prices": prices,
        "covariates": covariates,
    }
    return _read("input_output", table, sides, given_options(options))


def read_gtap(
    path: str | os.PathLike[str],
    *,
    tariffs: Source | None = None,
    sectors: Source | None = None,
    factors: Source | None = None,
    sellers: Source | None = None,
    prices: Source | None = None,
    covariates: Source | None = None,
    **options: Unpack[ReadingOptions],
) -> World:
    """Read GTAP's data, in version 6 or 7, as a World that is an equilibrium as it stands.

    Flows are domestic sales and trade at cif prices, and the tariff is VMSB/VCIF − 1. Transport is
    an input of the exporting industry. Taxes on output, inputs, factors and exports are part of
    value added. A region's trade with itself joins its domestic sales, with its tariff revenue.

    Parameters
    ----------
    path
        basedata.har, or the folder or zip archive that holds it. sets.har and default.prm are
        found beside it.
    tariffs
        Rates in place of GTAP's, as for `join_tariffs`.
    sectors, factors, sellers, prices, covariates
        As for `read_world`. A table of factors replaces GTAP's, and one of sectors adds to it.
    **options
        Those of `read_world`. GTAP's data themselves take `scale` and `min_value_added`.

    Returns
    -------
    World
        With flows, tariffs, inputs, final demand, factors and `elasticities`. Each sector's `sigma`
        is ESBM. Its `notes` say where each margin and tax went, and give its size.

    Examples
    --------
    GTAP's data need a licence, so none come with firmsim.

    >>> import firmsim as fs
    >>> try:
    ...     world = fs.read_gtap("basedata.har")
    ... except fs.InputError as error:
    ...     print(error)
    File not found: basedata.har. ...
    """
    sides = {
        "tariffs": tariffs,
        "sectors": sectors,
        "factors": factors,
        "sellers": sellers,
        "prices": prices,
        "covariates": covariates,
    }
    return _read("gtap", path, sides, given_options(options))


def join_tariffs(world: World, tariffs: Source, **options: Unpack[ReadingOptions]) -> World:
    """A World with the rates of a table as its baseline tariffs. An equilibrium stays one.

    Flows are net of tariffs, so they, sales and deficits do not change. Each market's spending
    rises by the revenue, and all its buyers pay that in proportion. So input shares rise, and value
    added falls by the tariffs on inputs.

    Parameters
    ----------
    world
        Any World, merged ones too.
    tariffs
        A path or a DataFrame of `importer, tariff`, and perhaps `exporter, sector`. An absent
        column means every label, and a link with no row keeps its rate. A `reporter` is the
        importer. Rows of countries that the World lacks are left out, with a warning.
    **options
        How the table is read, as for `read_world`: `tariff_unit`, `year`, `columns` and others.

    Returns
    -------
    World
        Its `notes` give the revenue, and the change in value added.

    Examples
    --------
    >>> import firmsim as fs
    >>> import pandas as pd
    >>> world = fs.load_dataset("synthetic")
    >>> taxed = fs.join_tariffs(world, pd.DataFrame({"importer": ["Alder"], "tariff": [0.1]}))
    >>> taxed.tariffs[0, 0, :3].tolist(), bool((taxed.flows == world.flows).all())
    ([0.0, 0.1, 0.1], True)
    """
    require_world(world)
    given = given_options(options)
    table = parse(tariffs, KINDS["tariffs"], given, countries=world.countries)
    require_one_year(table)
    check_options(given, [table], table.notes)
    joined = with_tariffs(world, table, Axes("the World", world.countries, world.sectors))
    return completed_world(joined, [table], given.get("min_value_added"))


def _read(key: str, source: Any, sides: Mapping[str, Any], given: Mapping[str, Any]) -> World:
    booked = read_whole_accounts(key, source, given)
    tables = side_tables(sides, given, booked.world.countries)
    check_options(given, [booked.summary, *tables.values()], booked.summary.notes)
    return world_of_booked(booked, tables, given.get("min_value_added"))


def world_of_booked(
    booked: Booked, sides: Mapping[str, Table], min_value_added: float | None
) -> World:
    axes = Axes(booked.summary.name, booked.world.countries, booked.world.sectors)
    world = with_side_tables(booked.world, sides, axes)
    return completed_world(world, [booked.summary, *sides.values()], min_value_added)
