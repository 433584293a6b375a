"""`firmsim init`: a config and tables to start from."""

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from firmsim.cli.output import show
from firmsim.cli.starters.kinds import STARTERS
from firmsim.errors import InputError
from firmsim.messages import listed
from firmsim.runtime.files import expanded

CONFIG = "config.toml"


def start(kind: str | None, out: Path) -> None:
    if kind is None:
        show(f"Choose a kind, as in: firmsim init melitz\n\n{_kinds()}")
        return
    name = kind.strip().lower().replace("-", "_")
    starter = STARTERS.get(name) or STARTERS.get(f"estimate_{name}")
    if starter is None:
        raise InputError(f"Unknown kind {kind!r}. Use one of:\n\n{_kinds()}")

    from firmsim.cli.starters import invented  # pandas is slow to import

    texts = {CONFIG: starter.config()}
    for file, maker in starter.tables.items():
        texts[file] = getattr(invented, maker)().to_csv(index=False, lineterminator="\n")
    out = expanded(out)
    _write_new(out, texts)
    show("\n".join(f"Wrote {out / file}" for file in texts))
    paths = [_argument(out / CONFIG), "--out", _argument(out / "results")]
    words = ["firmsim", starter.command, *paths]
    quoted = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    show(f"\nNext:\n  {quoted(words)}")


def _kinds() -> str:
    width = max(map(len, STARTERS))
    return "\n".join(f"  {name:<{width}}  {starter.about}" for name, starter in STARTERS.items())


def _argument(path: Path) -> str:
    """A path that starts with a hyphen would be read as a flag."""
    return f".{os.sep}{path}" if str(path).startswith("-") else str(path)


def _write_new(folder: Path, texts: Mapping[str, str]) -> None:
    """All of the files or none, and never over one that exists."""
    if present := [name for name in texts if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder.absolute()} already has {listed(present)}, and nothing was written. Give "
            "another folder with --out."
        )
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write(text.encode())
    except OSError as error:
        for path in written:
            with suppress(OSError):
                path.unlink()
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Give another folder with --out."
        ) from error
