"""A result made of any tables, for tests of saving and reporting."""

from dataclasses import dataclass, field

import pandas as pd

from firmsim.results import Result

AWKWARD_LABELS = [
    "NA",
    "036",
    "Côte d'Ivoire",
    "中国",
    '=HYPERLINK("x")',
    "+1+1",
    "@SUM(A1)",
    "-2+3",
    "<script>alert(1)</script>",
    "$x^{2$ and $",
    "_hidden",
    'a,"b"',
]


@dataclass(frozen=True, eq=False, repr=False)
class Tables(Result):
    frames: dict
    facts: dict = field(default_factory=dict)
    extra: object = None

    def tables(self):
        return dict(self.frames)

    def record(self):
        return self.facts

    def summary(self):
        return f"{len(self.frames)} tables"

    def _firm_files(self):
        return {"extra": lambda path: self.extra(path.parent)} if self.extra else {}


def numbered(value, *names, **options):
    """A result whose tables all hold `value`, so that two runs can be told apart."""
    return Tables({name: pd.DataFrame({"value": [value]}) for name in names}, **options)


def snapshot(folder):
    """Everything under a folder, hidden files too."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() if path.is_file() else None
        for path in folder.rglob("*")
    }
