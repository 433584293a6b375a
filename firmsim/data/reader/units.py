"""The unit that a heading gives, such as "value (1000 USD)"."""

import re
import unicodedata
from dataclasses import dataclass, replace

LOCAL_CURRENCY = "local currency"
_MULTIPLES = (
    (1e12, r"trillions?|tn|trn"),
    (1e9, r"billions?|bn|bln|bil|bill|mrd|mld|milliards?|milliarden"),
    (1e7, r"crores?"),
    (1e6, r"millions?|millionen|millones|mn|mln|mio|mill"),
    (1e5, r"lakhs?"),
    (1e3, r"thousands?|thous|thsd?|ths|tsd|tausend|milliers?"),
)
# This bill is no billion. "Import bill. USD", with its stop, is one.
_BILL_TO_PAY = (
    r"\b(wages?|salary|salaries|pay|payroll|labou?r|materials?|inputs?|energy|fuel|import|tax)"
    r"[ -]bill\b(?!\.)"
)
_FIGURE = r"10{0,2}([,.' ]?000)+s?|'?000([,.' ]?000)*s?"  # 1000, 10,000 or '000s
_BEFORE_A_MULTIPLE = {"ten": 10, "10": 10, "hundred": 100, "100": 100, "thousand": 1000}
# Beside these words a currency is in ones. Any other may be a multiple in another language.
_PLAIN_WORDS = (
    r"in|of|at|current|constant|nominal|prices?|fob|cif|trade|values?|gross|net|total|output"
    r"|production|mean|sales|exports?|imports?|flows?|deficit|primary|(19|20)\d\d"
)
_WORDS_OF_TITLES = r"units?|all|figures|amounts|expressed"
# One letter is a multiple only beside a currency, as in "$m" or "kEUR".
_LETTERS = {"k": 1e3, "m": 1e6, "mm": 1e6, "b": 1e9}
_CODES = (
    "usd|eur|gbp|jpy|cny|chf|cad|aud|nzd|hkd|sgd|twd|krw|inr|idr|myr|thb|vnd|pkr|bdt|brl|mxn|ars"
    "|clp|sek|nok|dkk|pln|czk|huf|zar|ngn|kes|egp|aed|ils|uah|xof|xaf|frf|dem|ecu|sdr"
)
_CODES_THAT_ARE_WORDS = (
    "TRY",
    "RUB",
    "PEN",
    "COP",
    "PHP",
    "RON",
    "MAD",
    "SAR",
)  # so only in capitals
_CURRENCIES = (
    (LOCAL_CURRENCY, r"lcu|ncu|(local|national|domestic) currency"),
    ("international dollars", r"(international|intl?\.?) ?(\$|dollars?)|ppp"),
    ("USD", r"u\.?s\.? ?(\$|dollars?)|\$ ?us"),
    ("CAD", r"(c|ca|can)\$|canadian dollars?"),
    ("AUD", r"(a|au)\$|australian dollars?"),
    ("BRL", r"r\$|reais"),
    ("EUR", r"€|euros?"),
    ("GBP", r"£|(pounds? )?sterling"),
    ("JPY", r"yen"),
    ("CNY", r"yuan|rmb|renminbi"),
)
# A sign or a word that several currencies share.
_FAMILIES = {
    "$": (r"\$|dollars?", ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD")),
    "¥": (r"¥", ("JPY", "CNY")),
    "rupees": (r"₹|rupees?", ("INR", "PKR")),
    "pesos": (r"pesos?", ("MXN", "ARS", "CLP", "COP", "PHP")),
    "francs": (r"francs?", ("CHF", "FRF", "XOF", "XAF")),
}
_PHYSICAL = (
    r"kgs?|kilo(gram(me)?)?s?|tonnes?|tons?|lbs?|lit(re|er)s?|m3|barrels?|bbl|[kmgt]wh|teu"
    r"|pieces|qty|quantity|net ?(weight|wgt|mass)|gross ?(weight|wgt|mass)"
)
_RELATIVE = r"%|pct|per ?cent|index|\d{4} ?= ?100|per (capita|head|worker)"
_LOGARITHM = r"ln|logs?"


@dataclass(frozen=True)
class Unit:
    """What a heading says of its numbers. It is false if it says nothing."""

    multiple: float | None = None
    currency: str | None = None
    prices: str | None = None  # "constant" or "current"
    not_money: str | None = None  # the words that show a weight, a ratio or a logarithm

    def __bool__(self) -> bool:
        return self.multiple is not None or self.currency is not None

    def __str__(self) -> str:
        multiple = None if self.multiple in (None, 1) else f"{self.multiple:.15g}"
        doubt = "of unstated multiple" if self.currency and self.multiple is None else None
        return " ".join(filter(None, (multiple, self.prices, self.currency, doubt)))

    def same_currency(self, other: "Unit") -> bool:
        """Whether both name a currency, and could mean the same one."""
        if self.currency is None or other.currency is None:
            return False
        if {self.prices, other.prices} == {"constant", "current"}:
            return False
        both = {self.currency, other.currency}
        for sign, (_, members) in _FAMILIES.items():
            if sign in both and both <= {sign, *members}:
                return True
        return len(both) == 1


def unit_in(heading: str) -> Unit:
    """The unit of a heading. A currency alone is in ones."""
    text = _words(heading)
    currency = _currency(heading, text)
    multiple = _multiple(text, beside_currency=currency is not None)
    if multiple is None and currency is not None and _says_only_currency(text):
        multiple = 1.0
    not_money = _find(f"{_RELATIVE}|{_LOGARITHM}", text)
    if not_money is None and currency is None:
        not_money = _find(_PHYSICAL, text)
    if not_money is None:
        not_money = _find(rf"(per |/ ?)({_PHYSICAL})", text)
    return Unit(multiple, currency, _find("constant|current", text), not_money)


def unit_alone(phrase: str) -> Unit | None:
    """The unit, if the phrase names a currency, perhaps one multiple, and nothing else.

    So "thousands of US dollars" is one, and "euro area" and "over 1 billion USD" are not.
    """
    text = _words(phrase)
    currency = _currency(phrase, text)
    if currency is None:
        return None
    multiple = _multiple(text, beside_currency=True)
    rest = text
    if multiple is not None:
        ways = [pattern for _, pattern in _MULTIPLES] + [_FIGURE, *_LETTERS]
        if found := _search("|".join(ways), rest):
            rest = f"{rest[: found.start()]} {rest[found.end() :]}"
    rest = _without(rest, _WORDS_OF_TITLES)
    if _has_unknown_word(rest):
        return None
    return Unit(multiple, currency, _find("constant|current", text))


def unit_named(text: str) -> Unit:
    """The unit that `str` wrote as `text`."""
    number, _, rest = text.partition(" ")
    try:
        return replace(unit_in(rest), multiple=float(number))
    except ValueError:
        return unit_in(text)


def length_in(heading: str) -> str | None:
    """The unit of length that a heading gives: "km", "miles", "nautical miles" or "metres"."""
    text = _words(heading)
    if _find(r"kms?|kilomet(re|er)s?", text):
        return "km"
    if _find(r"nautical( miles?)?|nmi?", text):
        return "nautical miles"
    if _find(r"miles?|mi", text):
        return "miles"
    return "metres" if _find(r"met(re|er)s", text) else None


def is_logarithm(heading: str) -> bool:
    return _find(_LOGARITHM, _words(heading)) is not None


def is_unit(cell: str) -> bool:
    """Whether a cell in a row of units says something that changes what numbers mean."""
    unit = unit_in(cell)
    return bool(unit or unit.not_money or length_in(cell))


def _words(heading: str) -> str:
    """Lower case, with valueUSD and value_usd split into words."""
    split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading))
    return " ".join(split.casefold().replace("_", " ").replace("’", "'").split())


