"""An input-output table as a World: its sums by market, and rules for what no model can hold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from firmsim.arrays import Bools, Floats, Ints
from firmsim.data.accounts.balancing import (
    LEAST_VALUE_ADDED,
    MoneyAccounts,
    amount,
    with_output_to_meet_demand,
    with_value_added,
    without_idle_purchases,
    world_of,
)
from firmsim.data.input_output.roles import CountrySector, Roles, roles_of, shown
from firmsim.data.input_output.totals import (
    compare_with_totals,
    refuse_coefficients,
    warn_of_subtotals,
)
from firmsim.data.reader import labels, limits
from firmsim.data.reader.layout.labelled_matrix import LabelledMatrix
from firmsim.data.reader.messages import quoted
from firmsim.data.reader.options import ANY_AXIS, ByAxis, Options
from firmsim.errors import InputError
from firmsim.messages import counted, listed
from firmsim.world import World

_BLOCK_CELLS = 2**20


@dataclass(frozen=True, eq=False, kw_only=True)
class _Positions:
    """The rows and columns that are read, with the World's country and sector of each."""

    countries: tuple[str, ...]
    sectors: tuple[str, ...]
    rows: Ints
    source: Ints
    product: Ints
    columns: Ints
    market: Ints
    buyer: Ints  # the buying industry's sector
    final_columns: Ints
    final_market: Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class _Sums:
    accounts: MoneyAccounts  # with no negative cell, and the output that the file gives
    flows_in_file: Floats
    negative_final: Floats  # the cells that were set to zero
    negative_inputs: Floats
    discrepancy: Floats  # by row


def book_table(
    matrix: LabelledMatrix, options: Options, notes: list[str]
) -> tuple[World, dict[str, list[str]]]:
    """The World, and every label that `drop` and `keep` could name."""
    roles = roles_of(matrix, options.drop.get(ANY_AXIS, ()))
    positions = _positions(matrix.name, roles, options)
    sums = _sums(matrix, roles, positions)
    accounts = sums.accounts
    if not accounts.flows.any():
        raise InputError(f"{matrix.name} has no sales at all. Give the table in money.")
    refuse_coefficients(accounts)
    notes += _layout_notes(matrix, roles, positions, sums)
    warn_of_subtotals(matrix, roles, notes)
    if len(positions.rows) == len(roles.sellers):
        compare_with_totals(matrix, roles, accounts, notes)
    # An industry whose sales all came out of inventories has no output, and yet is not idle.
    sales = accounts.flows.sum(axis=1).T
    from_stocks = (accounts.output <= 0) & (sales > 0)
    accounts = replace(accounts, output=np.where(from_stocks, sales, accounts.output))
    accounts = without_idle_purchases(accounts, notes)
    accounts = with_value_added(accounts, LEAST_VALUE_ADDED, notes)
    if sums.negative_final.size or sums.negative_inputs.size:
        accounts = with_output_to_meet_demand(accounts)
        notes.append(_negatives_note(accounts, sums, from_stocks))
    industries = roles.sellers.values()
    known = {
        "countries": [roles.parent_of.get(each.country, each.country) for each in industries],
        "sectors": [
            *(each.sector for each in industries),
            *map(shown, matrix.down + matrix.across),
        ],
    }
    return world_of(accounts), {axis: list(dict.fromkeys(found)) for axis, found in known.items()}


