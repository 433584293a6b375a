"""Tables in which a reporter gives its exports, its imports or both."""

import re
from collections.abc import Collection

from firmsim.data.reader.layout.header import DIRECTION_REMEDY, Matcher, fold
from firmsim.data.reader.messages import quoted
from firmsim.errors import InputError

_FLOW_HEADINGS = ("flowdesc", "flowcode", "tradeflow", "tradeflowname", "flow", "direction")
_FLOW_WORDS = {
    "exports": re.compile(r"x|(gross )?exp(orts?|\.)", re.IGNORECASE),
    "imports": re.compile(r"m|(gross )?imp(orts?|\.)", re.IGNORECASE),
}


def has_reporter(header: list[str]) -> bool:
    return any(fold(heading).startswith("reporter") for heading in header)


def flow_column(header: list[str], matcher: Matcher) -> int | None:
    """Where a reporter's table says if a row is an export or an import."""
    if not has_reporter(header):
        return None
    for wanted in _FLOW_HEADINGS:
        for at, heading in enumerate(header):
            if fold(heading) != wanted:
                continue
            without_it = [*header[:at], *header[at + 1 :]]
            if matcher.score(without_it) == 1:  # or it is the value
                return at
    return None


def words_to_read(
    table: str, heading: str, words: Collection[str], direction: str | None
) -> list[str]:
    """Those of the flow column's `words` that mark rows of the stated direction."""
    if direction is None:
        if len(words) == 1:
            return list(words)
        raise InputError(
            f"{table} mixes {quoted(words)} in {heading}. " + DIRECTION_REMEDY.format("reporter")
        )
    wanted = list(filter(_FLOW_WORDS[direction].fullmatch, words))
    if wanted:
        return wanted
    start = f'{table}: direction is "{direction}", but {heading} holds only {quoted(words)}.'
    for other, pattern in _FLOW_WORDS.items():
        if any(map(pattern.fullmatch, words)):
            raise InputError(f'{start} Set direction = "{other}".')
    raise InputError(f"{start} Write Export or Import in that column.")
