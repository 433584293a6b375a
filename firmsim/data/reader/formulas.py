"""Keeping a label from being run as a formula when a CSV file is opened in a spreadsheet."""

import re

# Leading apostrophes count, so that a label that already looks protected also round-trips.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(?:\.[0-9]+)?")


def protect(label: str) -> str:
    """The label, behind an apostrophe if a spreadsheet would evaluate it."""
    return f"'{label}" if _looks_like_formula(label) else label


def unprotect(cell: str) -> str:
    """The label that `protect` was given. Other apostrophes stay."""
    return cell[1:] if cell.startswith("'") and _looks_like_formula(cell[1:]) else cell


def _looks_like_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NEGATIVE_NUMBER.fullmatch(text)
