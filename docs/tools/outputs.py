"""Run the manual's examples, and write what they print and draw into its pages.

    python docs/tools/outputs.py [PAGE ...]

A page's Python blocks run in order, in an empty folder. A `text` block right after a block holds
its output, and a shell block runs only if it has one. An image that a page shows from a `figures`
folder is the file of that name which its examples saved.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from blocks import PAGES, ROOT, Block, blocks_of, commands_in
from PIL import Image

from firmsim.cli import execute
from firmsim.errors import FirmsimWarning

WIDTH = 92  # of the terminal that the output seems to come from
PIXELS = 800  # across a figure
FIGURE = re.compile(r"!\[[^\]]*\]\(((?:[\w./-]*/)?figures/[\w-]+\.png)\)")


def rerun(page: Path, folder: Path) -> str:
    """The page with fresh output. Its examples leave their files in `folder`."""
    text = page.read_text(encoding="utf-8")
    shutil.copytree(ROOT / "configs", folder / "configs")
    namespace: dict[str, Any] = {"__name__": "__main__"}
    outputs = []
    with (
        contextlib.chdir(folder),
        pd.option_context("display.width", WIDTH, "display.max_columns", 20),
        matplotlib.rc_context({"savefig.dpi": 120}),
    ):
        for block in blocks_of(text):
            printed = _run(block, page, namespace)
            if block.output:
                outputs.append((block.output, _wrapped(printed)))
    for place, printed in reversed(outputs):
        text = text[: place.start] + printed + text[place.stop :]
    return text


def _run(block: Block, page: Path, namespace: dict[str, Any]) -> str:
    printed = io.StringIO()
    if block.file_name:
        Path(block.file_name).write_text(block.body, encoding="utf-8")
    elif block.language == "python":
        code = compile("\n" * block.line + block.body, page, "exec")  # so tracebacks give its line
        with contextlib.redirect_stdout(printed), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("always", FirmsimWarning)
            warnings.filterwarnings("error", ".*could not be drawn")
            exec(code, namespace)
    elif block.language == "sh" and block.output:
        for command in commands_in(block):
            errors = io.StringIO()
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(errors):
                status = execute(shlex.split(command, comments=True))
            if status:
                raise RuntimeError(f"{page}: firmsim {command} failed. {errors.getvalue()}")
    return printed.getvalue()


def _show_warning(message: Warning | str, category: type[Warning], *where: Any) -> None:
    print(f"{category.__name__}: {message}")


def _wrapped(printed: str) -> str:
    lines = []
    for line in printed.rstrip().splitlines():
        is_short = len(line.rstrip()) <= WIDTH
        lines += [line.rstrip()] if is_short else textwrap.wrap(line, WIDTH, break_on_hyphens=False)
    return "".join(f"{line}\n" for line in lines)


def figures_of(page: Path) -> list[Path]:
    """Those that the page's own examples draw."""
    text = page.read_text(encoding="utf-8")
    return [page.parent / link for link in FIGURE.findall(text) if f'"{Path(link).name}"' in text]


def refresh(page: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        page.write_text(rerun(page, folder), encoding="utf-8")
        for figure in figures_of(page):
            with Image.open(folder / figure.name) as drawn:
                drawn.thumbnail((PIXELS, 2 * PIXELS))
                drawn.convert("RGB").quantize(128).save(figure, optimize=True)


def main(names: list[str]) -> None:
    if data := os.environ.get("FIRMSIM_DATA"):
        os.environ["FIRMSIM_DATA"] = str(Path(data).resolve())  # the examples change folder
    for page in [Path(name).resolve() for name in names] or PAGES:
        has_output = any(block.output for block in blocks_of(page.read_text(encoding="utf-8")))
        if has_output or figures_of(page):
            print(page.relative_to(ROOT))
            refresh(page)


if __name__ == "__main__":
    main(sys.argv[1:])
