"""Counts of sellers, joined to a World that is already read."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from firmsim.arguments import require_world
from firmsim.data.axes import Axes
from firmsim.data.options import ReadingOptions, given_options
from firmsim.data.reader.formats.opening import Source
from firmsim.data.reader.messages import quoted
from firmsim.data.reading import completed_world, side_tables, with_side_tables
from firmsim.data.unused import check_options
from firmsim.errors import InputError
from firmsim.world import World


def join_sellers(world: World, sellers: Source, **options: Unpack[ReadingOptions]) -> World:
    """A World with a table's counts of sellers, which place the Melitz and EKK firms.

    Flows and sellers give each link's fixed cost. So with the `sellers` of `estimate_melitz`, a
    counterfactual starts from the estimated fixed costs.

    Parameters
    ----------
    world
        Any World, merged ones too.
    sellers
        A path or a DataFrame of `exporter, importer, firms`, and perhaps `sector`. In the sectors
        that it has, it replaces all of the World's counts, and a link with no row follows the
        model's rule for sellers.
    **options
        How the table is read, as for `read_world`: `year`, `columns`, `drop` and others.

    Returns
    -------
    World
        With the same flows.

    Examples
    --------
    >>> import firmsim as fs
    >>> import pandas as pd
    >>> counts = pd.DataFrame({"exporter": "Fir", "importer": ["Fir", "Alder"], "firms": [900, 70]})
    >>> world = fs.join_sellers(fs.load_dataset("synthetic"), counts)
    >>> costs = fs.calibrate_costs(world, fs.Melitz(theta=6, sigma=4)).link_costs
    >>> costs.query("exporter == 'Fir' and importer == 'Alder'")["sellers"].tolist()
    [70.0]
    """
    require_world(world)
    if sellers is None:
        raise InputError("sellers is None. Give a table of exporter, importer and firms.")
    given = given_options(options)
    tables = side_tables({"sellers": sellers}, given, world.countries)
    table = tables["sellers"]
    check_options(given, [table], table.notes)
    joined = with_side_tables(world, tables, Axes("the World", world.countries, world.sectors))
    if world.sellers is not None and joined.sellers is not None:
        # Counts from two sources need not share a scale, so a sector keeps one or the other.
        is_new = np.asarray(~np.isnan(joined.sellers).all(axis=(1, 2)))
        was_counted = ~np.isnan(world.sellers).all(axis=(1, 2))
        counts = np.where(is_new[:, None, None], joined.sellers, world.sellers)
        joined = replace(joined, sellers=counts)
        if replaced := [world.sectors[k] for k in np.flatnonzero(is_new & was_counted)]:
            where = f" in {quoted(replaced)}" if len(world.sectors) > 1 else ""
            table.notes.append(f"{table.name}: replaced the World's counts of sellers{where}.")
    return completed_world(joined, [table], given.get("min_value_added"))
