"""Which table to read from a file that holds several: a workbook's sheets, or R's objects."""

from collections.abc import Callable, Sequence

from firmsim.data.reader.layout.header import Matcher
from firmsim.data.reader.messages import quoted
from firmsim.errors import InputError, unknown_name

_HAS_EVERY_COLUMN = 0.94  # a header's score


def choose_sheet(
    name: str,
    titles: Sequence[str],
    first_rows: Callable[[str], list[list[str]]],
    matcher: Matcher,
    *,
    called: str = "sheet",
) -> str:
    """The one asked for, or named for the table, or the only one with its header."""
    if matcher.options.sheet is not None:
        if matcher.options.sheet not in titles:
            raise unknown_name(f"{called} of {name}", matcher.options.sheet, titles)
        return matcher.options.sheet
    named = [title for title in titles if title.casefold().replace(" ", "_") == matcher.kind.name]
    if named or len(titles) == 1:
        return (named or titles)[0]
    heads = {title: first_rows(title) for title in titles}
    scores = {title: matcher.find_header(head)[1] if head else -1 for title, head in heads.items()}
    fitting = [title for title in titles if scores[title] > _HAS_EVERY_COLUMN]
    if len(fitting) > 1:
        raise InputError(
            f"{name} has several {called}s that could be the {matcher.kind.name} table "
            f'({quoted(fitting)}). Choose one, as in sheet = "{fitting[0]}".'
        )
    return max(titles, key=scores.__getitem__)
