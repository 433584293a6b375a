"""Small helpers for tests of estimators that read users' tables."""

import warnings
from contextlib import contextmanager

from firmsim import FirmsimWarning
from firmsim.config import jobs
from firmsim.config.document import Config
from firmsim.config.side_files import load_inputs


def on(table, exporter, importer):
    return (table["exporter"] == exporter) & (table["importer"] == importer)


def run_config(folder, tables, **sections):
    """Save each table as NAME.csv, and estimate as `firmsim estimate` does."""
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    config = Config.model_validate(sections, context={"folder": folder})
    return jobs.ESTIMATE.do(config, load_inputs(config), jobs.Resources(threads=1))


@contextmanager
def without_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FirmsimWarning)
        yield
