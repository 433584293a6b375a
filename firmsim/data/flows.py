"""The flows table as arrays, with domestic sales derived from output where they are absent."""

import numpy as np

from firmsim.arrays import Floats
from firmsim.data.axes import Axes
from firmsim.data.domestic import (
    check_domestic,
    derive_domestic,
    note_home_shares,
    refuse_reimports,
)
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.tidy import Table
from firmsim.messages import counted


def flow_arrays(
    flows: Table, output: Table | None, axes: Axes, domestic: str | None
) -> tuple[Floats, Floats]:
    """Values and tariffs, [sector, market, source]. `domestic` names the table that prevails."""
    link = ("sector", "importer", "exporter")
    values = axes.array(flows, "value", *link)
    tariffs = axes.array(flows, "tariff", *link) if "tariff" in flows else np.zeros(values.shape)
    if output is not None:
        output = axes.matched(output, may_cover_more=True)
        if domestic is None:
            refuse_reimports(values, flows, output, axes)
        derive_domestic(values, output, axes, warn=domestic is None)
    check_domestic(flows, values, axes)
    _note_one_way(flows, values, axes)
    note_home_shares(flows, output, values)
    links = values.size - len(axes.sectors) * len(axes.countries)
    links_with_a_row = int((~flows.is_domestic()).sum())
    if absent := links - links_with_a_row:
        flows.notes.append(f"{flows.name}: {counted(absent, 'absent pair')} taken as zero.")
    return values, tariffs


def _note_one_way(flows: Table, values: Floats, axes: Axes) -> None:
    abroad = values.sum(axis=0)
    np.fill_diagonal(abroad, 0)
    exports = abroad.any(axis=0)
    imports = abroad.any(axis=1)
    for verb, alone in (("exports", exports & ~imports), ("imports", imports & ~exports)):
        if alone.any():
            caveat(
                flows.notes,
                f"{flows.name}: {quoted(np.array(axes.countries)[alone])} only {verb}, so its "
                "trade cannot balance. Add the missing rows, or leave it out with drop.",
            )
