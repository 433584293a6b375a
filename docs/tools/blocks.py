"""The fenced blocks of the manual's pages.

A comment on the line above a block says how to treat it: `<!-- not run -->`, or
`<!-- file: NAME -->` for one that the reader is to save under that name.
"""

import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
FENCED = re.compile(
    r"^(?:<!-- (?P<comment>[^\n]*) -->\n)?```(?P<language>\w*)\n(?P<body>.*?)^```",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Block:
    language: str
    body: str
    line: int  # of the page, before the body's first
    file_name: str | None
    output: slice | None  # of the page: the body of a `text` block that follows at once


def blocks_of(text: str) -> list[Block]:
    """Those that are meant to run or to be saved."""
    matches = list(FENCED.finditer(text))
    blocks = []
    for match, following in zip(matches, [*matches[1:], None], strict=False):
        comment = match["comment"] or ""
        if comment == "not run" or match["language"] == "text":
            continue
        output = None
        is_adjacent = following is not None and not text[match.end() : following.start()].strip()
        if following and is_adjacent and following["language"] == "text":
            output = slice(*following.span("body"))
        block = Block(
            language=match["language"],
            body=match["body"],
            line=text.count("\n", 0, match.start("body")),
            file_name=comment.removeprefix("file: ") if comment.startswith("file: ") else None,
            output=output,
        )
        blocks.append(block)
    return blocks


def commands_in(block: Block) -> list[str]:
    """What follows `firmsim` on each line of a shell block."""
    return re.findall(r"^(?:\$ )?(?:\S*/)?firmsim (.*)", block.body.replace("\\\n", ""), re.M)
