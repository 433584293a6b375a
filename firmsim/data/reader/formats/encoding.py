"""Which encoding a text file is in."""

import codecs
import re
from collections.abc import Iterator

from firmsim.data.reader import limits
from firmsim.data.reader.formats.sources import File
from firmsim.data.reader.messages import caveat, quoted
from firmsim.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CELL = re.compile(rb'[^,;\t"\r\n]+')
# What other code pages look like when read as cp1252.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}"  # a run of accents
    r"|[a-zß-ÿ][À-ÞŠŽŸŒ¹³¾¼ƒˆ‡‚]"  # a capital or a symbol after a small letter
    r"|[¢¤-¨ª¬-¯±-³µ-º¼-¾‚ƒ„†‡ˆ‰‹˜›][A-Za-zÀ-ÿ]"  # a symbol before a letter
    r"|[ìðýþÈÐÝÞ]"  # rare in the West, and where Czech and Turkish keep common letters
)
_SAMPLE_CELLS = 2_000


def encoding_of(file: File, stated: str | None, notes: list[str]) -> str:
    """An encoding in which the whole file decodes. What the file marks outranks `stated`."""
    start = file.start(4096)
    marked = marked_encoding(start)
    declared = marked or stated
    row = _first_bad_row(file, declared or "utf-8")
    if row is None:
        if marked and stated and not _agrees(stated, marked, start):
            caveat(
                notes,
                f"{file.name} was read as {marked}, which its first bytes show, so encoding "
                f"{stated!r} has no effect on it. Remove encoding, or if it is for another table, "
                "say which, as in encoding.output.",
            )
        return declared or "utf-8"
    if marked:
        raise InputError(
            f"{file.name}, row {row}: the text is not valid {marked}, which the file begins in. "
            "Correct that row, and save the file as UTF-8."
        )
    if declared:
        raise InputError(
            f"{file.name}, row {row}: the text is not valid {declared}. Save the file as UTF-8, "
            "or give its true encoding."
        )
    return _legacy(file, row, notes)


def marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 with no mark: digits and commas put a zero in every other byte.
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _agrees(stated: str, marked: str, start: bytes) -> bool:
    """Whether `stated` is a name for the marked encoding, as utf-8-sig and utf-16-le may be."""
    mark = next((mark for mark, _ in _MARKS if start.startswith(mark)), None)
    if mark is None:
        return codecs.lookup(stated).name in (marked, "utf-16")
    try:
        return mark.decode(stated) in ("", "\ufeff")
    except UnicodeError:
        return False


def _first_bad_row(file: File, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    row = 1
    try:
        for chunk in file.chunks():
            row += decoder.decode(chunk).count("\n")
            limits.check_cells(file.name, row - 2)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        before = error.object[: error.start]
        return row + (before.count(b"\n") or before.count(b"\r"))
    except UnicodeError:
        return row
    return None


def _legacy(file: File, row: int, notes: list[str]) -> str:
    cells = _cells_beyond_ascii(file)
    already_utf8 = [cell for cell in cells if _decodes(cell, "utf-8")]
    if len(already_utf8) * 4 >= len(cells):
        raise InputError(
            f"{file.name}, row {row}: the text is not UTF-8, but other cells are "
            f"({quoted((cell.decode() for cell in already_utf8), 1)}). Two files may have been "
            "joined: save each as UTF-8 first. If it is all in one encoding, give the encoding."
        )
    for encoding in _candidates(cells):
        if _first_bad_row(file, encoding) is None:
            examples = quoted((cell.decode(encoding, "replace") for cell in cells), 3)
            caveat(
                notes,
                f"{file.name} is not UTF-8 and was read as {encoding}, which gives {examples}. "
                'If that is misspelt, give the encoding, as in encoding = "cp1250".',
            )
            return encoding
    raise InputError(
        f"{file.name}, row {row}: the text is not UTF-8 and its encoding is unclear. Save it as "
        'UTF-8, or give the encoding, as in encoding = "cp1250" for Central Europe.'
    )


def _cells_beyond_ascii(file: File) -> list[bytes]:
    """The distinct cells that say anything about the encoding: a table is mostly digits."""
    cells: dict[bytes, None] = {}
    rest = b""
    for chunk in file.chunks():
        block = rest + chunk
        end = max(block.rfind(b"\n"), block.rfind(b"\r")) + 1 or len(block)
        rest = block[end:]
        if not block.isascii():
            cells |= {cell: None for cell in _CELL.findall(block, 0, end) if not cell.isascii()}
        if len(cells) > _SAMPLE_CELLS:
            break
    cells |= {cell: None for cell in _CELL.findall(rest) if not cell.isascii()}
    return list(cells)[:_SAMPLE_CELLS]


def _candidates(cells: list[bytes]) -> Iterator[str]:
    # A few labels are too little for statistics, and most such files come from Western Windows.
    if all(_reads_as_western(cell) for cell in cells):
        yield "cp1252"
    import chardet

    # Before version 7 it takes Czech, Polish and Turkish for Western text. No guess is better.
    if int(chardet.__version__.partition(".")[0]) < 7:
        return
    for guess in chardet.detect_all(b"\n".join(cells)):
        if guess["encoding"]:
            yield codecs.lookup(guess["encoding"]).name


def _reads_as_western(cell: bytes) -> bool:
    return _decodes(cell, "cp1252") and not _NOT_WESTERN.search(cell.decode("cp1252"))


def _decodes(cell: bytes, encoding: str) -> bool:
    try:
        cell.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
