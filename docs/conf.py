"""Sphinx's settings for `make docs`. The pages are plain Markdown, which GitHub shows too."""

import re
from typing import Any

from pygments.lexers.special import TextLexer

from firmsim import __version__

project = "firmsim"
release = __version__
html_title = f"firmsim {release}"
html_show_copyright = False

# MathJax is copied into the site, which then needs no network.
extensions = ["myst_nb", "sphinx-mathjax-offline"]
exclude_patterns = ["tools", "**/.ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # so that "$5 and $6" is money
myst_heading_anchors = 4
nb_execution_mode = "off"  # tools/notebooks.py runs them
nb_merge_streams = True

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False

_SECTION = re.compile(r"^## (.*?)\n(.*?)(?=^## |\Z)", re.MULTILINE | re.DOTALL)
_PAGE_IN_HEADING = re.compile(r"^## \[[^\]]*\]\(([\w/-]+)\.md\)", re.MULTILINE)
_PAGE_IN_TABLE = re.compile(r"^\| \[[^\]]*\]\(([\w/-]+)\.(?:md|ipynb)\)", re.MULTILINE)


def _add_contents(app: Any, name: str, source: list[str]) -> None:
    """The sidebar follows each index.md: the manual's tables, and the headings of the other."""
    if name == "index":
        for caption, section in _SECTION.findall(source[0]):
            source[0] += _toctree(_PAGE_IN_TABLE.findall(section), f":caption: {caption}\n")
    elif name.endswith("/index"):
        source[0] += _toctree(_PAGE_IN_HEADING.findall(source[0]))


def _toctree(pages: list[str], options: str = "") -> str:
    return f"\n```{{toctree}}\n:hidden:\n{options}\n" + "\n".join(pages) + "\n```\n"


def setup(app: Any) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _add_contents)
