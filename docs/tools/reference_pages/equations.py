"""Docstrings write equations in plain Unicode, as π_nn^(1/ε). These functions typeset them."""

import re
import unicodedata

_ACCENTS = {"\u0302": r"\hat", "\u0303": r"\tilde", "\u0304": r"\bar"}
_LETTER = r"[^\W\d_][\u0302-\u0304]?"
# A power is in brackets, which may hold one more pair, or else runs to the end of its word.
_POWER = re.compile(rf"\^(?:\(((?:[^()]|\([^()]*\))*)\)|([−-]?(?:{_LETTER}|\d(?:\.\d)?)+))")
# Only a single letter takes an index, so that a name such as mean_gap stays as it is.
_INDEX = re.compile(rf"(?<![\w\u0302-\u0304])({_LETTER}′?)_([^\W_]+)")
_WORDS = re.compile(r"(?<![\\_{A-Za-z])((?:, )?[A-Za-z][a-z]{2,}(?: [a-z]{2,})*:?)")
_SYMBOLS = {
    "−": "-",
    "·": r"\cdot ",
    "∝": r"\propto ",
    "′": "'",
    "*": r"^{\ast}",
    "%": r"\%",
    "Σ": r"\sum ",
}


def inline(text: str) -> str:
    """HTML's subscripts and superscripts, which leave the sentence readable as Markdown."""
    text = _POWER.sub(lambda power: f"<sup>{power[1] or power[2]}</sup>", text)
    return _INDEX.sub(r"\1<sub>\2</sub>", text)


def displayed(block: str) -> str:
    """LaTeX for one equation, or for several, each after its label."""
    rows = [row for line in block.splitlines() for row in _equations(line)]
    if len(rows) == 1:
        return f"$$\n{_latex(rows[0])}\n$$"
    aligned = " \\\\\n".join(_labelled(row) for row in rows)
    return f"$$\n\\begin{{aligned}}\n{aligned}\n\\end{{aligned}}\n$$"


def _equations(line: str) -> list[str]:
    """A wide gap parts two equations on one line, or else a label from its equation."""
    parts = re.split(r" {3,}", line.strip())
    return parts if all("=" in part for part in parts) else [line.strip()]


def _labelled(row: str) -> str:
    labelled = re.fullmatch(r"([A-Za-z][a-z ]+?[a-z])(?::| ) +(.*)", row)
    if labelled is None:
        return f"& {_latex(row)}"
    return rf"& \text{{{labelled[1]}}} && {_latex(labelled[2])}"


def _latex(equation: str) -> str:
    text = _WORDS.sub(r"\\text{\1}", " ".join(equation.split()))
    text = re.sub(r"\bln\b", r"\\ln", text)
    text = _INDEX.sub(r"\1_{\2}", unicodedata.normalize("NFD", text))
    text = _POWER.sub(lambda power: f"^{{{power[1] or power[2]}}}", text)
    text = re.sub(r"(.)([\u0302-\u0304])", lambda mark: f"{_ACCENTS[mark[2]]}{{{mark[1]}}}", text)
    text = unicodedata.normalize("NFC", text).translate(str.maketrans(_SYMBOLS))
    return " ".join(text.split())
