"""`firmsim validate`: the table of published figures beside ours."""

import math
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from firmsim.cli.output import CHECK_FAILED, say_where, show
from firmsim.errors import InputError
from firmsim.printing import as_printed
from firmsim.runtime.display import say
from firmsim.runtime.files import expanded
from firmsim.storage.folder import require_writable
from firmsim.storage.saving import REPORT
from firmsim.validator.run import validate

_FIGURES = "{:>11} {:>11} {:>10}  {}"
_FIGURES_WIDTH = 48


def run_validation(groups: Sequence[str], out: Path | None, *, download: bool) -> int:
    if out is not None:
        require_writable(expanded(out), ["validation.csv", REPORT])
    if download:
        _download_absent_data()
    validation = validate(groups)
    if out is not None:
        say_where(validation.save(out), report=True)
    terminal = shutil.get_terminal_size((120, 24))
    width = min(max(terminal.columns, 80), 132)
    for group, rows in validation.validation.groupby("group", sort=False):
        show("\n".join(_lines(f"{validation.headings[group]} ({group})", rows, width)) + "\n")
    show(validation.summary())
    return CHECK_FAILED if validation.passed is False else 0


def _download_absent_data() -> None:
    from firmsim.data.datasets.loading import DATASETS, is_cached, load_table

    for name in DATASETS:
        if not is_cached(name):
            try:
                load_table(name, "flows")
            except InputError as error:
                say(f"Warning: {error}")


def _lines(heading: str, rows: pd.DataFrame, width: int) -> Iterator[str]:
    """A source stands once above the run of rows that share it, and a note once below."""
    room = width - _FIGURES_WIDTH - 1
    yield from textwrap.wrap(heading, width)
    yield " " * room + _FIGURES.format("published", "ours", "tolerance", "status")
    rows = rows.assign(
        new_source=rows["source"] != rows["source"].shift(),
        last_of_note=rows["note"] != rows["note"].shift(-1),
    )
    for row in rows.itertuples():
        if row.new_source:
            yield from _indented(row.source, width, 2)
        *above, last = _indented(row.result, room, 4) or [""]
        published = _figure(row.published, digits=6)
        ours = _figure(row.ours, digits=6)
        tolerance = _figure(row.tolerance, digits=2)
        status = "FAILED" if row.status == "failed" else row.status
        yield from above
        yield last.ljust(room) + _FIGURES.format(published, ours, tolerance, status)
        if row.last_of_note:
            yield from _indented(row.note, width, 6)


def _indented(text: str, width: int, spaces: int) -> list[str]:
    indent = " " * spaces
    # Symbols are spelled out first, if they must be, so that the columns stay in line.
    return textwrap.wrap(as_printed(text), width, initial_indent=indent, subsequent_indent=indent)


def _figure(value: float, digits: int) -> str:
    if math.isnan(value):
        return ""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:g}"  # so that 440 is not shown as 4.4e+02
