"""A result as the last line of a notebook's cell. It draws no chart, and solves nothing."""

from firmsim import notebook
from firmsim.errors import InputError
from firmsim.messages import counted
from firmsim.notebook import ShownColumn
from firmsim.report.listing import Listing
from firmsim.report.words import opening
from firmsim.report.words.phrases import Record
from firmsim.report.words.shocks import named_countries
from firmsim.results import Result
from firmsim.storage.record import build_record

_MOST_ROWS = 12
_MOST_OPEN_NOTES = 3
_COLOURS = {True: notebook.GREEN, False: notebook.RED, None: notebook.GREY}


def result_html(result: Result) -> str:
    try:
        at_hand = result._at_hand()
        tables = at_hand.tables()
    except InputError:  # an oligopoly, before its firms are drawn
        title, *lines = result.summary().splitlines()
        return notebook.card(title, map(notebook.paragraph, lines))
    record = build_record(at_hand)
    parts = [notebook.paragraph(text) for text in opening.answer_in_words(tables, record)]
    parts = parts or [notebook.preformatted(record["summary"])]
    if verdict := opening.stated_verdict(tables, record):
        banner = notebook.banner(verdict.word, verdict.text, _COLOURS[verdict.passed])
        parts.insert(0 if verdict.passed is False else len(parts), banner)
    if listing := opening.main_table(tables, record):
        parts += _table(listing, record)
    on_answer, on_data = opening.split_notes(record)
    is_short = len(on_answer) <= _MOST_OPEN_NOTES or "estimates" in tables
    parts += [
        notebook.folded(counted(len(on_answer), "note"), on_answer, is_open=is_short),
        notebook.folded(counted(len(on_data), "note") + " on the data", on_data),
        notebook.names("Tables", result._table_makers()),
    ]
    return notebook.card(opening.title_of(record), parts)


def _table(listing: Listing, record: Record) -> list[str]:
    """Of many countries: the two ends and those that the run names. Of other rows: the first."""
    table = listing.table
    rows = list(range(min(len(table), _MOST_ROWS)))
    if len(table) > _MOST_ROWS and "country" in table:
        named = table["country"].isin(named_countries(record)).to_numpy().nonzero()[0]
        half = _MOST_ROWS // 2 - 1
        rows = sorted({*range(half), *named, *range(len(table) - half, len(table))})
    columns, remark = listing.shown(rows)
    caption = listing.title
    if len(rows) < len(table):
        caption += f": {len(rows)} of {len(table):,} rows"
        columns = [_with_gaps(column, rows, len(table)) for column in columns]
    return [notebook.paragraph(f"{caption}. {remark}", small=True), notebook.grid(columns)]


def _with_gaps(column: ShownColumn, rows: list[int], length: int) -> ShownColumn:
    cells = []
    for cell, row, following in zip(column.cells, rows, [*rows[1:], length], strict=True):
        cells += [cell] if following == row + 1 else [cell, "…"]
    return column._replace(cells=cells)
