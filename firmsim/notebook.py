"""The HTML that a notebook shows. Every piece of text is escaped here, and nowhere else.

There is no style sheet: the notebook's own fonts and colours apply, in a dark theme too.
"""

import html
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from firmsim.printing import printable

GREEN = "#009E73"
RED = "#D55E00"
GREY = "#8A9099"
_MOST_LARGEST = 8
_SMALL = "font-size:0.9em;opacity:0.8"


class ShownColumn(NamedTuple):
    """A column of a table, with its cells as they are printed."""

    heading: str
    numeric: bool
    cells: list[str]


def in_notebook() -> bool:
    return "ipykernel" in sys.modules


def card(title: str, parts: Iterable[str]) -> str:
    """`parts` come from the functions below. The classes keep MathJax off a label with a $."""
    heading = f'<p style="margin:0 0 0.4em"><strong>{_text(title)}</strong></p>'
    return (
        '<div class="firmsim tex2jax_ignore mathjax_ignore" '
        f'style="max-width:52em;line-height:1.45;overflow-wrap:anywhere">{heading}{"".join(parts)}'
        "</div>"
    )


def paragraph(text: str, *, small: bool = False) -> str:
    return f'<p style="margin:0.4em 0;{_SMALL if small else ""}">{_text(text)}</p>' if text else ""


def banner(word: str, text: str, colour: str) -> str:
    return (
        f'<p style="margin:0.6em 0;padding:0.1em 0.7em;border-left:4px solid {colour}">'
        f"<strong>{_text(word)}.</strong> {_text(text)}</p>"
    )


def preformatted(text: str) -> str:
    return f'<pre style="white-space:pre-wrap">{_text(text)}</pre>'


def names(label: str, items: Iterable[str]) -> str:
    """A line of attributes that the user can type."""
    typed = ", ".join(f"<code>{_text(item)}</code>" for item in items)
    return f'<p style="margin:0.4em 0;{_SMALL}">{_text(label)}: {typed}</p>' if typed else ""


def folded(label: str, items: Sequence[str], *, is_open: bool = False) -> str:
    """A list behind a heading that opens it."""
    if not items:
        return ""
    points = "".join(f"<li>{_text(item)}</li>" for item in items)
    return (
        f'<details style="margin:0.4em 0;{_SMALL}"{" open" if is_open else ""}>'
        f'<summary style="cursor:pointer;display:list-item">{_text(label)}</summary>'
        f'<ul style="margin:0.2em 0">{points}</ul></details>'
    )


def grid(columns: Sequence[ShownColumn]) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        sides = ("right;white-space:nowrap" if column.numeric else "left" for column in columns)
        marked = (
            f'<{tag} style="text-align:{side}">{_text(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    head = row("th", (column.heading for column in columns))
    body = (row("td", cells) for cells in zip(*(column.cells for column in columns), strict=True))
    return (
        '<div style="overflow-x:auto;overflow-wrap:normal"><table style="margin:0.5em 0">'
        f"<thead>{head}</thead><tbody>{''.join(body)}</tbody></table></div>"
    )


def largest_rows(
    heading: str, labels: Sequence[str], sizes: Sequence[float], numbers: Mapping[str, list[str]]
) -> str:
    """A table of data: the few largest rows, and a line that says if there are more."""
    rows = sorted(range(len(labels)), key=lambda row: -sizes[row])[:_MOST_LARGEST]
    columns = [ShownColumn(heading, False, [labels[row] for row in rows])]
    for name, cells in numbers.items():
        columns.append(ShownColumn(name, True, [cells[row] for row in rows]))
    remark = f"The {len(rows)} largest of {len(labels):,}." if len(rows) < len(labels) else ""
    return grid(columns) + paragraph(remark, small=True)


def progress_bar(text: str, share: float | None) -> str:
    """Without a share, the browser shows a bar that only moves."""
    value = "" if share is None else f' value="{share:.3f}"'
    return f'<progress{value} style="vertical-align:middle"></progress> {_text(text)}'


def _text(text: str) -> str:
    return html.escape(printable(text).encode(errors="replace").decode())
