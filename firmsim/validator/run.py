"""Running the files of validation/, and their rows as a result."""

import dataclasses
import importlib
import math
import pkgutil
import warnings
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any

import pandas as pd

from firmsim.errors import FirmsimError, FirmsimWarning, unknown_name
from firmsim.results import Result
from firmsim.runtime.display import progress
from firmsim.validator.checks import Check, DataAbsent

_PACKAGE = "firmsim.validation"
_COLUMNS = ["group", "result", "published", "ours", "tolerance", "status", "source", "note"]
_COUNTED_AS = {
    "passed": "passed",
    "failed": "failed",
    "not run": "not run",
    "comparison": "shown for comparison only",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation(Result):
    """Published figures beside ours."""

    headings: dict[str, str]  # by group

    @property
    def validation(self) -> pd.DataFrame:
        """A row for each check: the published figure, ours, the tolerance and the status."""
        return self._table("validation")

    def record(self) -> dict[str, Any]:
        return {
            "title": "Published results beside ours",
            "verdict": {"passed": self.passed, "text": self.summary()},
            "groups": self.headings,
        }

    def summary(self) -> str:
        counts = self._tables["validation"]["status"].value_counts()
        parts = [f"{counts[key]} {words}" for key, words in _COUNTED_AS.items() if key in counts]
        return f"{counts.sum()} checks: {', '.join(parts) or 'nothing to run'}."


def group_names() -> list[str]:
    found = pkgutil.iter_modules(importlib.import_module(_PACKAGE).__path__)
    return [module.name for module in found if not module.name.startswith("_")]


def validate(groups: Sequence[str] = ()) -> Validation:
    """Run the named files of validation/, or all of them."""
    known = group_names()
    for name in groups:
        if name not in known:
            raise unknown_name("group of checks", name, known)
    chosen = list(dict.fromkeys(groups)) or known
    rows = []
    headings = {}
    with progress("Validating", len(chosen)) as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", FirmsimWarning)  # caveats about inputs that we chose
        for name in chosen:
            module = importlib.import_module(f"{_PACKAGE}.{name}")
            headings[name] = (module.__doc__ or name).strip().splitlines()[0].rstrip(".")
            rows += [{"group": name, **row} for row in _rows(module, headings[name])]
            advance()
    numbers = dict.fromkeys(("published", "ours", "tolerance"), float)
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(numbers)
    verdict = {"passed": _passed(set(table["status"]))}
    return Validation(headings=headings, _tables={"validation": table}, _verdict=verdict)


def _passed(statuses: set[str]) -> bool | None:
    """False if a check failed; None if no target was checked at all."""
    if "failed" in statuses:
        return False
    return True if "passed" in statuses else None


def _rows(module: ModuleType, heading: str) -> Iterator[dict[str, Any]]:
    """A file that stops early keeps the rows that it gave, and gets one that says why."""
    result = heading
    try:
        for check in module.checks():
            yield dataclasses.asdict(check) | {"status": check.status}
            result = "The other checks of this group"
    except (FirmsimError, ImportError) as error:
        lacks_extra = isinstance(error, ImportError) or isinstance(error.__cause__, ImportError)
        status = "not run" if lacks_extra or isinstance(error, DataAbsent) else "failed"
        blank = Check(result, math.nan, math.nan, None, source="", note=str(error))
        yield dataclasses.asdict(blank) | {"status": status}
