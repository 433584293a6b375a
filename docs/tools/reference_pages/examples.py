"""examples.md: each file in configs/, with what its opening comment says that it does."""

import re
import tomllib
from itertools import takewhile
from pathlib import Path

from reference_pages.docstrings import Undescribed
from reference_pages.prose import Prose, joined, table

_PROSE = Prose("examples.md")
_OPENING = """\
# Example configs

Each config's comments explain it. Some read files in the folders beside them, and some a
[named data set](data.md#named-data-sets). From a copy of the repository, run one with the command
in its row:

```sh
firmsim run configs/wiod_us_tariff.toml --out results
```"""


def page(folder: Path) -> str:
    rows = [_row(path) for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)]
    return joined([_OPENING, table(("Config", "Command", "What it does"), rows)])


def _row(path: Path) -> tuple[str, str, str]:
    text = path.read_text(encoding="utf-8")
    lines = takewhile(lambda line: line.startswith("# "), text.splitlines())
    comment = " ".join(line.removeprefix("# ") for line in lines)
    if not comment:
        raise Undescribed(f"configs/{path.name} does not say what it does. Open it with a comment.")
    first_sentence = re.split(r"(?<=\.) +(?=[A-Z]|firmsim)", comment)[0]
    keys = tomllib.loads(text)
    command = "estimate" if "estimate" in keys else "run" if "simulation" in keys else "solve"
    link = f"[{path.stem}](../../configs/{path.name})"
    return link, f"`{command}`", _PROSE.line(first_sentence)
