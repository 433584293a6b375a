"""What was understood from the data, as the plain text that `firmsim check` prints."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from firmsim.arrays import ratio
from firmsim.data.inputs import Inputs
from firmsim.data.reader.tidy import Table
from firmsim.messages import counted, listed
from firmsim.sellers import Sellers
from firmsim.world import World

_WIDTH = 100


def describe(data: World | Sellers | Inputs) -> str:
    """Countries, sectors, totals, home shares, zeros, and everything dropped or assumed."""
    main = (data.world or data.sellers) if isinstance(data, Inputs) else data
    blocks: list[str] = []
    if isinstance(main, World):
        blocks += _world_blocks(main)
    elif main is not None:
        blocks += _sellers_blocks(main)
    notes = list(main.notes) if main else []
    if isinstance(data, Inputs):
        for table in filter(None, map(data.table, _not_part_of(main, data))):
            blocks.append(_table_line(table))
            notes += table.notes
    blocks.append(_notes_block(notes))
    if data.credit:
        blocks.append(textwrap.fill(f"Source: {data.credit}", _WIDTH))
    return "\n\n".join(blocks)


def _not_part_of(main: World | Sellers | None, data: Inputs) -> list[str]:
    """The names of the tables that `main` does not describe."""
    if isinstance(main, World):
        return ["firms"]
    if isinstance(main, Sellers):
        return [name for name in data.present if name != "sellers"]
    return data.present


def describe_panel(table: Table) -> str:
    """A table of flows that is read as it stands, as gravity reads it."""
    return "\n\n".join([_table_line(table), _notes_block(table.notes)])


def _world_blocks(world: World) -> Iterator[str]:
    abroad = ~np.eye(len(world.countries), dtype=bool)
    home = np.einsum("kii->ki", world.flows)
    total = world.flows.sum()
    trade = world.flows.sum(where=abroad)
    zeros = ((world.flows == 0) & abroad).sum()
    links = abroad.sum() * len(world.sectors)
    size = counted(len(world.countries), "country", "countries")
    yield "\n".join(
        [
            f"{size}, {counted(len(world.sectors), 'sector')}",
            f"Total sales {_amount(total)}, of which {_amount(trade)} "
            f"({ratio(trade, total, 0.0):.1%}) cross a border",
            f"Zero flows: {zeros:,} of {links:,} cross-border, {(home == 0).sum():,} of "
            f"{home.size:,} domestic",
            _tariff_line(world),
            *_side_lines(world),
        ]
    )
    yield _by_country(world)
    if len(world.sectors) > 1:
        yield _by_sector(world)


def _tariff_line(world: World) -> str:
    if not world.tariffs.any():
        return "Tariffs: none"
    abroad = ~np.eye(len(world.countries), dtype=bool)
    revenue = world.flows * world.tariffs
    mean = ratio(revenue.sum(where=abroad), world.flows.sum(where=abroad), 0.0)
    line = f"Tariffs: mean {mean:.2%}, weighted by trade; highest {world.tariffs.max():.2%}"
    if within := revenue.sum(where=~abroad):
        line += (
            f"\nTariffs within merged regions raise {_amount(within)} of {_amount(revenue.sum())}"
        )
    return line


def _side_lines(world: World) -> Iterator[str]:
    if world.inputs is not None:
        share = world.inputs.sum(axis=1)[world.sales.T > 0]
        yield f"Inputs: {share.min():.1%} to {share.max():.1%} of a sector's sales"
    if world.final_demand is not None:
        yield "Final demand: shares given"
    if world.net_imports is not None:
        bought = np.maximum(world.net_imports, 0).sum()
        yield f"Net imports outside the flows: {_amount(bought)} in all"
    if world.parameters:
        keys = dict.fromkeys(key for keys in world.parameters.values() for key in keys)
        yield f"Parameters: {listed(keys)} for {counted(len(world.parameters), 'sector')}"
    for meaning, by_sector in world.elasticities.items():
        values = by_sector.values()
        yield f"Elasticity ({meaning}): {min(values):.3g} to {max(values):.3g}"
    if world.factors:
        yield f"Factors: {listed(world.factors)}"
    if world.sellers is not None:
        yield f"Sellers: counts on {counted(np.isfinite(world.sellers).sum(), 'link')}"
    if world.prices is not None:
        places = counted(world.prices["country"].nunique(), "country", "countries")
        yield f"Prices: {counted(world.prices['good'].nunique(), 'good')} in {places}"
    if world.covariates is not None:
        pairs = counted(len(world.covariates), "pair")
        yield f"Covariates: {listed(world.covariates.columns[2:], 12)} for {pairs}"


def _by_country(world: World) -> str:
    flows = world.flows.sum(axis=0)
    home = flows.diagonal()
    sales = flows.sum(axis=0)
    unserved = (flows == 0).sum(axis=0) - (home == 0)
    return _aligned(
        {
            "country": world.countries,
            "sales": map(_amount, sales),
            "exports": map(_amount, sales - home),
            "imports": map(_amount, flows.sum(axis=1) - home),
            "home share": _percent(ratio(home, world.spending.sum(axis=0))),
            "markets with no sales": map(str, unserved),
        }
    )


def _by_sector(world: World) -> str:
    home = np.einsum("kii->ki", world.flows)
    sales = world.sales.sum(axis=1)
    zeros = (world.flows == 0).sum(axis=(1, 2)) - (home == 0).sum(axis=1)
    return _aligned(
        {
            "sector": world.sectors,
            "sales": map(_amount, sales),
            "trade": map(_amount, np.maximum((world.sales - home).sum(axis=1), 0)),
            "home share": _percent(ratio(home.sum(axis=1), world.spending.sum(axis=1))),
            "zero flows abroad": map(str, zeros),
        }
    )


def _sellers_blocks(sellers: Sellers) -> Iterator[str]:
    yield f"Firms of {sellers.exporter} in {counted(len(sellers.markets), 'market')}"
    numbers = sellers.to_frame().drop(columns=["exporter", "importer"])
    columns = {str(name): map(_amount, numbers[name]) for name in numbers}
    yield _aligned({"importer": sellers.markets, **columns})


def _table_line(table: Table) -> str:
    frame: pd.DataFrame = table.frame
    keys = [name for name in (*table.kind.labels, "year") if name in table]
    distinct = ", ".join(f"{name} {frame[name].nunique():,}" for name in keys)
    return f"{table.name}: {counted(len(frame), 'row')} of {table.kind.name} (distinct: {distinct})"


def _notes_block(notes: Sequence[str]) -> str:
    if not notes:
        return "Nothing was dropped or assumed."
    items = (
        textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ") for note in notes
    )
    return "\n".join(["Dropped or assumed:", *items])


def _aligned(columns: dict[str, Iterable[str]]) -> str:
    """The first column to the left, and the others to the right."""
    padded: list[list[str]] = []
    for heading, cells in columns.items():
        texts = [heading, *cells]
        pad = str.rjust if padded else str.ljust
        padded.append([pad(text, max(map(len, texts))) for text in texts])
    return "\n".join("  ".join(row) for row in zip(*padded, strict=True))


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e18 else f"{value:.4g}"


def _percent(shares: Iterable[float]) -> list[str]:
    return ["" if np.isnan(share) else f"{share:.1%}" for share in shares]
