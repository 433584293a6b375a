"""Telling an input-output table from a matrix of flows between regions, which it resembles.

Its rows are industries, then value added. Its columns are the same industries, then final uses.
No one sign is enough: VA is also Virginia, and regions may be named USA_north and CHN_north.
"""

import re
from collections import Counter
from collections.abc import Sequence

from firmsim.data.reader import limits
from firmsim.data.reader.messages import caveat, quoted
from firmsim.errors import InputError

_SEPARATOR = re.compile(r"[\s_.:|/+-]+")
_FINAL_USE_CODES = re.compile(
    r"hfce|npish|nps|ggfc|gfcf|inv|invnt|inven|dpabr|p3|p33|p5|p51g?|p6|fd|hh|gov|cons"
)
_VALUE_ADDED_CODES = re.compile(r"va|valu|gva|tls|taxsub|b1g|d1|d21x31")
_FINAL_USE_WORDS = re.compile(
    r"final[\s_.]*(demand|use|consumption)|capital[\s_.]*formation|inventories"
    r"|households?[\s_.]*consumption",
    re.IGNORECASE,
)
_VALUE_ADDED_WORDS = re.compile(r"value[\s_.-]*added|compensation of employees", re.IGNORECASE)
_REMEDY = (
    "Give the whole table as input_output in [data], in place of flows, or to read_input_output "
    "in Python."
)


class InputOutputLayoutError(InputError):
    """A file that was given as flows is an input-output table."""


def refuse_by_header(name: str, across: Sequence[str]) -> None:
    """A real table has more columns than there may be regions, so its rows are never read."""
    if len(across) > limits.MAX_REGIONS and (industries := _country_industries(across)):
        raise _refusal(name, [_industries_sign(industries)])


def check_labels(name: str, down: Sequence[str], across: Sequence[str], notes: list[str]) -> None:
    """Refuse a matrix with the margins of an input-output table, and doubt its bare core."""
    both = set(down) & set(across)
    only_across = [label for label in across if label not in both]
    only_down = [label for label in down if label not in both]
    industries = _country_industries([label for label in across if label in both])
    final_uses = _named(only_across, _FINAL_USE_CODES, _FINAL_USE_WORDS)
    final_uses = final_uses or _for_every_country(only_across, industries)
    value_added = _named(only_down, _VALUE_ADDED_CODES, _VALUE_ADDED_WORDS)

    signs = []
    if industries:
        signs.append(_industries_sign(industries))
    if final_uses:
        signs.append(f"columns of final use ({quoted(final_uses, 3)})")
    if value_added:
        signs.append(f"rows of value added or taxes ({quoted(value_added, 3)})")
    spelt_out = any(map(_FINAL_USE_WORDS.search, final_uses)) or any(
        map(_VALUE_ADDED_WORDS.search, value_added)
    )
    if len(signs) > 1 or spelt_out:
        raise _refusal(name, signs)
    if industries:
        caveat(
            notes,
            f"{name} has {signs[0]}, and each was read as a region. If it is the intermediate "
            f"block of an input-output table, the results mean nothing. {_REMEDY}",
        )


def refuse_by_headings(name: str, first_rows: Sequence[Sequence[str]]) -> None:
    """For a sheet with no header of flows. WIOD's has several rows of labels, in words."""
    cells = dict.fromkeys(cell for row in first_rows for cell in row)
    final_uses = list(filter(_FINAL_USE_WORDS.search, cells))
    if len(final_uses) > 1:
        raise _refusal(name, [f"columns of final use ({quoted(final_uses, 2)})"])


def _refusal(name: str, signs: list[str]) -> InputError:
    return InputOutputLayoutError(
        f"{name} is an input-output table, not a matrix of flows between countries: it has "
        f"{', and '.join(signs)}. {_REMEDY}"
    )


def _industries_sign(industries: list[str]) -> str:
    return f"labels that pair a country with an industry ({quoted(industries, 3)})"


def _country_industries(labels: Sequence[str]) -> list[str]:
    """Labels such as AUS_01, if they are most of all and every country has the same endings."""
    split = {label: _SEPARATOR.split(label, maxsplit=1) for label in labels}
    pairs = {label: parts for label, parts in split.items() if len(parts) == 2}
    per_country = Counter(country for country, _ in pairs.values())
    per_industry = Counter(industry for _, industry in pairs.values())
    shared = [
        label
        for label, (country, industry) in pairs.items()
        if per_country[country] > 1 and per_industry[industry] > 1
    ]
    countries = {pairs[label][0] for label in shared}
    industries = {pairs[label][1] for label in shared}
    most_labels = len(shared) >= 0.75 * len(labels)
    nearly_a_grid = len(shared) >= 0.75 * len(countries) * len(industries)
    return shared if most_labels and nearly_a_grid else []


def _named(labels: Sequence[str], codes: re.Pattern[str], words: re.Pattern[str]) -> list[str]:
    return [
        label
        for label in labels
        if words.search(label) or any(map(codes.fullmatch, _SEPARATOR.split(label.casefold())))
    ]


def _for_every_country(columns: Sequence[str], industries: Sequence[str]) -> list[str]:
    """Columns with no row, under any name, are final uses if every country has some."""
    countries = {_SEPARATOR.split(label)[0] for label in industries}
    owners = {label: countries.intersection(_SEPARATOR.split(label)) for label in columns}
    if set().union(*owners.values()) != countries:
        return []
    return [label for label in columns if owners[label]]
