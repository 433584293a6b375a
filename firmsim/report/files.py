"""Adding the report, and its figures and tables as files, to results that are already saved."""

from pathlib import Path

from firmsim.messages import listed
from firmsim.report.drawing import figures, with_sector
from firmsim.report.latex import MOST_ROWS, to_latex
from firmsim.report.page import render_page
from firmsim.report.words.opening import main_table
from firmsim.results import Result
from firmsim.runtime.display import say
from firmsim.storage.folder import amending
from firmsim.storage.loading import load
from firmsim.storage.saving import REPORT


def write_report(
    folder: Path, figure_format: str | None, sector: str | None, *, latex: bool = False
) -> list[str]:
    """Write the files and return their names. run.json lists them, so a later run clears them."""
    with amending(folder) as staging:
        saved = load(folder)
        tables = saved.tables()
        record = with_sector(saved.record(), tables, sector)
        (staging / REPORT).write_bytes(render_page(tables, record))
        if figure_format:
            for name, figure in figures(saved, sector=sector).items():
                figure.savefig(staging / f"figure-{name}.{figure_format}")
        if latex:
            _write_latex(saved, staging)
        return sorted(path.name for path in staging.iterdir())


def _write_latex(saved: Result, folder: Path) -> None:
    tables = saved.tables()
    too_long = [name for name, table in tables.items() if len(table) > MOST_ROWS]
    names: list[str | None] = [
        name for name, table in tables.items() if len(table) and name not in too_long
    ]
    if main_table(tables, saved.record()) is not None:
        names.append(None)
    for name in names:
        (folder / f"table-{name or 'main'}.tex").write_bytes(to_latex(saved, name).encode())
    if too_long:
        say(
            f"Note: Not written as LaTeX, having over {MOST_ROWS:,} rows: {listed(too_long)}. In "
            "Python, to_latex takes any of their rows."
        )
