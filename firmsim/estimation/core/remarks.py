"""What an estimator left out, assumed or doubts, gathered on the way to its result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, SupportsInt

import pandas as pd

from firmsim.errors import InputError
from firmsim.messages import warn
from firmsim.models.base import Model
from firmsim.models.keys import build_model


@dataclass
class Remarks:
    """What becomes a result's `notes` and its `dropped` table."""

    notes: list[str] = field(default_factory=list)
    dropped: list[tuple[str, int, str]] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """A note that is also a warning, because it bears on whether to trust the estimate."""
        if text not in self.notes:
            warn(text)
        self.note(text)

    def drop(self, what: str, count: SupportsInt, reason: str) -> None:
        if count:
            self.dropped.append((what, int(count), reason))

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.dropped, columns=["what", "count", "reason"])
        return table.astype({"what": str, "count": "int64", "reason": str})


def dropped_lines(dropped: pd.DataFrame) -> list[str]:
    """The `dropped` table as a summary prints it."""
    return [f"Dropped {count:,} {what}: {reason}" for what, count, reason in dropped.to_numpy()]


def model_if_valid(keys: Mapping[str, Any], remarks: Remarks) -> Model | None:
    """The model at the estimates, or a warning if they break its restrictions."""
    try:
        return build_model(keys)
    except InputError as error:
        remarks.warn(f"The estimates are not a valid model, so none is returned: {error}")
        return None
