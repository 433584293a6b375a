"""Labels are opaque text: trimmed, never interpreted, and never matched by guesswork."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

from firmsim.data.reader.cells import STORED
from firmsim.data.reader.formulas import unprotect
from firmsim.data.reader.messages import quoted
from firmsim.messages import listed
from firmsim.spelling import ODD_SPACE

_EXCEL_TEXT = re.compile(r'="(.*)"')  # how a CSV keeps 036 from becoming 36 in Excel
_TYPOGRAPHY = str.maketrans("‘’´`“”–—−", "''''\"\"---")
_SUM = re.compile(r"(grand |sub-?)?totals?( .*)?|sum|summe|(ins)?gesamt")
_EVERYTHING = re.compile(
    r"(the )?world( total)?|wld|w00|monde|mundo|welt"
    r"|all( (countries|partners|products|commodities|sectors|industries))?"
)


def clean(text: str) -> str:
    """The label that a trimmed cell stands for."""
    if text.isascii() and text.isprintable() and text[:1] not in "='":
        return text
    formula = _EXCEL_TEXT.fullmatch(text)
    label = formula.group(1) if formula else unprotect(text.lstrip(STORED))
    return unicodedata.normalize("NFC", ODD_SPACE.sub(" ", label))


def squeezed(label: str) -> str:
    """A label without its case, its spaces, and what a word processor does to punctuation."""
    plain = unicodedata.normalize("NFKC", label.translate(_TYPOGRAPHY)).casefold()
    return "".join(plain.split()).rstrip(".")


def is_sum(label: str) -> bool:
    return _SUM.fullmatch(label.casefold().strip(":_ ")) is not None


def is_total(label: str) -> bool:
    return is_sum(label) or _EVERYTHING.fullmatch(label.casefold().strip(":_ ")) is not None


def in_order(labels: Iterable[str]) -> tuple[str, ...]:
    """Sorted as a person would, with R2 before R10."""

    def key(label: str) -> tuple[list[str], str]:
        parts = re.split(r"([0-9]+)", label.casefold())
        return [part.zfill(30) if at % 2 else part for at, part in enumerate(parts)], label

    return tuple(sorted(labels, key=key))


def _nearest(label: str, known: Iterable[str]) -> str | None:
    """The label that was most likely meant. It is for messages only."""
    plain = {_plain(other): other for other in known if other != label}
    close = difflib.get_close_matches(_plain(label), plain, n=1)
    return plain[close[0]] if close else None


def with_nearest(unknown: Sequence[str], known: Sequence[str], most: int = 5) -> str:
    """The first few unknown labels, each with its nearest match."""
    named = []
    for label in unknown[:most]:
        text = quoted([label])
        if match := _nearest(label, known):
            text += f" (nearest match: {match!r})"
        named.append(text)
    return listed([*named, *unknown[most:]], most)


def likely_misspelt(unknown: Sequence[str], absent: Sequence[str]) -> list[str]:
    """The unknown labels that are very like one that is absent."""
    plain = [_plain(label) for label in absent]
    return [x for x in unknown if difflib.get_close_matches(_plain(x), plain, n=1, cutoff=0.8)]


def _plain(label: str) -> str:
    letters = unicodedata.normalize("NFKD", squeezed(label))
    return "".join(each for each in letters if not unicodedata.combining(each)).lstrip("0")