def _positions(name: str, roles: Roles, options: Options) -> _Positions:
    def merged(industries: dict[int, CountrySector]) -> dict[int, CountrySector]:
        return {
            at: CountrySector(roles.parent_of.get(country, country), sector)
            for at, (country, sector) in industries.items()
        }

    sellers = merged(roles.sellers)
    countries = _chosen({each.country for each in sellers.values()}, "countries", options)
    sectors = _chosen({each.sector for each in sellers.values()}, "sectors", options)
    if not (countries and sectors):
        raise InputError(f"{name} has no industry left. Drop fewer.")
    limits.check_labels(name, regions=len(countries), sectors=len(sectors))
    cells = len(countries) * len(sectors) * max(len(countries), len(sectors))
    limits.check_cells(name, cells, "cells (sector × importer × exporter)")
    with_final_use = set(roles.final_uses.values())
    if lacking := [country for country in countries if country not in with_final_use]:
        raise InputError(
            f"{name} has no column of final use for {quoted(lacking)}. Add them, with labels such "
            f"as {lacking[0]}_HFCE. If it is part of another country, add its rows and columns "
            "to that country's."
        )
    country_at = {label: at for at, label in enumerate(countries)}
    sector_at = {label: at for at, label in enumerate(sectors)}

    def placed(industries: dict[int, CountrySector]) -> Ints:
        found = [
            (at, country_at[country], sector_at[sector])
            for at, (country, sector) in industries.items()
            if country in country_at and sector in sector_at
        ]
        return np.array(found, dtype=np.int64).reshape(-1, 3).T

    rows, source, product = placed(sellers)
    columns, market, buyer = placed(merged(roles.buyers))
    final = {at: country_at[each] for at, each in roles.final_uses.items() if each in country_at}
    return _Positions(
        countries=countries,
        sectors=sectors,
        rows=rows,
        source=source,
        product=product,
        columns=columns,
        market=market,
        buyer=buyer,
        final_columns=np.array(list(final)),
        final_market=np.array(list(final.values())),
    )


def _chosen(found: set[str], axis: str, options: Options) -> tuple[str, ...]:
    def named(option: ByAxis) -> set[str]:
        return found.intersection((*option.get(axis, ()), *option.get(ANY_AXIS, ())))

    return labels.in_order((named(options.keep) or found) - named(options.drop))


def _adding(groups: Ints, count: int) -> sparse.csr_array:
    """[item, group]: the ones that add items up to their groups."""
    items = np.arange(len(groups))
    return sparse.csr_array((np.ones(len(groups)), (items, groups)), shape=(len(groups), count))


def _sums(matrix: LabelledMatrix, roles: Roles, at: _Positions) -> _Sums:
    country_count = len(at.countries)
    sector_count = len(at.sectors)
    final_cells = _cells(matrix, at.rows, at.final_columns)
    final = final_cells @ _adding(at.final_market, country_count)  # [row, market]
    discrepancy = _cells(matrix, at.rows, np.array(roles.discrepancies, dtype=np.int64)).sum(axis=1)
    final[np.arange(len(at.rows)), at.source] += discrepancy

    by_market = _adding(at.market, country_count)
    intermediate = np.empty_like(final)
    intermediate_in_file = np.empty_like(final)
    bought = np.zeros((sector_count, len(at.columns)))
    negative_inputs = []
    for part in _blocks(len(at.rows), len(at.columns)):
        cells = _cells(matrix, at.rows[part], at.columns)
        intermediate_in_file[part] = cells @ by_market
        negative_inputs.append(cells[cells < 0])
        np.maximum(cells, 0, out=cells)
        intermediate[part] = cells @ by_market
        bought += _adding(at.product[part], sector_count).T @ cells

    def by_link(sales: Floats) -> Floats:
        """[row, market] to [sector, market, source]."""
        by_seller = np.zeros((sector_count, country_count, country_count))
        np.add.at(by_seller, (at.product, at.source), sales)
        return np.ascontiguousarray(by_seller.transpose(0, 2, 1))

    final_by_link = by_link(final)
    flows_in_file = by_link(intermediate_in_file) + final_by_link
    kept_final = np.maximum(final_by_link, 0)
    by_buyer = np.zeros((country_count, sector_count, sector_count))
    np.add.at(by_buyer, (at.market, at.buyer), bought.T)
    accounts = MoneyAccounts(
        name=matrix.name,
        countries=at.countries,
        sectors=at.sectors,
        flows=by_link(intermediate) + kept_final,
        tariffs=np.zeros_like(flows_in_file),
        purchases=by_buyer.transpose(0, 2, 1),
        final=kept_final.sum(axis=2).T,
        output=flows_in_file.sum(axis=1).T,
    )
    return _Sums(
        accounts=accounts,
        flows_in_file=flows_in_file,
        negative_final=final_by_link[final_by_link < 0],
        negative_inputs=np.concatenate(negative_inputs),
        discrepancy=discrepancy,
    )


