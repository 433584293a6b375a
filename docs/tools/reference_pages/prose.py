"""The plain text of docstrings and help as Markdown, with public names linked."""

import posixpath
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from firmsim.config.document import Config
from reference_pages import equations
from reference_pages.contents import PAGE_OF
from reference_pages.docstrings import Undescribed

_WIDTH = 100
_CODE = (
    r"`[^`]+`"
    r'|(?:\w+=)?\{"(?:[^{}]|\{[^{}]*\})*\}'  # a mapping
    r'|(?:\w+ ?= ?)?"[^"]*"'  # a value
    r"|(?<![\w-])--[a-z][\w.-]*\w"  # a flag
)
_MANUAL_PAGE = r"docs/[\w/-]+\.md(?:#[\w-]+)?"
_CONFIG_TABLE = rf"\[(?:{'|'.join(Config.model_fields)})\]"
_SPECIAL = re.compile(rf"({_CODE}|{_MANUAL_PAGE}|{_CONFIG_TABLE})")
# A line that starts with one of these would begin a list, a heading or a quotation.
_BREAK = re.compile(r" (?=(?:[-+#>]|\d+[.)])(?: |$))")


@dataclass(frozen=True)
class Prose:
    page: str  # where the text goes, relative to docs/reference
    subject: str = ""  # the public name that it describes, which is not linked to itself

    def paragraphs(self, text: str) -> str:
        return joined(map(self._paragraph, re.split(r"\n\s*\n", text.strip("\n"))))

    def item(self, head: str, text: str) -> str:
        """An item of a list. `head` is Markdown already."""
        first, _, rest = text.partition("\n\n")
        opening, *points = re.split(r"\n\s*- ", first)
        lines = [_filled(f"{head} {self.line(opening)}"), *map(self._point, points)]
        whole = joined(["\n".join(lines), self.paragraphs(rest)])
        return "- " + textwrap.indent(whole, "  ").lstrip()

    def line(self, text: str) -> str:
        parts = _SPECIAL.split(" ".join(text.split()))
        return "".join(
            self._special(part) if place % 2 else _plain(part) for place, part in enumerate(parts)
        )

    def link(self, name: str) -> str:
        return f"[`{name}`]({self._path(f'reference/python/{PAGE_OF[name]}.md')}#{name.lower()})"

    def _paragraph(self, text: str) -> str:
        if text.startswith("    "):
            block = textwrap.dedent(text)
            is_equation = re.search("[=∝]", block) and not re.search(r'["`\[]', block)
            return equations.displayed(block) if is_equation else fenced(block, "text")
        opening, *points = re.split(r"(?m)^- ", re.sub("::$", ":", text))
        return joined([_filled(self.line(opening)), "\n".join(map(self._point, points))])

    def _point(self, text: str) -> str:
        return "- " + _filled(self.line(text)).replace("\n", "\n  ")

    def _special(self, text: str) -> str:
        if re.fullmatch(_MANUAL_PAGE, text.strip("`")):
            file, mark, anchor = text.strip("`").removeprefix("docs/").partition("#")
            return f"[{_title(file)}]({self._path(file)}{mark}{anchor})"
        name = text.strip("`")
        if re.fullmatch(_CONFIG_TABLE, name):
            return f"[`{name}`]({self._path('reference/config.md')}#{name.strip('[]')})"
        return self.link(name) if name in PAGE_OF and name != self.subject else f"`{name}`"

    def _path(self, file: str) -> str:
        """From this page to a file in docs/."""
        here = f"reference/{self.page}"
        return "" if file == here else posixpath.relpath(file, posixpath.dirname(here))


def _title(file: str) -> str:
    path = Path(__file__).resolve().parents[2] / file
    heading = re.search("(?m)^# (.*)", path.read_text(encoding="utf-8")) if path.exists() else None
    if heading is None:
        raise Undescribed(f"A description points to docs/{file}, which is no page. Correct it.")
    return heading[1]


def _plain(text: str) -> str:
    escaped = re.sub(r"[*$\\]|<(?=[A-Za-z/])|(?<=\])\(|~(?=\S)", r"\\\g<0>", text)
    return equations.inline(escaped)


def _filled(text: str) -> str:
    unbroken = re.sub(r"`[^`]*`", lambda code: code[0].replace(" ", "\0"), _BREAK.sub("\0", text))
    filled = textwrap.fill(unbroken, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return filled.replace("\0", " ")


def joined(blocks: Iterable[str]) -> str:
    return "\n\n".join(block for block in blocks if block)


def fenced(code: str, language: str) -> str:
    return f"```{language}\n{code}\n```"


def bold_names(names: Iterable[str]) -> str:
    return ", ".join(f"**`{name}`**" for name in names)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (header, *rows)]
    head, *body = (f"| {line} |" for line in lines)
    return "\n".join([head, "|---" * len(header) + "|", *body])
