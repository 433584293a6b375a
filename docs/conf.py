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
_LISTED_PAGE = re.compile(r"^\| \[[^\]]*\]\(([\w/-]+)\.(?:md|ipynb)\)", re.MULTILINE)


def _add_contents(app: Any, name: str, source: list[str]) -> None:
    """The sidebar has the pages that the tables of each index.md list, in their order."""
    if not name.endswith("index"):
        return
    if name != "index":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\n*\n```\n"
        return
    for caption, section in _SECTION.findall(source[0]):
        pages = "\n".join(_LISTED_PAGE.findall(section))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def setup(app: Any) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _add_contents)