def _blocks(rows: int, width: int) -> Iterator[slice]:
    step = max(_BLOCK_CELLS // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, rows, step))


def _cells(matrix: LabelledMatrix, rows: Ints, columns: Ints) -> Floats:
    """A copy of these cells, each of which must hold a number."""
    cells = matrix.values[np.ix_(rows, columns)]
    unsound: Bools = ~(np.abs(cells) < 1e100)  # larger ones could overflow when they are added
    if unsound.any():
        row, column = np.argwhere(unsound)[0]
        raise InputError(
            f"{matrix.name}, row {matrix.first_row + rows[row]} ({shown(matrix.down[rows[row]])}), "
            f"column {shown(matrix.across[columns[column]])!r}: the cell is empty, or is not a "
            f"number with the decimal mark {matrix.decimal!r}. Correct it, or write 0 if it is "
            "zero. If the row ends here, the file may be cut short."
        )
    return cells


def _layout_notes(matrix: LabelledMatrix, roles: Roles, at: _Positions, sums: _Sums) -> list[str]:
    name = matrix.name
    accounts = sums.accounts
    of_first = at.final_columns[at.final_market == 0]
    notes = [
        f"{name}: {counted(len(at.rows), 'industry', 'industries')} and "
        f"{counted(len(at.final_columns), 'column')} of final use, with no tariffs. The final uses "
        f"of {at.countries[0]} are {quoted(shown(matrix.across[column]) for column in of_first)}."
    ]
    buying = np.array([*roles.buyers, *roles.final_uses], dtype=np.int64)

    def sales_of(rows: list[int]) -> float:
        return float(sum(np.nansum(matrix.values[row, buying]) for row in rows))

    for parent in dict.fromkeys(roles.parent_of.values()):
        parts = [part for part, whole in roles.parent_of.items() if whole == parent]
        rows = [row for row, each in roles.sellers.items() if each.country in parts]
        notes.append(
            f"{name}: added {listed(parts)} to {parent}, which has their final use. Their sales "
            f"are {accounts.size(sales_of(rows))}."
        )
    if roles.discrepancies:
        headings = quoted(shown(matrix.across[column]) for column in roles.discrepancies)
        notes.append(
            f"{name}: {headings} names no buyer, and is booked as final use in the seller's own "
            f"country: {accounts.size(np.abs(sums.discrepancy).sum())}."
        )
    if len(at.rows) < len(roles.sellers):
        lost = sales_of(list(roles.sellers)) + sums.discrepancy.sum() - sums.flows_in_file.sum()
        left_out = counted(len(roles.sellers) - len(at.rows), "industry", "industries")
        notes.append(
            f"{name}: left out {left_out}, and with them flows of {amount(lost)}. Inputs that were "
            "bought from them count as value added. To keep the accounts whole, aggregate instead."
        )
    return notes


def _negatives_note(accounts: MoneyAccounts, sums: _Sums, from_stocks: Bools) -> str:
    parts = []
    if sums.negative_final.size:
        totals = counted(sums.negative_final.size, "negative total")
        parts.append(
            f"{totals} of final use, as when inventories fall ({amount(sums.negative_final.sum())})"
        )
    if sums.negative_inputs.size:
        cells = counted(sums.negative_inputs.size, "negative purchase")
        parts.append(f"{cells} of inputs ({amount(sums.negative_inputs.sum())})")
    moved = np.abs(accounts.flows - sums.flows_in_file).sum()
    note = (
        f"{accounts.name}: set to zero {', and '.join(parts)}. Output was then recomputed from the "
        f"input shares. Together this moved {accounts.size(moved)}."
    )
    if from_stocks.any():
        note += (
            f" It gives output to {counted(from_stocks.sum(), 'industry', 'industries')} whose "
            f"sales were all cancelled by negative ones ({accounts.industries(from_stocks)})."
        )
    return note
