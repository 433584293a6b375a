"""Domestic sales: derived from output, and told apart from re-imports."""

import numpy as np

from firmsim.arrays import Floats
from firmsim.data.axes import Axes
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.tidy import Table
from firmsim.errors import InputError
from firmsim.messages import counted, listed

# A domestic flow below this part of output less exports is taken for re-imports.
_LEAST_HOME = 0.5
_LEAST_REPORTED_HOME = 0.9
_MOST_REIMPORTS = 0.2  # of imports, in a table that is not known to be from customs
_ROUNDING = 1e-12  # by which a sum of exports may pass output
_MOST_DISCREPANCY = 1e-3  # between sales and output, as a share of output
_HIGHEST_HOME_SHARE = 0.995
_LOWEST_HOME_SHARE = 0.02
_LOWEST_REPORTED_HOME_SHARE = 0.2


def refuse_reimports(values: Floats, flows: Table, output: Table, axes: Axes) -> None:
    """In customs data a country's trade with itself is goods that came back, not its home sales."""
    gross = axes.array(output, "output", "sector", "country", fill=np.nan)
    home = np.einsum("kii->ki", values)
    exports = values.sum(axis=1) - home
    implied = gross - exports
    if flows.from_reporters:
        small = (home > 0) & (home < _LEAST_REPORTED_HOME * implied)
    else:
        imports = (values.sum(axis=2) - home).sum(axis=0)
        like_reimports = home.sum(axis=0) < _MOST_REIMPORTS * imports
        small = (home > 0) & (home < _LEAST_HOME * implied) & like_reimports
    if small.any():
        cells = (
            f"{axes.cell(k, i)} ({home[k, i]:.6g} against {implied[k, i]:.6g})"
            for k, i in np.argwhere(small)
        )
        raise InputError(
            f"{flows.name}: sales at home are far below output less exports for "
            f"{listed(cells, 5)}. In customs data such rows are re-imports: set "
            f'domestic = "output" to derive every domestic flow from {output.name}. If they are '
            'domestic sales, set domestic = "flows".'
        )
    unchecked = (home > 0) & np.isnan(gross)
    if flows.from_reporters and unchecked.any():
        caveat(
            flows.notes,
            f"{flows.name}: the trade of {axes.cells(unchecked)} with itself was taken for "
            f"domestic sales. If it is re-imports, add the output to {output.name} and set "
            'domestic = "output".',
        )


def note_home_shares(flows: Table, output: Table | None, values: Floats) -> None:
    """No world is this closed, or this open, in every country."""
    by_pair = values.sum(axis=0)
    shares = by_pair.diagonal() / by_pair.sum(axis=1)
    if _HIGHEST_HOME_SHARE < shares.min() < 1:
        remedy = "Check that domestic and foreign sales are in one unit."
        if output is not None:
            remedy = (
                f"If {output.name} is in a smaller unit than the flows, convert it, as in "
                "scale.output = 0.001."
            )
        caveat(
            flows.notes,
            f"{flows.name}: every country buys over {_HIGHEST_HOME_SHARE:.1%} at home. {remedy}",
        )
    if flows.from_reporters:
        too_open = shares.max() < _LOWEST_REPORTED_HOME_SHARE
    else:
        # Among many regions home shares are small even so, but with no trade costs they sum to 1.
        too_open = shares.max() < _LOWEST_HOME_SHARE and shares.sum() < 0.5
    if too_open:
        caveat(
            flows.notes,
            f"{flows.name}: no country buys over {shares.max():.1%} at home. Check that domestic "
            "and foreign sales are in one unit. If rows of a country with itself are re-imports, "
            'give output and set domestic = "output".',
        )


def derive_domestic(values: Floats, output: Table, axes: Axes, *, warn: bool) -> None:
    """Fill in output less exports where there are no domestic sales."""
    gross = axes.array(output, "output", "sector", "country", fill=np.nan)
    home = np.einsum("kii->ki", values)  # a view
    exports = values.sum(axis=1) - home
    needed = home == 0
    listed_as_gap = np.isnan(axes.array(output, "output", "sector", "country"))
    must_have_output = (exports > 0) | listed_as_gap
    lacking = needed & must_have_output & np.isnan(gross)
    if lacking.any():
        country = axes.countries[np.argwhere(lacking)[0, 1]]
        raise InputError(
            f"{output.name} has no output for {axes.cells(lacking)}: it is absent, empty or "
            f'missing. Fill it in, or leave the country out, as in drop = ["{country}"].'
        )
    over = needed & (exports > gross * (1 + _ROUNDING))
    if over.any():
        cells = (
            f"{axes.cell(k, i)} (exports {exports[k, i]:.6g}, output {gross[k, i]:.6g})"
            for k, i in np.argwhere(over)
        )
        raise InputError(
            f"{output.name}: exports exceed output for {listed(cells)}, so domestic sales would be "
            "negative. Check that output is gross, not value added, and that both tables have the "
            "same units: scale.output = 1000 turns thousands into ones. If re-exports are the "
            "cause, correct the data or use drop."
        )
    discrepancy = np.abs(home + exports - gross)
    differs = ~needed & (discrepancy > _MOST_DISCREPANCY * gross)
    if differs.any():
        note = (
            f"{axes.source} has its own domestic sales, which were kept, but they disagree with "
            f"{output.name} for {axes.cells(differs)}."
        )
        if warn:
            caveat(output.notes, f'{note} Choose with domestic = "flows" or domestic = "output".')
        else:
            output.notes.append(note)
    filled = needed & ~np.isnan(gross)
    home[filled] = np.maximum(gross - exports, 0)[filled]
    output.notes.append(
        f"{output.name}: {counted(filled.sum(), 'domestic flow')} derived as output less exports, "
        "so exports to any region outside the table count as domestic."
    )


def check_domestic(flows: Table, values: Floats, axes: Axes) -> None:
    home = np.einsum("kii->ki", values)
    without = [axes.countries[at] for at in np.flatnonzero(home.sum(axis=0) == 0)]
    if without:
        whose = "" if len(without) == len(axes.countries) else f" for {quoted(without)}"
        raise InputError(
            f"{flows.name} has no domestic flows{whose}. Add rows whose exporter and importer are "
            'the same, or give gross output (output = "output.csv", with the columns country, '
            "output and any sector), from which exports are subtracted."
        )
    traded_only = (home.sum(axis=1) == 0) & (values.sum(axis=(1, 2)) > 0)
    if traded_only.any():
        caveat(
            flows.notes,
            f"{flows.name}: no country has domestic flows in "
            f"{quoted(np.array(axes.sectors)[traded_only])}. If they are missing and not zero, add "
            "them or give an output table.",
        )
    elif (zero := home == 0).any():
        flows.notes.append(f"{flows.name}: domestic sales are zero for {axes.cells(zero, 3)}.")
