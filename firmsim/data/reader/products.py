"""Product codes: the level that is read, the sector of each, and codes that contain others."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from firmsim.data.reader import labels
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.options import Options
from firmsim.errors import InputError
from firmsim.messages import counted
from firmsim.world import ONE_SECTOR

_CODE = re.compile(r"[0-9][0-9.]*([A-Z]+[0-9]*)?")  # 010121, 0101.21, or Comtrade's 9999AA
_NUMBERED = re.compile(r"([^\W\d]*[ _-]?)([0-9][0-9.]*)")  # also C10, HS0101 and s12
_ROUNDING = 0.005  # how far a printed total may be from the sum of its parts


@dataclass(frozen=True)
class Products:
    """What `code_digits` and `sum_to` make of a table's sector column."""

    other_levels: list[str] = field(default_factory=list)  # codes that are not read
    sector_of: Mapping[str, str] = field(default_factory=dict)  # lacks codes that have none
    has_level: bool = False  # whether `code_digits` found its codes here

    @property
    def sectors(self) -> list[str]:
        return list(dict.fromkeys(self.sector_of.values()))


def products_of(
    table: str,
    codes: list[str],
    options: Options,
    concordance: Mapping[str, str] | None,
    notes: list[str],
) -> Products:
    """Decide, from all of a table's codes, which are read and where each is summed."""
    digits = {code: code.replace(".", "") for code in codes if _CODE.fullmatch(code)}
    level = options.code_digits
    if level is not None and (short := _lost_zeros(digits, level)):
        notes.append(
            f"{table}: gave a leading zero to {counted(len(short), 'code')} a digit short."
        )
        digits |= {code: "0" + digits[code] for code in short}
    has_level = any(len(full) == level for full in digits.values())
    other_levels = []
    if level is not None and has_level:
        other_levels = [code for code in digits if len(digits[code]) != level]
        _note_uncovered(table, digits, level, notes)
        other_levels += filter(labels.is_total, codes)
    unread = set(other_levels)
    codes = [code for code in codes if code not in unread]
    if concordance is not None:
        sector_of = _mapped(codes, digits if has_level else {}, concordance)
    elif isinstance(options.sum_to, int):
        if not has_level:
            _check_zeros(table, digits, options.sum_to, notes)
        sector_of = _first_digits(codes, digits, options.sum_to)
    elif options.sum_to is not None:
        sector_of = dict.fromkeys(codes, ONE_SECTOR)
    else:
        sector_of = {}
    return Products(other_levels, sector_of, has_level)


def _mapped(
    codes: list[str], digits: Mapping[str, str], concordance: Mapping[str, str]
) -> dict[str, str]:
    """A label that is already one of the sectors stays as it is."""
    known = {sector: sector for sector in concordance.values()} | dict(concordance)
    sector_of = {code: known.get(code, known.get(digits.get(code, ""))) for code in codes}
    return {code: sector for code, sector in sector_of.items() if sector is not None}


def _first_digits(codes: list[str], digits: Mapping[str, str], count: int) -> dict[str, str]:
    """A sector with a name, such as Services in a table of output, stays as it is."""
    sector_of = {}
    for code in codes:
        if len(digits.get(code, "")) >= count:
            sector_of[code] = digits[code][:count]
        elif not re.search("[0-9]", code):
            sector_of[code] = code
    return sector_of


def _lost_zeros(digits: Mapping[str, str], level: int) -> list[str]:
    """The codes that are a digit short because they were stored as numbers: 10121 for 010121."""
    if level % 2 or any(code.startswith("0") for code in digits):
        return []
    short = [code for code in digits if len(digits[code]) == level - 1]
    stems = {full[:-1] for full in digits.values() if len(full) == level}
    parents = sum(digits[code] in stems for code in short)  # as in ISIC, with a level a digit
    return short if 2 * parents < len(short) else []


def _check_zeros(table: str, digits: Mapping[str, str], count: int, notes: list[str]) -> None:
    """Without its zero, 010121 (horses) would be summed to chapter 10 (cereals)."""
    longest = max(map(len, digits.values()), default=0)
    level = longest + longest % 2
    if longest <= count or not (short := _lost_zeros(digits, level)):
        return
    message = (
        f"{table}: codes such as {short[0]!r} may have lost a leading zero, which would put them "
        f"in the wrong sector. If every code has {level} digits, set code_digits = {level}."
    )
    if longest == level:
        raise InputError(f"{message} If not, give sum_to a table of each code's sector.")
    caveat(notes, f"{message} If they are whole, set code_digits = {longest}.")


def _note_uncovered(table: str, digits: Mapping[str, str], level: int, notes: list[str]) -> None:
    """A code of another level is a copy only if it has a part, or a whole, at the level read."""
    read = {full for full in digits.values() if len(full) == level}
    stems = {full[:length] for full in read for length in range(1, level + 1)}
    lost = [
        code
        for code, full in digits.items()
        if full[:level] not in stems and ("0" + full)[:level] not in stems
    ]
    if lost:
        caveat(
            notes,
            f"{table}: no code of {level} digits stands for {quoted(lost)}, so their rows are "
            "lost. If they matter, give them codes of that length.",
        )


def refuse_nested(table: str, totals: Mapping[str, float], notes: list[str]) -> None:
    """Refuse a code whose total already holds those of longer codes, as 01 holds 0101 and 0102."""
    merely_numbered = _is_a_count(totals)
    doubtful = None
    for (whole, length), parts in _families(totals).items():
        if merely_numbered and _NUMBERED.fullmatch(whole):
            continue
        of_parts = sum(totals[part] for part in parts)
        equal = of_parts > 0 and abs(totals[whole] - of_parts) <= _ROUNDING * of_parts
        # 1 and 10 are often just two sectors. 01 and 0101 seldom are.
        like_hs = 2 <= _length(whole) <= length - 2
        found = f"{table}: the code {whole!r} contains {quoted(parts, 3)}"
        remedy = "Leave out all but one level with drop."
        if _CODE.fullmatch(whole):
            longest = max(_length(code) for code in totals if _CODE.fullmatch(code))
            remedy = f"Read one level, as in code_digits = {longest}."
        covers_parts = equal or totals[whole] > of_parts > 0
        if (equal and len(parts) > 1) or (like_hs and covers_parts):
            raise InputError(
                f"{found}, so sales would be counted twice. {remedy} If {whole!r} is only the "
                f"remainder, rename it, as in 'Rest of {whole}'."
            )
        if (like_hs or equal) and doubtful is None:
            doubtful = f"{found}. If their rows overlap, sales are counted twice. {remedy}"
    if doubtful:
        caveat(notes, doubtful)


def _length(code: str) -> int:
    return sum(map(str.isdigit, code))


def _families(codes: Iterable[str]) -> dict[tuple[str, int], list[str]]:
    """For each code that begins others, and each number of digits, those others."""
    plain = {code.replace(".", ""): code for code in codes if re.fullmatch(r"[\w. -]+", code)}
    families = defaultdict(list)
    for text, code in plain.items():
        if _NUMBERED.fullmatch(code):
            for stem in (text[:end] for end in range(1, len(text))):
                if stem in plain:
                    families[plain[stem], _length(code)].append(code)
    return families


def _is_a_count(codes: Iterable[str]) -> bool:
    """Whether sectors are merely numbered: 1 to 40, or s0 to s11."""
    found = [each for each in map(_NUMBERED.fullmatch, codes) if each and each[2].isdigit()]
    numbers = {int(each[2]) for each in found}
    if not found or len(numbers) < len(found):
        return False
    return min(numbers) <= 1 and max(numbers) <= 1.25 * len(numbers)
