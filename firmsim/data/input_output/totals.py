"""Whether a table was read as its maker meant it: its own totals, and signs that it was not."""

import numpy as np

from firmsim.arrays import Floats
from firmsim.data.accounts.balancing import MoneyAccounts, amount, percent
from firmsim.data.input_output.roles import CountrySector, Roles, shown
from firmsim.data.reader.layout.labelled_matrix import LabelledMatrix
from firmsim.data.reader.messages import caveat, quoted
from firmsim.errors import InputError

_UNBALANCED = 0.01  # a gap to the file's own totals, as a share of all flows, that is a warning
_SAME_SUM = 1e-3  # a subtotal's gap to the sum of its rounded parts, as a share of it
_FEW_INPUTS = 0.01  # as a share of output. Real tables have about a half


def compare_with_totals(
    matrix: LabelledMatrix, roles: Roles, accounts: MoneyAccounts, notes: list[str]
) -> None:
    """Output is each row's sum, and value added what inputs leave of it. Say if the file agrees."""
    name = matrix.name
    country_at = {label: at for at, label in enumerate(accounts.countries)}
    country_at |= {part: country_at[whole] for part, whole in roles.parent_of.items()}
    sector_at = {label: at for at, label in enumerate(accounts.sectors)}

    def gap(ours: Floats, stated: Floats, industries: dict[int, CountrySector]) -> float:
        theirs = np.zeros_like(ours)
        for at, (country, sector) in industries.items():
            theirs[country_at[country], sector_at[sector]] += np.nan_to_num(
                stated[at], posinf=0, neginf=0
            )
        return float(np.abs(ours - theirs).sum() / accounts.flows.sum())

    value_added = accounts.output - accounts.purchases.sum(axis=1)
    gaps = {}
    if roles.output_column is not None:
        stated = matrix.values[:, roles.output_column]
        heading = shown(matrix.across[roles.output_column])
        gaps[f"the column {heading!r}"] = gap(accounts.output, stated, roles.sellers)
    if roles.output_row is not None:
        stated = matrix.values[roles.output_row]
        heading = shown(matrix.down[roles.output_row])
        gaps[f"the row {heading!r}"] = gap(accounts.output, stated, roles.buyers)
    if roles.primary_inputs:
        stated = np.nansum(matrix.values[roles.primary_inputs], axis=0)
        headings = quoted((shown(matrix.down[row]) for row in roles.primary_inputs), 3)
        gaps[f"value added in {headings}"] = gap(value_added, stated, roles.buyers)
    note = (
        f"{name}: output is the sum of each industry's sales, {amount(accounts.output.sum())} in "
        f"all. Value added is output less inputs, {amount(value_added.sum())}, and so includes "
        "taxes on products and any transport margins."
    )
    if gaps:
        differences = "; ".join(
            f"{what} by {percent(round(size, 9))}" for what, size in gaps.items()
        )
        note += f" As shares of all flows, the file's own totals differ from these: {differences}."
    if max(gaps.values(), default=0) > _UNBALANCED:
        caveat(notes, f"{note} The table does not balance: check that it is whole.")
    else:
        notes.append(note)


def refuse_coefficients(accounts: MoneyAccounts) -> None:
    """Input shares beside final use in money would be read as a world with next to no inputs."""
    bought = accounts.purchases.sum(axis=1)
    if 0 < bought.max() <= 1 and bought.sum() < _FEW_INPUTS * accounts.output.sum():
        raise InputError(
            f"{accounts.name} seems to hold input coefficients: no industry's inputs add up to "
            "more than 1. Multiply each industry's column by its output, or give a pymrio system "
            "with A and Y."
        )


def warn_of_subtotals(matrix: LabelledMatrix, roles: Roles, notes: list[str]) -> None:
    """A subtotal with a label such as USA_FD passes for a final use, and doubles its parts.

    It is not left out unasked, since one final use may truly be as large as the others together.
    """
    if roles.output_column is not None or roles.output_row is not None:
        return  # the comparison with output shows it
    rows = np.array(list(roles.sellers))

    def sales_to(columns: list[int]) -> Floats:
        cells = matrix.values[np.ix_(rows, np.array(columns, dtype=np.int64))]
        return np.where(np.isfinite(cells), cells, 0.0)

    suspects = []
    for country in dict.fromkeys(roles.final_uses.values()):
        columns = [at for at, owner in roles.final_uses.items() if owner == country]
        industries = [at for at, each in roles.buyers.items() if each.country == country]
        final = sales_to(columns)
        intermediate = sales_to(industries).sum(axis=1)
        for at, column in enumerate(columns):
            if _is_subtotal(final[:, at], np.delete(final, at, axis=1), intermediate):
                suspects.append(shown(matrix.across[column]))
    if suspects:
        labels = ", ".join(f'"{label}"' for label in suspects)
        caveat(
            notes,
            f"{matrix.name}: {quoted(suspects, 3)}, read as final use, is the sum of that "
            f"country's other columns. If it is a subtotal, set drop = [{labels}].",
        )


def _is_subtotal(column: Floats, others: Floats, intermediate: Floats) -> bool:
    """Of the country's other final uses, of its industries, or of both."""
    if not (column.any() and others.any()):
        return False
    is_intermediate = np.abs(others - intermediate[:, None]).sum(axis=0) <= _allowed(intermediate)
    parts = others[:, others.any(axis=0) & ~is_intermediate]
    sums = [intermediate, intermediate + parts.sum(axis=1)]
    if parts.shape[1] > 1:
        sums.append(parts.sum(axis=1))
    return any(np.abs(column - each).sum() <= _allowed(column) for each in sums)


def _allowed(column: Floats) -> float:
    return float(_SAME_SUM * np.abs(column).sum())
