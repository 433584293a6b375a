"""Tables as LaTeX, with booktabs' rules."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from firmsim.arguments import whole_number
from firmsim.errors import InputError, unknown_name
from firmsim.notebook import ShownColumn
from firmsim.report.latex_text import escaped, heading, needs_unicode, numeral, parameter
from firmsim.report.listing import Listing, number
from firmsim.report.words.opening import main_table, stated_verdict
from firmsim.results import Result
from firmsim.storage.loading import load
from firmsim.storage.record import build_record

Saved = Result | str | os.PathLike[str]

MOST_ROWS = 2_000  # about fifty pages
_LINES_ON_A_PAGE = 45
_MOST_DECIMALS = 15
_ERROR = "std_error"
_FIT_ROWS = {
    "observations": "Observations",
    "firms": "Firms",
    "pairs": "Pairs",
    "moments": "Moments",
    "r_squared": "$R^2$",
    "log_likelihood": "Log likelihood",
    "fit_p_value": "Test of fit, $p$",
}


def to_latex(
    result: Saved | pd.DataFrame | Mapping[str, Saved],
    table: str | None = None,
    *,
    decimals: int | None = None,
) -> str:
    r"""A table as LaTeX, to `\input` in a paper that uses the booktabs package.

    Labels are escaped. A standard error stands in parentheses: under an estimate, and beside any
    other number. Empty columns are left out. The result is a bare `tabular`, or a `longtable` if
    it would not fit a page, so the caption and the label are yours. Comments above it say what it
    holds, which packages it needs, and whether the run failed its verdict.

    Parameters
    ----------
    result
        Any result, or the folder that one was saved in. Or a dict of estimates by their headings,
        to set them side by side. Or a DataFrame, such as some rows of a result's table.
    table
        The name of one of the result's tables, with its values as they are stored. By default the
        main table, as a notebook shows it, in which changes are percentages.
    decimals
        For every number that is not a count. By default about four significant digits, and for an
        estimate as many as show two of its standard error.

    Returns
    -------
    str
        Print it, or write it to a file in UTF-8.

    Examples
    --------
    >>> import firmsim as fs
    >>> solved = fs.solve(fs.load_dataset("synthetic"), fs.EK(theta=4), shocks=fs.Iceberg(0.9))
    >>> print(fs.to_latex(solved, decimals=2))
    % Changes by country, %
    % Needs \usepackage{booktabs}
    \begin{tabular}{lrrrr}
    \toprule
    Country & Welfare & Real wage & Wage & Price index \\
    \midrule
    ...
    \bottomrule
    \end{tabular}
    """
    if decimals is not None:
        decimals = whole_number("decimals", decimals, 0, _MOST_DECIMALS)
    if isinstance(result, pd.DataFrame | Mapping) and table is not None:
        raise InputError("table names a table of one result. Omit it, or give that result.")
    if isinstance(result, pd.DataFrame):
        return _of_listing(Listing("", "", _flat(result), ""), decimals, [])
    if isinstance(result, Mapping):
        return _of_estimates({str(name): _opened(each) for name, each in result.items()}, decimals)
    result = _opened(result)
    known = result._table_makers()
    if table is not None and table not in known:
        raise unknown_name("table", table, known)
    if table in (None, "estimates") and "estimates" in known:
        return _of_estimates({"Estimate": result}, decimals)
    at_hand = result._at_hand()
    tables = at_hand.tables()
    record = build_record(at_hand)
    verdict = stated_verdict(tables, record)
    comments = [f"FAILED. {verdict.text}"] if verdict and verdict.passed is False else []
    if table is not None:
        return _of_listing(Listing(table, "", result._table(table), ""), decimals, comments)
    if (listing := main_table(tables, record)) is None:
        raise InputError(f"This result has no main table. Name one of: {', '.join(known)}.")
    return _of_listing(listing, decimals, comments)


def _opened(result: Any) -> Result:
    if isinstance(result, str | os.PathLike):
        return load(result)
    if not isinstance(result, Result):
        raise InputError(
            f"to_latex needs a result, not a {type(result).__name__}. Give what solve, simulate or "
            "an estimator returned, the folder it was saved in, or a DataFrame."
        )
    return result


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """With one line of headings, and with the index as columns unless it only numbers the rows."""
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame]
    frame = frame.set_axis([str(name) for name in names], axis=1)
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        labels = [name or " " * (level + 1) for level, name in enumerate(frame.index.names)]
        frame = frame.rename_axis(list(map(str, labels))).reset_index(allow_duplicates=True)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"The table has two columns named {twice!r}. Rename one.")
    return frame.infer_objects()


def _of_listing(listing: Listing, decimals: int | None, comments: list[str]) -> str:
    table = listing.table
    if table.empty:
        raise InputError("The table is empty, so there is nothing to set. Choose another.")
    if len(table) > MOST_ROWS:
        raise InputError(
            f"The table has {len(table):,} rows, and at most {MOST_ROWS:,} are set. Choose some, "
            "and pass them as a DataFrame."
        )
    if decimals is not None:
        fractions = [name for name in table.select_dtypes(float) if not _counts(table[name])]
        spec = dict.fromkeys([*listing.formats, *fractions], f"z,.{decimals}f")
        listing = replace(listing, formats=spec)
    columns = _with_errors_beside(listing.columns(range(len(table))))
    if not columns:
        raise InputError("Every cell of the table is empty. Choose another.")
    body = [list(row) for row in zip(*(column.cells for column in columns), strict=True)]
    align = "".join("r" if column.numeric else "l" for column in columns)
    head = [column.heading for column in columns]
    if any(name.endswith(_ERROR) for name in table):
        comments = [*comments, "Standard errors are in parentheses."]
    return _environment(align, head, [body], [listing.title, *comments])


def _counts(column: pd.Series) -> bool:
    values = column.dropna()
    return bool((values % 1 == 0).all() and (values.abs() > 1).any())


def _with_errors_beside(columns: Sequence[ShownColumn]) -> list[ShownColumn]:
    """The columns in LaTeX, with `x_std_error` moved next to `x`."""
    by_name = {column.heading: column for column in columns}
    paired = {f"{name}_{_ERROR}" for name in by_name}
    ordered = [
        by_name[name]
        for column in columns
        if column.heading not in paired
        for name in (column.heading, f"{column.heading}_{_ERROR}")
        if name in by_name
    ]
    return [_in_latex(column, is_paired=column.heading in paired) for column in ordered]


def _in_latex(column: ShownColumn, *, is_paired: bool) -> ShownColumn:
    if not column.numeric:
        return ShownColumn(heading(column.heading), False, list(map(escaped, column.cells)))
    cells = list(map(numeral, column.cells))
    if column.heading.endswith(_ERROR):
        cells = [f"({cell})" if cell else "" for cell in cells]
    return ShownColumn("" if is_paired else heading(column.heading), True, cells)


def _of_estimates(results: Mapping[str, Result], decimals: int | None) -> str:
    """A column for each estimate, as a table of regressions has."""
    others = [name for name, result in results.items() if "estimates" not in result._table_makers()]
    if others or not results:
        what = f"{others[0]!r} has none" if others else "the dict is empty"
        raise InputError(
            f"Only estimates can stand side by side, and {what}. Give what the estimators returned."
        )
    tables = [result._table("estimates").set_index("parameter") for result in results.values()]
    body = []
    for name in dict.fromkeys(name for table in tables for name in table.index):
        own = [_stack(table, name, decimals) for table in tables]
        values, errors, intervals = map(list, zip(*own, strict=True))
        body.append([parameter(name), *values])
        body += [["", *cells] for cells in (errors, intervals) if any(cells)]
    fits = [result.record().get("fit", {}) for result in results.values()]
    foot = [
        [label, *(_measure(fit.get(key)) for fit in fits)]
        for key, label in _FIT_ROWS.items()
        if any(fit.get(key) is not None for fit in fits)
    ]
    comments = ["Standard errors are in parentheses. A parameter that was given has none."]
    if any("lower" in table for table in tables):
        comments.append("95% intervals are in brackets.")
    comments += [f"Note: {note}" for result in results.values() for note in result.notes]
    head = ["", *map(escaped, results)]
    return _environment("l" + "c" * len(results), head, [body, foot], comments)


def _stack(table: pd.DataFrame, name: str, decimals: int | None) -> list[str]:
    """An estimate, its standard error and its interval, all to the same decimals."""
    if name not in table.index:
        return ["", "", ""]
    row = table.loc[name]
    estimate = row["estimate"]
    error = row["std_error"]
    if decimals is None and 1e-7 < error < 1e9:
        decimals = max(1 - math.floor(math.log10(error)), 3 if abs(estimate) < 100 else 0)

    def text(value: float) -> str:
        if math.isnan(value):
            return ""
        if decimals is None or abs(value) >= 1e12:
            return numeral(re.sub(r"(\.\d*[1-9])0+$|\.0+$", r"\1", number(value)))
        return numeral(f"{value:z,.{decimals}f}")

    ends = [text(row.get(end, math.nan)) for end in ("lower", "upper")]
    interval = f"{{[}}{ends[0]}, {ends[1]}]" if all(ends) else ""
    return [text(estimate), "" if math.isnan(error) else f"({text(error)})", interval]


def _measure(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,}" if isinstance(value, int) else numeral(number(value, 3))


def _environment(
    align: str, head: list[str], blocks: list[list[list[str]]], comments: list[str]
) -> str:
    """Rules stand between the blocks of rows."""

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    is_long = sum(map(len, blocks)) > _LINES_ON_A_PAGE
    name = "longtable" if is_long else "tabular"
    lines = [rf"\begin{{{name}}}{{{align}}}", r"\toprule", line(head)]
    for place, rows in enumerate(filter(None, blocks)):
        lines.append(r"\midrule")
        if is_long and place == 0:
            lines.append(r"\endhead")
        lines += map(line, rows)
    lines += [r"\bottomrule", rf"\end{{{name}}}"]
    needs = r"Needs \usepackage{booktabs}"
    if is_long:
        needs = r"Needs \usepackage{booktabs,longtable}. Do not put it in a table environment."
    comments = [*filter(None, comments), needs]
    if needs_unicode("".join(lines)):
        comments.append("Some labels need XeLaTeX or LuaLaTeX, and a font that has their letters.")
    # A line break in a label would end its comment, and TeX would run the rest.
    plain = ("".join(c if c.isprintable() else " " for c in text) for text in comments)
    return "\n".join([*(f"% {text}" for text in plain), *lines]) + "\n"
