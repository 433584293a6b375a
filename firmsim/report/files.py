"""Adding the report, and its figures as files, to results that are already saved."""

from pathlib import Path

from firmsim.report.drawing import figures, with_sector
from firmsim.report.page import render_page
from firmsim.storage.folder import amending
from firmsim.storage.loading import load
from firmsim.storage.saving import REPORT


def write_report(folder: Path, figure_format: str | None, sector: str | None) -> list[str]:
    """Write the files and return their names. run.json lists them, so a later run clears them."""
    with amending(folder) as staging:
        saved = load(folder)
        tables = saved.tables()
        record = with_sector(saved.record(), tables, sector)
        (staging / REPORT).write_bytes(render_page(tables, record))
        if figure_format:
            for name, figure in figures(saved, sector=sector).items():
                figure.savefig(staging / f"figure-{name}.{figure_format}")
        return sorted(path.name for path in staging.iterdir())
