"""What the files of validation/ are made of: a published figure beside ours."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from firmsim.errors import FirmsimError
from firmsim.runtime.files import expanded
from firmsim.world import World


class DataAbsent(FirmsimError):
    """A check's data set is not on this machine, so the check is not run."""


@dataclass(frozen=True)
class Check:
    """One row of `firmsim validate`. With no tolerance it is a comparison, and cannot pass."""

    result: str
    published: float
    ours: float
    tolerance: float | None  # on |ours − published|
    source: str
    note: str = ""

    @property
    def status(self) -> str:
        if self.tolerance is None:
            return "comparison" if math.isfinite(self.ours) else "failed"
        return "passed" if abs(self.ours - self.published) <= self.tolerance else "failed"


def dataset(name: str, *, year: int | None = None) -> World:
    """A named data set from the cache. Validation never downloads by itself."""
    from firmsim.data.datasets.loading import is_cached
    from firmsim.data.inputs import load_dataset

    if not is_cached(name):
        raise DataAbsent(
            f"The data set {name} is not on this machine. Run firmsim validate --download, or set "
            "FIRMSIM_DATA to the folder that holds it."
        )
    return load_dataset(name, year=year)


def data_file(name: str, file: str) -> Path:
    """A file under FIRMSIM_DATA that firmsim cannot download, such as brazil2005's."""
    folder = os.environ.get("FIRMSIM_DATA")
    if folder:
        path = expanded(Path(folder)) / name / file
        if path.is_file():
            return path
    raise DataAbsent(f"{name}/{file} is not in the folder that FIRMSIM_DATA names.")
