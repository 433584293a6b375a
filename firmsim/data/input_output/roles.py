"""What each row and column of an input-output table is, from its label.

An industry is a label that is both a row and a column. Any other column that names a country is
that country's final use. Any other row is value added, a tax or a total.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from firmsim.data.reader import labels
from firmsim.data.reader.layout.labelled_matrix import Label, LabelledMatrix
from firmsim.data.reader.messages import quoted
from firmsim.errors import InputError

# The OECD splits these by kind of producer, such as processing exporters, but not their final use.
_SPLIT = {"CHN": re.compile(r"CN\d"), "MEX": re.compile(r"MX\d")}
_SEPARATORS = ("_", ".", ":", "|", "/", " - ", "-", " ")
_OUTPUT = re.compile(r"out|tot|go|totals?|((total|gross) )?output( at basic prices)?|total use")
_DISCREPANCY = re.compile(r"disc|(statistical )?discrepanc(y|ies)")
_PRIMARY_INPUT = re.compile(
    r"va|valu|gva|tls|txsp|tax\w*|va\+taxsub|b1g|d1|d21x31|labou?r|capital|wages"
    r"|.*(value[\s_-]*added|taxes|subsidies|compensation|surplus|margins).*"
)


class CountrySector(NamedTuple):
    country: str
    sector: str


# A label's country and the rest of it, or None if it has no such parts.
Splitter: TypeAlias = Callable[[Label], CountrySector | None]


@dataclass(frozen=True, kw_only=True)
class Roles:
    """Rows and columns by their positions in the matrix."""

    sellers: dict[int, CountrySector]
    buyers: dict[int, CountrySector]
    final_uses: dict[int, str]  # and the country of each
    discrepancies: list[int]  # columns of sales that reach no country
    primary_inputs: list[int]  # rows of value added, taxes and margins
    output_column: int | None
    output_row: int | None
    parent_of: dict[str, str]  # each part of a split country


def shown(label: Label) -> str:
    return " ".join(filter(None, label))


def roles_of(matrix: LabelledMatrix, dropped: Iterable[str] = ()) -> Roles:
    """`dropped` may name whole rows or columns, which are then passed over."""
    passed_over = {"", *dropped}
    down = {at: label for at, label in enumerate(matrix.down) if shown(label) not in passed_over}
    across = {at: each for at, each in enumerate(matrix.across) if shown(each) not in passed_over}
    _refuse_unlabelled_columns(matrix)
    shared = set(down.values()) & set(across.values())
    in_both = [each for each in down.values() if each in shared and not _is_total(each)]
    others = [each for each in across.values() if each not in shared and not _is_total(each)]
    split = _splitter(matrix.name, in_both, others)
    industry_of = {label: industry for label in in_both if (industry := split(label))}
    industry_of = {key: each for key, each in industry_of.items() if not _is_total(each)}
    countries = _with_parents(each.country for each in industry_of.values())
    sectors = {each.sector for each in industry_of.values()}

    final_uses = {}
    discrepancies = []
    for at, label in across.items():
        if label in industry_of or _is_total(label):
            continue
        owner = _owner(label, split, countries)
        if owner is None and _says(_DISCREPANCY, label):
            discrepancies.append(at)
        elif owner is None and np.isnan(matrix.values[:, at]).all():
            continue  # remarks
        elif owner is None or owner.sector in sectors:
            raise _stray_column(matrix.name, label, split(label), sectors)
        elif not _is_total((owner.sector,)):
            final_uses[at] = owner.country

    primary_inputs = []
    for at, label in down.items():
        if label in industry_of or _is_total(label):
            continue
        _refuse_industry_with_no_column(matrix.name, label, split, countries, sectors)
        if np.isfinite(matrix.values[at]).any():  # or it is a footnote
            primary_inputs.append(at)

    sellers = {at: industry_of[label] for at, label in down.items() if label in industry_of}
    buyers = {at: industry_of[label] for at, label in across.items() if label in industry_of}
    _refuse_repeats(matrix.name, "row", (down[at] for at in sellers))
    _refuse_repeats(matrix.name, "column", (across[at] for at in (*buyers, *final_uses)))
    return Roles(
        sellers=sellers,
        buyers=buyers,
        final_uses=final_uses,
        discrepancies=discrepancies,
        primary_inputs=primary_inputs,
        output_column=_output_among(across, industry_of, split, countries),
        output_row=_output_among(down, industry_of, split, countries),
        parent_of=_split_countries(countries, set(final_uses.values())),
    )


def _says(pattern: re.Pattern[str], label: Iterable[str]) -> bool:
    return any(pattern.fullmatch(text.casefold()) for text in label)


def _is_total(label: Label) -> bool:
    # TOT alone is a total. Beside other text it is WIOD's country for every row of value added.
    texts = [text for text in label if text != "TOT"] or ["TOT"]
    words = [text for text in texts if len(texts) == 1 or len(text) > 3]  # GO is also Goiás
    return any(map(labels.is_sum, texts)) or _says(_OUTPUT, words)


def _output_among(
    side: dict[int, Label],
    industry_of: dict[Label, CountrySector],
    split: Splitter,
    countries: set[str],
) -> int | None:
    """The last row or column that gives every industry's output."""
    found = [
        at
        for at, label in side.items()
        if label not in industry_of
        and _is_total(label)
        and _says(_OUTPUT, (text for text in label if text != "TOT" or len(label) == 1))
        and _owner(label, split, countries) is None
    ]
    return found[-1] if found else None


