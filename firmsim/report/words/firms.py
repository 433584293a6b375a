"""The home country's firms, before and after the shock."""

from collections.abc import Iterator

import pandas as pd

from firmsim.messages import counted
from firmsim.report.home_sector import one_sector
from firmsim.report.listing import Listing, number
from firmsim.report.words.phrases import Record, Tables, moves, percent, points, with_error

_BY_RULE = "rule of thumb"  # in the note of every release on data with no counts of sellers
_TOTALS = {"firms": "the number of firms", "exporters": "the number of exporters"}


def firm_words(tables: Tables, record: Record) -> Iterator[str]:
    sentences = [*_baseline(tables, record), *_after(tables, record)]
    yield from sentences
    if sentences and tables["moments"]["std_error"].notna().any():
        yield (
            "These figures have the noise of the draws, whose standard error is given where it "
            "reaches the last digit. It leaves out any error in the data or the parameters."
        )
    elif sentences:
        yield "These are drawn firms, and their noise is not measured."


def moment_table_words(tables: Tables, record: Record) -> Iterator[str]:
    if "ekk_moments" in tables:
        settings = record["settings"]
        yield (
            f"These are moments of the firms of {settings['home']} in "
            f"{counted(len(tables['sellers']), 'market')}, with a minimum count of "
            f"{settings['min_count']:,} firms. Nothing is estimated yet: estimate_ekk takes this "
            "table in place of the firms."
        )


def main_table(tables: Tables, record: Record) -> Listing | None:
    """For results with no countries."""
    if "ekk_moments" in tables:
        sellers = tables["sellers"].sort_values("firms", ascending=False)
        return Listing("Sellers by market", "", sellers, "sellers.csv")
    if chosen := one_sector("moments", tables, record):
        rows = chosen.rows.query("market == '' and group == ''").dropna(subset="value")
        table = rows.filter(["scenario", "moment", "value", "std_error", "observed"])
        if table["scenario"].nunique() == 1:
            table = table.drop(columns="scenario")
        return Listing(f"Main moments: {chosen.whose}", "", table, "moments.csv")
    return None


def _trusted(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Without the rows that too few draws reach."""
    rows = rows.dropna(subset=column)
    return rows[~rows["thin"].astype(bool)] if "thin" in rows else rows


def _baseline(tables: Tables, record: Record) -> Iterator[str]:
    chosen = one_sector("moments", tables, record)
    if chosen is None:
        return
    rows = chosen.rows.query("scenario == 'baseline' and market == '' and group in ['', '1']")
    moments = _trusted(rows, "value").set_index("moment")
    if "export_fraction" in moments.index:
        own = moments.loc["export_fraction"]
        share = points(percent(own["value"]), own["std_error"])
        yield f"Among the firms of {chosen.whose}, {share} export at the baseline."
        if any(_BY_RULE in note for note in record.get("notes", ())):
            yield "Where the data count no sellers, a rule of thumb sets that share."
    else:
        yield f"The draws give no reliable share of exporters among the firms of {chosen.whose}."
    if "size_advantage" in moments.index and "outcomes" not in tables:  # a shock has more to say
        own = moments.loc["size_advantage"]
        times = with_error(number(own["value"], 3), own["std_error"])
        yield f"An exporter's mean sales at home are {times} times another firm's."


def _after(tables: Tables, record: Record) -> Iterator[str]:
    chosen = one_sector("outcomes", tables, record)
    if chosen is None:
        return
    rows = _trusted(chosen.rows, "change_pct").set_index(["outcome", "group"])

    def change(outcome: str, group: str) -> str:
        own = rows.loc[outcome, group]
        return moves(1 + own["change_pct"] / 100, own["std_error"] / 100)

    known = [name for name in _TOTALS if (name, "all") in rows.index]
    totals = [f"{_TOTALS[name]} {change(name, 'all')}" for name in known]
    if totals:
        yield f"After the shock, {', and '.join(totals)}."
    if ("sales", "0-10") in rows.index and ("sales", "99-100") in rows.index:
        yield (
            f"The revenue of the tenth of firms that were smallest {change('sales', '0-10')}, and "
            f"that of the largest 1% {change('sales', '99-100')}."
        )