def _find(pattern: str, text: str) -> str | None:
    found = _search(pattern, text)
    return found[0] if found else None


def _search(pattern: str, text: str) -> re.Match[str] | None:
    """The first match that is not part of a longer word or number."""
    start = r"(?:(?<![^\W\d])(?=[^\W\d])|(?<![\d.,])(?=\d)|(?=\W))"
    end = r"(?:(?<=[^\W\d])(?![^\W\d])|(?<=\d)(?!\d)|(?<=\W))"
    return re.search(f"{start}(?:{pattern}){end}", text)


def _currency(heading: str, text: str) -> str | None:
    for name, pattern in _CURRENCIES:
        if _find(pattern, text):
            return name
    if code := _find(f"[kmb]?({_CODES})[kmb]?", text):
        return str(re.findall(_CODES, code)[0]).upper()
    if word := _find("|".join(_CODES_THAT_ARE_WORDS), heading):
        return word
    for sign, (pattern, _) in _FAMILIES.items():
        if _find(pattern, text):
            return sign
    return None


def _says_only_currency(text: str) -> bool:
    """Whether the unit, which is the part in brackets if there is one, has no unknown word."""
    in_brackets = " ".join(re.findall(r"[(\[](.*?)[)\]]", text))
    rest = in_brackets if _currency(in_brackets.upper(), in_brackets) else text
    return not _has_unknown_word(rest)


def _has_unknown_word(text: str) -> bool:
    """Whether anything is left without the currencies and the plain words."""
    names = [pattern for _, pattern in _CURRENCIES] + [pattern for pattern, _ in _FAMILIES.values()]
    for pattern in (*names, _CODES, "|".join(_CODES_THAT_ARE_WORDS).lower(), _PLAIN_WORDS):
        text = _without(text, pattern)
    return re.search(r"\w", text) is not None


def _without(text: str, pattern: str) -> str:
    while found := _search(pattern, text):
        text = f"{text[: found.start()]} {text[found.end() :]}"
    return text


def _multiple(text: str, *, beside_currency: bool) -> float | None:
    text = re.sub(_BILL_TO_PAY, r"\1", text)
    for multiple, pattern in _MULTIPLES:
        if _find(pattern, text):
            for word, factor in _BEFORE_A_MULTIPLE.items():
                if _find(f"{word}s? (of )?({pattern})", text):
                    return factor * multiple
            return multiple
    if figure := _find(_FIGURE, text):
        return float(10 ** figure.count("0"))
    if power := _find(r"10 ?\^ ?\d+|1e\+?\d+", text):
        return float(10 ** int(re.split(r"[\^e]", power)[1]))
    if beside_currency:
        money = rf"(?:{_CODES}|(?:us)?[$€£¥]|euros?|dollars?)"
        for letter, multiple in _LETTERS.items():
            # In "m_usd" and "M USD" the letter may stand for imports, so it must follow a name.
            if _find(rf"{money},? ?{letter}|{letter}{money}|(?<=.){letter}\.? {money}", text):
                return multiple
    return None
