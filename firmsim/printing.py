"""Text that any output can show, even one that is not UTF-8, such as a pipe on Windows."""

import codecs
import re
import sys

# The name of the codec error handler below, for `errors=`.
SPELL_OUT = "firmsim.spell_out"

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SPELLINGS = {
    "−": "-",
    "–": "-",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "α": "alpha",
    "β": "beta",
    "δ": "delta",
    "ε": "epsilon",
    "η": "eta",
    "θ": "theta",
    "λ": "lambda",
    "ρ": "rho",
    "σ": "sigma",
    "τ": "tau",
}


def printable(text: str) -> str:
    """Text in which a user's label cannot move the cursor, recolour or reverse the line."""
    return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", text)


def for_output(text: str) -> str:
    """The text, changed only if printing it on standard output would fail."""
    try:
        as_printed(text)
    except UnicodeEncodeError:
        return text.encode(sys.stdout.encoding, SPELL_OUT).decode(sys.stdout.encoding)
    return text


def as_printed(text: str) -> str:
    """The characters that standard output would write for the text."""
    encoding = getattr(sys.stdout, "encoding", None)
    if not isinstance(encoding, str):
        return text
    errors = getattr(sys.stdout, "errors", None) or "strict"
    return text.encode(encoding, errors).decode(encoding, "replace")


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    """Write σ as sigma. Other characters get Python's escapes, so that labels stay distinct."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object
    character = text[error.start]
    before = text[max(error.start - 1, 0) : error.start]
    after = text[error.start + 1 : error.start + 2]
    within_a_word = character.isalpha() and (before.isalpha() or after.isalpha())
    if character in _SPELLINGS and not within_a_word:
        return _SPELLINGS[character], error.start + 1
    return character.encode("ascii", "backslashreplace").decode("ascii"), error.start + 1


codecs.register_error(SPELL_OUT, _spell_out)
