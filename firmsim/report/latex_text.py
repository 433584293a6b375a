"""Labels and numbers as LaTeX. Whatever a label holds, it is set as text and runs nothing."""

import re
import unicodedata

_GREEK = {
    "α": "alpha",
    "β": "beta",
    "γ": "gamma",
    "δ": "delta",
    "ε": "varepsilon",
    "η": "eta",
    "θ": "theta",
    "λ": "lambda",
    "μ": "mu",
    "π": "pi",
    "ρ": "rho",
    "σ": "sigma",
    "τ": "tau",
}
_SPECIAL = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    # At the start of a row, the line break or the rule before would take these as its own.
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
}
_ESCAPES = str.maketrans(_SPECIAL | {letter: f"$\\{name}$" for letter, name in _GREEK.items()})
_PARAMETERS = {
    "theta": r"$\theta$",
    "sigma": r"$\sigma$",
    "theta_tilde": r"$\tilde\theta$",
    "lambda": r"$\lambda$",
    "sigma_alpha": r"$\sigma_\alpha$",
    "sigma_eta": r"$\sigma_\eta$",
    "rho": r"$\rho$",
}
_PDFLATEX_KNOWS = re.compile(r"[ -\u017f\u0218-\u021b–—‘’“”…€]*")


def escaped(label: str) -> str:
    spaced = "".join(character if character.isprintable() else " " for character in label)
    text = unicodedata.normalize("NFC", " ".join(spaced.split())).translate(_ESCAPES)
    return re.sub(r"-(?=-)", "-{}", text)  # or two hyphens would be set as one dash


def heading(name: str) -> str:
    """A column's name in words, if it is in the style of ours. Any other is kept as it is."""
    if re.fullmatch(r"[a-z][a-z0-9_]*", name):
        return _PARAMETERS.get(name) or name.replace("_", " ").capitalize()
    return escaped(name)


def parameter(name: str) -> str:
    return _PARAMETERS.get(name) or escaped(name.replace("_", " "))


def numeral(text: str) -> str:
    """A formatted number, with a true minus sign and its exponent as a power of ten."""
    text = text.replace("−", "-")
    if text.endswith("inf"):
        return f"${text.removesuffix('inf')}\\infty$"
    digits, _, exponent = text.partition("e")
    if exponent:
        return rf"${digits}\times10^{{{int(exponent)}}}$"
    return text.replace("-", "$-$")


def needs_unicode(text: str) -> bool:
    return _PDFLATEX_KNOWS.fullmatch(text) is None