def _splitter(name: str, industries: list[Label], others: list[Label]) -> Splitter:
    """The way to split labels that finds a country for most of the `others` among the columns.

    Of several that do, it is the one that leaves the fewest gaps among countries and sectors.
    """
    scores = {}
    for split in _splitters(len(industries[0]) if industries else 1):
        parts = [each for label in industries if (each := split(label))]
        if not parts or len(set(parts)) < len(set(industries)):
            continue
        countries = {each.country for each in parts}
        cells = len(countries) * len({each.sector for each in parts})
        known = _with_parents(countries)
        owned = sum(_owner(label, split, known) is not None for label in others)
        scores[split] = (owned, -cells)
    if not industries:
        raise InputError(
            f"{name} has no industry that is both a row and a column. Label them alike."
        )
    if not scores:
        odd = [label for label in industries if not re.search(r"[\W_]", shown(label))]
        raise InputError(
            f"{name}: the labels {quoted(map(shown, odd or industries), 3)} do not each name a "
            "country and an industry. Write them as in USA_01, or give two rows and two columns "
            "of labels. A matrix of flows between countries goes in flows."
        )
    return max(scores, key=scores.__getitem__)


def _splitters(levels: int) -> Iterator[Splitter]:
    for country in range(levels):
        for sector in range(levels):
            if sector != country:
                yield _ByLevel(country, sector)
    if levels > 1:
        return
    for separator in map(re.escape, _SEPARATORS):
        yield _ByPattern(rf"(?P<country>.+?){separator}(?P<sector>.+)", separator)
        yield _ByPattern(rf"(?P<country>.+){separator}(?P<sector>.+)", separator)
        yield _ByPattern(rf"(?P<sector>.+){separator}(?P<country>.+)", separator)
    yield _ByPattern(r"(?P<country>[^\W\d_]+)(?P<sector>\d+)", r"(?<=\D)(?=\d)")  # as in AUS1


@dataclass(frozen=True)
class _ByLevel:
    country: int
    sector: int

    def __call__(self, label: Label) -> CountrySector | None:
        rest = [text for at, text in enumerate(label) if at != self.country]
        sector = label[self.sector] or shown(tuple(rest))  # a final use may have no code
        return CountrySector(label[self.country], sector) if label[self.country] else None


@dataclass(frozen=True)
class _ByPattern:
    pattern: str
    separator: str

    def __call__(self, label: Label) -> CountrySector | None:
        found = re.fullmatch(self.pattern, label[0])
        return CountrySector(found["country"].strip(), found["sector"].strip()) if found else None

    def readings(self, label: Label) -> Iterator[CountrySector]:
        """Each cut of a label, with the country first and then with it last."""
        text = label[0]
        cuts = list(re.finditer(self.separator, text))
        for cut in reversed(cuts):
            yield CountrySector(text[: cut.start()].strip(), text[cut.end() :].strip())
        for cut in cuts:
            yield CountrySector(text[cut.end() :].strip(), text[: cut.start()].strip())
        yield CountrySector(text, "")


def _owner(label: Label, split: Splitter, countries: set[str]) -> CountrySector | None:
    """The country that a label names, and the rest of it. The OECD has put it on either side."""
    readings = split.readings(label) if isinstance(split, _ByPattern) else [split(label)]
    return next((each for each in readings if each and each.country in countries), None)


def _with_parents(countries: Iterable[str]) -> set[str]:
    known = set(countries)
    return known | {name for name, part in _SPLIT.items() if any(map(part.fullmatch, known))}


def _split_countries(countries: set[str], with_final_use: set[str]) -> dict[str, str]:
    return {
        country: parent
        for parent, part in _SPLIT.items()
        for country in sorted(countries - with_final_use)
        if parent in with_final_use and part.fullmatch(country)
    }


def _refuse_unlabelled_columns(matrix: LabelledMatrix) -> None:
    for at, label in enumerate(matrix.across):
        if not any(label) and np.isfinite(matrix.values[:, at]).any():
            raise InputError(
                f"{matrix.name}: the column after {shown(matrix.across[at - 1])!r} has numbers and "
                "no label. Give it one, or delete it."
            )


def _stray_column(
    name: str, label: Label, parts: CountrySector | None, sectors: set[str]
) -> InputError:
    text = shown(label)
    if parts is not None and parts.sector in sectors:
        return InputError(
            f"{name} has a column for the industry {text!r}, and no row. The file may be cut "
            "short, or the row's label may differ. Give both the same label."
        )
    if _says(_PRIMARY_INPUT, label):
        return InputError(
            f"{name} has {text!r} as a column, so it seems to be transposed. Put sellers in the "
            "rows, and their buyers and final uses in the columns."
        )
    return InputError(
        f"{name}: the column {text!r} is no industry, and names no country that has industries. "
        "If it is a final use, put the buyer's country in its label, as in USA_HFCE. To leave it "
        f'out, set drop = ["{text}"].'
    )


def _refuse_industry_with_no_column(
    name: str, label: Label, split: Splitter, countries: set[str], sectors: set[str]
) -> None:
    """Such a row would be taken for value added, and its sales lost."""
    parts = split(label)
    owner = _owner(label, split, countries)
    if _says(_PRIMARY_INPUT, (*label, *(owner or ()))) or (owner and _is_total((owner.sector,))):
        return
    if owner is not None or (parts is not None and parts.sector in sectors):
        raise InputError(
            f"{name} has a row for {shown(label)!r}, and no column. If it is an industry, give its "
            f'column the same label. If it is value added or a tax, set drop = ["{shown(label)}"].'
        )


def _refuse_repeats(name: str, side: str, found: Iterable[Label]) -> None:
    if repeated := [shown(label) for label, count in Counter(found).items() if count > 1]:
        raise InputError(
            f"{name} has more than one {side} for {quoted(repeated, 3)}. Delete the copies, or "
            "add them up if they are parts."
        )
